"""The value-function planner: exact and fast, for a site whose only store is its battery."""

import numpy as np
from numba import njit

from dispatch.model.physics import StorePhysics, energy_kept, power_to_gain, retention, wear_cost
from dispatch.model.site import SitePhysics
from dispatch.planners.curves import (
    RISE,
    WIDTH,
    best_gain,
    fill_marginal_values,
    is_convex,
    lower_envelope,
    merge_slopes,
)
from dispatch.planners.outlook import (
    HEAT,
    HOURS,
    PV_OUTPUT,
    SHORTFALL_PER_KWH,
    Ending,
    Outlook,
    Plan,
)
from dispatch.planners.stage_cost import MOST_CORNERS, SLOPE, best_grid_kw, fill_corners, meter_at
from feeders.arrays import Floats, Ints

# A long horizon is solved in blocks of this many steps, so that its curves need not all be kept.
_BLOCK = 2016
# A curve with more segments than this is smoothed. Real prices give a few hundred at most.
_MOST_SEGMENTS = 4000
_BATTERY, _ENERGY, _PV, _GRID, _HEAT_PUMP = range(5)  # the first fields of `Flows`


def final_curve(store: StorePhysics, ending: Ending) -> Floats:
    usable_kwh = store.capacity_kwh - store.reserve_kwh
    wanted_kwh = min(max(ending.battery_kwh - store.reserve_kwh, 0.0), usable_kwh)
    rest = [usable_kwh - wanted_kwh, -ending.worth_per_kwh]
    if not wanted_kwh:
        return np.array([rest])
    return np.array([[wanted_kwh, -ending.worth_per_kwh - SHORTFALL_PER_KWH], rest])


@njit(cache=True, error_model="numpy")
def sweep_back(site: SitePhysics, table: Floats, final: Floats) -> tuple[Floats, Ints]:
    """The curve at the start of every step, and at the end of the last.

    Curve `t` is `rows[bounds[t + 1]:bounds[t]]`.
    """
    store, steps = site.battery, len(table)
    usable_kwh = store.capacity_kwh - store.reserve_kwh
    rows, bounds = np.empty((48 * steps + len(final), 2)), np.zeros(steps + 2, np.int64)
    corners, scratch = np.empty((MOST_CORNERS, 3)), np.empty((5, 0))
    _copy(final, rows)
    bounds[steps] = len(final)
    convex = is_convex(final, RISE, len(final))
    for step in range(steps - 1, -1, -1):
        first, stop = bounds[step + 2], bounds[step + 1]
        count = fill_corners(site, table, step, corners)
        kept = retention(store, table[step, HOURS]) if store.leak_per_hour else 1.0
        convex = convex and is_convex(corners, SLOPE, count - 1)
        size, room = -1, stop - first + MOST_CORNERS
        while size < 0:
            if len(rows) < stop + room:
                rows, full = np.empty((2 * (stop + room), 2)), rows
                _copy(full[:stop], rows)
            old, new = rows[first:stop], rows[stop:]
            if convex:
                size = merge_slopes(old, corners, count, usable_kwh * kept, new)
            else:
                if scratch.shape[1] < room:
                    scratch = np.empty((5, 2 * room))
                size = lower_envelope(old, corners, count, usable_kwh * kept, new, scratch)
                room = 2 * len(new)
        if kept < 1 or size > _MOST_SEGMENTS:
            size = _rescale(new, size, kept, usable_kwh)
        convex = convex or is_convex(new, RISE, size)
        bounds[step] = stop + size
    return rows, bounds


@njit(cache=True)
def _copy(source: Floats, target: Floats) -> None:
    for row in range(len(source)):  # a slice assignment takes seconds to compile
        target[row, WIDTH], target[row, RISE] = source[row, WIDTH], source[row, RISE]


