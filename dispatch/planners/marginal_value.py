"""The value of a stored kWh at evenly spaced charge levels, and what acting on it earns."""

from collections.abc import Iterable

import numpy as np
from numba import njit

from dispatch.model.physics import StorePhysics, kernel, power_to_gain, retention, wear_cost
from dispatch.model.site import SitePhysics
from dispatch.planners.curves import RISE, WIDTH, best_gain
from dispatch.planners.dynamic import final_curve, marginal_values_by_step
from dispatch.planners.outlook import HOURS, SELL, Ending
from dispatch.planners.stage_cost import (
    MOST_CORNERS,
    Meter,
    best_grid_kw,
    fill_corners,
    hourly_cost,
    meter_at,
)
from feeders.arrays import Floats

LEVELS = 10
_POINTS_PER_LEVEL = 3


def edges_kwh(store: StorePhysics, levels: int = LEVELS) -> Floats:
    """The bounds of the levels, measured from the reserve."""
    return np.asarray(np.arange(levels + 1) * ((store.capacity_kwh - store.reserve_kwh) / levels))


def as_curve(store: StorePhysics, marginal: Floats) -> Floats:
    curve = np.empty((len(marginal), 2))
    curve[:, WIDTH] = (store.capacity_kwh - store.reserve_kwh) / len(marginal)
    curve[:, RISE] = -marginal
    return curve


def open_ending(store: StorePhysics, table: Floats) -> Ending:
    """Energy left at the end of a horizon is taken to sell at the horizon's usual price."""
    ordered = np.sort(table[:, SELL])  # NumPy's median takes as long as the plan that it ends
    typical = float(ordered[len(table) // 2] + ordered[(len(table) - 1) // 2]) / 2
    typical -= store.wear_cost_per_kwh
    return Ending(max(typical, 0.0) * store.discharge_efficiency)


def hindsight_values(
    site: SitePhysics, tables: Iterable[Floats], levels: int = LEVELS, head: int | None = None
) -> Floats:
    """The value at the end of each step to one who knows what follows, averaged over outlooks."""
    store, edges = site.battery, edges_kwh(site.battery, levels)
    by_outlook = [
        marginal_values_by_step(
            site, table, final_curve(store, open_ending(store, table)), edges, head
        )
        for table in tables
    ]
    return np.asarray(np.mean(by_outlook, axis=0))


@kernel
def _outcome(
    store: StorePhysics,
    curve: Floats,
    corners: Floats,
    count: int,
    expected: Meter,
    actual: Meter,
    hours: float,
    usable_kwh: float,
) -> tuple[float, float]:
    """Act on the expected price and pay the actual one: the cost, and the usable energy left.

    `usable_kwh` is net of the step's leak.
    """
    gain_kwh = best_gain(curve, corners, count, usable_kwh)
    power_kw = power_to_gain(store, gain_kwh, hours)
    grid_kw = best_grid_kw(expected, power_kw)
    bill = hourly_cost(actual, grid_kw) * hours
    return bill + wear_cost(store, power_kw, hours), usable_kwh + gain_kwh


@njit(cache=True, error_model="numpy")
def realised_values(
    site: SitePhysics, marginal: Floats, expected: Floats, actual: Floats
) -> Floats:
    """What a further kWh went on to earn, for a battery that acted on `marginal` at every step.

    Hindsight flatters stored energy, since it always finds the best moment to use it. This is the
    value to a policy that can miss that moment.
    """
    steps, levels = marginal.shape
    points = levels * _POINTS_PER_LEVEL
    gap_kwh = (site.battery.capacity_kwh - site.battery.reserve_kwh) / points
    realised, curve = np.empty((steps, levels)), np.empty((levels, 2))
    corners, later, sooner = np.empty((MOST_CORNERS, 3)), np.empty(points + 1), np.empty(points + 1)
    later[0] = 0.0
    for point in range(points):
        later[point + 1] = later[point] - marginal[steps - 1, point // _POINTS_PER_LEVEL] * gap_kwh
    for step in range(steps - 1, -1, -1):
        for level in range(levels):
            saved = later[level * _POINTS_PER_LEVEL] - later[(level + 1) * _POINTS_PER_LEVEL]
            curve[level, WIDTH] = gap_kwh * _POINTS_PER_LEVEL
            curve[level, RISE] = -marginal[step, level]
            realised[step, level] = saved / curve[level, WIDTH]
        count = fill_corners(site, expected, step, corners)
        believed, real = meter_at(site, expected, step), meter_at(site, actual, step)
        hours = actual[step, HOURS]
        kept = retention(site.battery, hours)
        for point in range(points + 1):
            cost, left_kwh = _outcome(
                site.battery, curve, corners, count, believed, real, hours, point * gap_kwh * kept
            )
            below = min(int(left_kwh / gap_kwh), points - 1)
            onward = (left_kwh / gap_kwh - below) * (later[below + 1] - later[below])
            sooner[point] = cost + later[below] + onward - later[0]
        later, sooner = sooner, later
    return realised


@njit(cache=True, error_model="numpy")
def settle_shadows(
    site: SitePhysics,
    marginal: Floats,
    expected: Floats,
    actual: Floats,
    usable_kwh: Floats,
    costs: Floats,
) -> None:
    """Move shadow batteries through the steps of `actual`, adding to their `costs`.

    Each has its own values by step and level in `marginal`, and its own table in `expected`.
    """
    shadows, steps, levels = marginal.shape
    curve, corners = np.empty((levels, 2)), np.empty((MOST_CORNERS, 3))
    for shadow in range(shadows):
        for step in range(steps):
            for level in range(levels):
                curve[level, WIDTH] = (
                    site.battery.capacity_kwh - site.battery.reserve_kwh
                ) / levels
                curve[level, RISE] = -marginal[shadow, step, level]
            count = fill_corners(site, expected[shadow], step, corners)
            believed, real = meter_at(site, expected[shadow], step), meter_at(site, actual, step)
            hours = actual[step, HOURS]
            kept_kwh = usable_kwh[shadow] * retention(site.battery, hours)
            cost, usable_kwh[shadow] = _outcome(
                site.battery, curve, corners, count, believed, real, hours, kept_kwh
            )
            costs[shadow] += cost
