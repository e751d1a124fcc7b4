"""Stochastic dynamic programming: the marginal value of stored energy when the future is unsure.

Planning each possible future apart and averaging the plans flatters waiting, since each plan knows
what is coming. Here every future is met by one decision rule, which knows only what it would know
at the time. The cost to go is kept at evenly spaced charge levels, and interpolated between them.
"""

import numpy as np
from numba import njit

from dispatch.model.physics import energy_gained, kernel, retention
from dispatch.model.site import SitePhysics
from dispatch.planners.outlook import HOURS, OVERLOAD_PER_KWH
from dispatch.planners.stage_cost import GAIN, MOST_CORNERS, SLOPE, fill_corners, meter_at
from feeders.arrays import Floats, Ints


@njit(cache=True, error_model="numpy")
def expected_values(
    site: SitePhysics,
    tables: Floats,
    transitions: Floats,
    kinds: Ints,
    premium: Floats,
    final_per_kwh: float,
) -> Floats:
    """The marginal value at the end of each step, by step, future and charge level.

    Args:
        tables: an outlook's table for each future.
        transitions: with none, the futures are equally likely paths, and a decision cannot tell
            which it is on; the result then has one row a step, their mean. Otherwise they are the
            states of a Markov chain, and `transitions[kinds[step]]` leads on from each step.
        premium: by step and level, what decisions add to the value for the sake of an import cap.
            Imports above a cap cost nothing more here, since the premium stands for them.
    """
    futures, (steps, levels) = len(tables), premium.shape
    is_chain = len(transitions) > 0
    width_kwh = (site.battery.capacity_kwh - site.battery.reserve_kwh) / levels
    marginal = np.zeros((steps, futures if is_chain else 1, levels))
    later, ahead = np.empty((futures, levels + 1)), np.empty((futures, levels + 1))
    corners, reached = np.empty((MOST_CORNERS, 3)), np.empty(levels + 1)
    for future in range(futures):
        for point in range(levels + 1):
            later[future, point] = -final_per_kwh * width_kwh * point
    share = 1 / width_kwh / (1 if is_chain else futures)
    for step in range(steps - 1, -1, -1):
        if is_chain:
            _expect(transitions[kinds[step]], later, ahead)
        else:
            later, ahead = ahead, later
        for future in range(futures):
            row = marginal[step, future if is_chain else 0]
            for level in range(levels):
                row[level] += (ahead[future, level] - ahead[future, level + 1]) * share
        for future in range(futures):
            believed = marginal[step, future if is_chain else 0]
            _trade(
                site, tables[future], step, believed, premium[step], corners, reached, later[future]
            )
            _add_cost_to_go(ahead[future], reached, width_kwh, later[future])
    return marginal


@kernel
def _expect(transition: Floats, later: Floats, ahead: Floats) -> None:
    for state in range(len(later)):
        for point in range(later.shape[1]):
            ahead[state, point] = 0.0
        for successor in range(len(later)):
            chance = transition[state, successor]
            if chance > 0:
                for point in range(later.shape[1]):
                    ahead[state, point] += chance * later[successor, point]


@kernel
def _trade(
    site: SitePhysics,
    table: Floats,
    step: int,
    marginal: Floats,
    premium: Floats,
    corners: Floats,
    reached: Floats,
    costs: Floats,
) -> None:
    """From each charge level, the energy that a step ends with, and its cost up to a constant.

    Starting from the fastest discharge, the battery goes along each segment of the step's cost
    for as long as the energy is worth the segment's price.
    """
    store, hours, meter = site.battery, table[step, HOURS], meter_at(site, table, step)
    width_kwh = (store.capacity_kwh - store.reserve_kwh) / len(marginal)
    kept_kwh = width_kwh * (retention(store, hours) if store.leak_per_hour else 1.0)
    count = fill_corners(site, table, step, corners)
    capped_kwh = energy_gained(store, meter.cap_kw - meter.sunny_kw, hours)
    for point in range(len(reached)):
        reached[point], costs[point] = point * kept_kwh + corners[0, GAIN], 0.0
    most = len(marginal)
    for corner in range(count - 1):
        slope, wanted = corners[corner, SLOPE], 0
        for level in range(len(marginal)):
            wanted += marginal[level] + premium[level] > slope
        most = min(most, wanted)
        if corners[corner, GAIN] >= capped_kwh - 1e-6 * width_kwh:
            slope -= OVERLOAD_PER_KWH * store.discharge_efficiency
        length_kwh = corners[corner + 1, GAIN] - corners[corner, GAIN]
        for point in range(len(reached)):
            moved_kwh = min(max(most * width_kwh - reached[point], 0.0), length_kwh)
            reached[point] += moved_kwh
            costs[point] += moved_kwh * slope


@kernel
def _add_cost_to_go(ahead: Floats, reached: Floats, width_kwh: float, costs: Floats) -> None:
    per_kwh = 1 / width_kwh
    for point in range(len(reached)):
        place = reached[point] * per_kwh
        below = min(max(int(place), 0), len(ahead) - 2)
        costs[point] += ahead[below] + (place - below) * (ahead[below + 1] - ahead[below])