@njit(cache=True, error_model="numpy")
def _rescale(curve: Floats, size: int, kept: float, usable_kwh: float) -> int:
    """Restate a curve in the energy held before the leak, joining slivers if there are too many."""
    least_width = 2 * usable_kwh / _MOST_SEGMENTS if size > _MOST_SEGMENTS else 0.0
    count = 0
    for segment in range(size):
        width, slope = curve[segment, WIDTH] / kept, curve[segment, RISE] * kept
        if count and curve[count - 1, WIDTH] < least_width:
            count -= 1
            rise = width * slope + curve[count, WIDTH] * curve[count, RISE]
            width += curve[count, WIDTH]
            slope = rise / width
        curve[count, WIDTH], curve[count, RISE] = width, slope
        count += 1
    return count


@njit(cache=True, error_model="numpy")
def _follow(
    site: SitePhysics, table: Floats, final: Floats, energy_kwh: float, schedule: Floats
) -> float:
    """Write the best schedule, one row of `Flows` a step, and return its cost."""
    rows, bounds = sweep_back(site, table, final)
    store, corners, cost = site.battery, np.empty((MOST_CORNERS, 3)), 0.0
    for step in range(len(table)):
        hours, meter = table[step, HOURS], meter_at(site, table, step)
        if store.leak_per_hour:
            energy_kwh = energy_kept(store, energy_kwh, hours)
        count = fill_corners(site, table, step, corners)
        curve = rows[bounds[step + 2] : bounds[step + 1]]
        gain_kwh = best_gain(curve, corners, count, energy_kwh - store.reserve_kwh)
        energy_kwh += gain_kwh
        battery_kw = power_to_gain(store, gain_kwh, hours)
        grid_kw = best_grid_kw(meter, battery_kw)
        flows = schedule[step]
        flows[_BATTERY], flows[_ENERGY], flows[_GRID] = battery_kw, energy_kwh, grid_kw
        flows[_PV] = table[step, PV_OUTPUT] - (grid_kw - (meter.sunny_kw + battery_kw))
        flows[_HEAT_PUMP] = min(table[step, HEAT] / site.cop, site.heat_pump_kw)
        cost += grid_kw * hours * (meter.buy if grid_kw > 0 else meter.sell)
        cost += wear_cost(store, battery_kw, hours)
    return cost


def opening_curve(site: SitePhysics, table: Floats, final: Floats) -> Floats:
    """The curve at the start of the first step."""
    rows, bounds = sweep_back(site, table, final)
    return rows[bounds[1] : bounds[0]].copy()


def plan_by_value(site: SitePhysics, outlook: Outlook, energy_kwh: float, ending: Ending) -> Plan:
    """The cheapest schedule. It never charges and discharges, or buys and sells, at once."""
    table, starts = outlook.table, range(0, len(outlook), _BLOCK)
    finals = [final_curve(site.battery, ending)]
    for start in starts[:0:-1]:
        finals.append(opening_curve(site, table[start : start + _BLOCK], finals[-1]))
    schedule, cost = np.zeros((len(table), 7)), 0.0
    for start in starts:
        block = slice(start, start + _BLOCK)
        cost += _follow(site, table[block], finals.pop(), energy_kwh, schedule[block])
        energy_kwh = float(schedule[block][-1, _ENERGY])
    return Plan.of_flows(outlook.hours, schedule, cost, ending.battery_kwh)


def marginal_values_by_step(
    site: SitePhysics, table: Floats, final: Floats, edges: Floats, head: int | None
) -> Floats:
    """The marginal value of a kWh held at the end of each step, between each pair of `edges`.

    With a `head`, it is for only so many of the first steps.
    """
    values = np.empty((len(table[:head]), len(edges) - 1))
    for start in range(0, len(table), _BLOCK)[::-1]:
        block = slice(start, start + _BLOCK)
        rows, bounds = sweep_back(site, table[block], final)
        _sample(rows, bounds, edges, values[block])
        final = rows[bounds[1] : bounds[0]]
    return values


@njit(cache=True)
def _sample(rows: Floats, bounds: Ints, edges: Floats, values: Floats) -> None:
    for step in range(len(values)):
        fill_marginal_values(rows[bounds[step + 2] : bounds[step + 1]], edges, values[step])
