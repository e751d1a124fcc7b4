"""The cost of one step, as a function of what the battery does in it.

With the meter and curtailment at their best, the cost is piecewise linear in the energy gained.
It is not convex at a negative price, or where selling pays more than buying costs.
"""

from typing import NamedTuple, cast

import numpy as np

from dispatch.model.physics import energy_gained, kernel, wear_cost
from dispatch.model.site import SitePhysics
from dispatch.planners.outlook import (
    AVAILABLE,
    BUY,
    HEAT,
    HOURS,
    IMPORT_CAP,
    LOAD,
    OVERLOAD_PER_KWH,
    PV_OUTPUT,
    SELL,
)
from feeders.arrays import Floats

MOST_CORNERS = 12
GAIN, COST, SLOPE = range(3)
ZERO = cast(int, np.intp(0))
"""For passing to a kernel: given a plain 0, numba compiles it a second time for that value."""


class Meter(NamedTuple):
    """A step at the meter. With the battery idle it reads `sunny_kw`, or `shaded_kw` with the PV
    turned down as far as it goes."""

    buy: float
    sell: float
    sunny_kw: float
    shaded_kw: float
    floor_kw: float
    cap_kw: float


@kernel
def meter_at(site: SitePhysics, table: Floats, step: int) -> Meter:
    """A row of an outlook, with any heat made as it is needed."""
    load = table[step, LOAD] + min(table[step, HEAT] / site.cop, site.heat_pump_kw)
    sunny = load - table[step, PV_OUTPUT]
    shaded = load if site.curtailable else max(sunny, -site.export_limit_kw)
    cap = min(table[step, IMPORT_CAP], site.import_limit_kw)
    return Meter(table[step, BUY], table[step, SELL], sunny, shaded, -site.export_limit_kw, cap)


@kernel
def hourly_cost(meter: Meter, grid_kw: float) -> float:
    price = meter.buy if grid_kw > 0 else meter.sell
    return grid_kw * price + max(grid_kw - meter.cap_kw, 0.0) * OVERLOAD_PER_KWH


@kernel
def best_grid_kw(meter: Meter, battery_kw: float) -> float:
    """The cheapest meter reading that curtailment can reach; on a tie, the least curtailed."""
    lowest = max(meter.sunny_kw + battery_kw, meter.floor_kw)
    highest = meter.shaded_kw + battery_kw
    if highest <= lowest or (meter.buy >= 0 and meter.sell >= 0):
        return lowest
    best = lowest
    for wanted in (0.0, meter.cap_kw):
        reading = min(max(wanted, lowest), highest)
        if hourly_cost(meter, reading) < hourly_cost(meter, best):
            best = reading
    return best


@kernel
def _insert(corners: Floats, count: int, power_kw: float) -> int:
    """Add a power to the sorted list, if it lies inside it and apart from the others."""
    if not corners[0, GAIN] < power_kw < corners[count - 1, GAIN]:
        return count
    place = 1
    while corners[place, GAIN] < power_kw:
        place += 1
    apart = 1e-7 * (corners[count - 1, GAIN] - corners[0, GAIN])
    if min(corners[place, GAIN] - power_kw, power_kw - corners[place - 1, GAIN]) <= apart:
        return count
    for later in range(count, place, -1):
        corners[later, GAIN] = corners[later - 1, GAIN]
    corners[place, GAIN] = power_kw
    return count + 1


@kernel
def _corner_powers(meter: Meter, lowest_kw: float, highest_kw: float, corners: Floats) -> int:
    count = ZERO
    for power_kw in (lowest_kw, 0.0, highest_kw):
        if count == 0 or power_kw > corners[count - 1, GAIN]:
            corners[count, GAIN] = power_kw
            count += 1
    for reading in (0.0, meter.floor_kw, meter.cap_kw):
        count = _insert(corners, count, reading - meter.sunny_kw)
    if meter.shaded_kw > meter.sunny_kw and min(meter.buy, meter.sell) < 0:
        count = _insert(corners, count, -meter.shaded_kw)
        count = _insert(corners, count, meter.cap_kw - meter.shaded_kw)
        if meter.buy < 0 < meter.sell:  # both directions pay: find where they pay the same
            ratio = meter.buy / meter.sell
            count = _insert(corners, count, meter.floor_kw / ratio - meter.shaded_kw)
            count = _insert(corners, count, meter.cap_kw * ratio - meter.sunny_kw)
            level = (ratio * meter.shaded_kw - meter.sunny_kw) / (1 - ratio)
            count = _insert(corners, count, level)
    return count


@kernel
def fill_corners(site: SitePhysics, table: Floats, step: int, corners: Floats) -> int:
    """Write the corners of a step's cost, by rising gain, and return how many there are.

    A row of `corners` holds the energy gained, its cost, and the slope up to the next row.
    """
    meter, store = meter_at(site, table, step), site.battery
    hours, available = table[step, HOURS], table[step, AVAILABLE]
    lowest = max(-store.discharge_kw * available, meter.floor_kw - meter.shaded_kw)
    highest = min(store.charge_kw * available, max(meter.cap_kw - meter.sunny_kw, 0.0))
    count = _corner_powers(meter, min(lowest, 0.0), highest, corners)
    for corner in range(count):
        power_kw = corners[corner, GAIN]
        bill = hourly_cost(meter, best_grid_kw(meter, power_kw)) * hours
        corners[corner, COST] = bill + wear_cost(store, power_kw, hours)
        corners[corner, GAIN] = energy_gained(store, power_kw, hours)
    for corner in range(count - 1):
        rise = corners[corner + 1, COST] - corners[corner, COST]
        corners[corner, SLOPE] = rise / (corners[corner + 1, GAIN] - corners[corner, GAIN])
    return count
