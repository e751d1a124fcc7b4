"""The cheapest schedule near a target meter profile, for a fleet of stores at once.

Each row minimises, over steps of one length,

    sum of  price(p) p + wear + rho / 2 (p - target)^2,    p = net + store + curtailed,

which is the step that every agent takes in a negotiation by prices. It is solved by dynamic
programming on the marginal value of stored energy: the energy held is a rising, piecewise-linear
function of it, and each step adds its own such curve and clips the sum to the store's bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from dispatch.model.physics import (
    NO_STORE,
    StorePhysics,
    energy_after,
    energy_gained,
    energy_kept,
    power_range,
    power_to_gain,
    retention,
)
from feeders.arrays import Floats, Ints

_NET, _SPARE, _BUY, _SELL, _TARGET, _LOWEST, _HIGHEST = range(7)
_POINTS = 12  # a step's curve has six pieces at most


class ProximalSchedule(NamedTuple):
    """One row a store and one column a step; `energy_kwh` is at the step's end."""

    meter_kw: Floats
    store_kw: Floats
    curtailed_kw: Floats
    energy_kwh: Floats


def fleet_of(stores: Sequence[StorePhysics | None]) -> StorePhysics:
    """Many stores as one `StorePhysics` of arrays; an absent store has no size."""
    table = np.array([store or NO_STORE for store in stores], float).reshape(-1, len(NO_STORE))
    return StorePhysics(*table.T.copy())


def proximal_step(
    fleet: StorePhysics,
    hours: float,
    start_kwh: Floats,
    target_kw: Floats,
    rho: ArrayLike,
    buy_per_kwh: ArrayLike,
    sell_per_kwh: ArrayLike,
    net_kw: ArrayLike = 0.0,
    curtailable_kw: ArrayLike = 0.0,
    bounds_kwh: tuple[Floats, Floats] | None = None,
) -> ProximalSchedule:
    """The best schedule of each row. Stores must be linear, and selling no dearer than buying.

    The optimum is exact unless wasting energy would pay. There the cost is not convex, and
    discharging is valued conservatively, so a store never runs both ways to burn energy.

    Args:
        rho: the penalty, in price per kW of distance from `target_kw`; one value or one a row.
        net_kw: load less available PV.
        bounds_kwh: the least and most energy at each step's end, if narrower than the store's.
    """
    lowest, highest = bounds_kwh or (fleet.reserve_kwh[:, None], fleet.capacity_kwh[:, None])
    columns = net_kw, curtailable_kw, buy_per_kwh, sell_per_kwh, target_kw, lowest, highest
    table = np.empty((*target_kw.shape, len(columns)))
    for number, column in enumerate(columns):
        table[:, :, number] = column
    rhos = np.full(len(table), rho, float)
    stores = np.array(fleet, float)
    return ProximalSchedule(
        *_proximal_steps(stores, float(hours), start_kwh.astype(float), table, rhos)
    )


@njit(cache=True, nogil=True)
def _proximal_steps(
    stores: Floats, hours: float, start_kwh: Floats, table: Floats, rho: Floats
) -> Floats:
    rows, steps = table.shape[:2]
    result = np.empty((4, rows, steps))
    own, sizes = np.empty((steps, 2, _POINTS)), np.empty(steps, np.int64)
    scratch, limits = np.empty((2, 2, (_POINTS + 2) * steps + 1)), np.empty((steps, 2))
    for row in range(rows):
        s = stores[:, row]
        store = StorePhysics(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], 0.0, 0.0, 0.0)
        for step in range(steps):
            sizes[step] = _step_curve(store, hours, table[row, step], rho[row], own[step])
        _find_values(store, hours, start_kwh[row], table[row], own, sizes, scratch, limits)
        energy_kwh = start_kwh[row]
        for step in range(steps):
            given, value = table[row, step], limits[step, 0]
            gain_kwh = _read(own[step, 0], own[step, 1], sizes[step], value)
            least_kw, most_kw = power_range(store, energy_kwh, hours)
            store_kw = min(max(power_to_gain(store, gain_kwh, hours), least_kw), most_kw)
            energy_kwh = energy_after(store, energy_kwh, store_kw, hours)
            short_kw = _ideal_kw(given, rho[row]) - given[_NET] - store_kw
            curtailed_kw = min(max(short_kw, 0.0), given[_SPARE])
            result[0, row, step] = given[_NET] + store_kw + curtailed_kw
            result[1, row, step] = store_kw
            result[2, row, step] = curtailed_kw
            result[3, row, step] = energy_kwh
    return result


@njit(cache=True)
def _ideal_kw(given: Floats, rho: float) -> float:
    """The meter power of least cost, if any could be had."""
    target_kw: float = given[_TARGET]
    importing_kw: float = max(target_kw - given[_BUY] / rho, 0.0)
    exporting_kw: float = min(target_kw - given[_SELL] / rho, 0.0)
    return importing_kw + exporting_kw


@njit(cache=True)
def _step_curve(store: StorePhysics, hours: float, given: Floats, rho: float, curve: Floats) -> int:
    """Write the step's gain in energy (row 1) against its marginal value (row 0)."""
    net_kw, spare_kw, ideal_kw = given[_NET], given[_SPARE], _ideal_kw(given, rho)
    kinks = (0.0, -net_kw, -net_kw - spare_kw, ideal_kw - net_kw, ideal_kw - net_kw - spare_kw)
    size, left = 0, -store.discharge_kw
    while size == 0 or left < store.charge_kw:
        right = store.charge_kw
        for kink in kinks:
            right = kink if left < kink < right else right
        middle = (left + right) / 2
        offset_kw = net_kw + (spare_kw if net_kw + middle < ideal_kw else 0.0)
        price = given[_BUY] if offset_kw + middle > 0 else given[_SELL]
        absorbed = net_kw + middle < ideal_kw < net_kw + middle + spare_kw
        for power_kw in (left, right):
            cost = 0.0 if absorbed else price + rho * (offset_kw + power_kw - given[_TARGET])
            if middle > 0:
                curve[0, size] = cost / store.charge_efficiency
            else:
                curve[0, size] = (cost - store.wear_cost_per_kwh) * store.discharge_efficiency
            curve[1, size] = energy_gained(store, power_kw, hours)
            size += 1
        left = right
    for point in range(size - 2, -1, -1):
        curve[0, point] = min(curve[0, point], curve[0, point + 1])
    for point in range(size):  # a slight slope everywhere, so that each value has one gain
        curve[0, point] += (1e-6 * rho + 1e-9) * curve[1, point]
    return size


@njit(cache=True)
def _find_values(
    store: StorePhysics,
    hours: float,
    start_kwh: float,
    table: Floats,
    own: Floats,
    sizes: Ints,
    scratch: Floats,
    limits: Floats,
) -> None:
    """Leave the marginal value at each step in the first column of `limits`."""
    held, total, kept = scratch[0], scratch[1], retention(store, hours)
    held[0, 0], held[1, 0], size = 0.0, start_kwh, 1
    for step in range(len(table)):
        if kept < 1:
            for point in range(size):
                held[0, point] /= kept
                held[1, point] = energy_kept(store, held[1, point], hours)
        count = _add(held, size, own[step], sizes[step], total)
        lowest = min(max(table[step, _LOWEST], total[1, 0]), total[1, count - 1])
        highest = min(max(table[step, _HIGHEST], lowest), total[1, count - 1])
        limits[step, 0] = _read(total[1], total[0], count, lowest)
        limits[step, 1] = _read(total[1], total[0], count, highest)
        held[0, 0], held[1, 0], size = limits[step, 0], lowest, 1
        for point in range(count):
            if limits[step, 0] < total[0, point] < limits[step, 1]:
                held[0, size], held[1, size] = total[0, point], total[1, point]
                size += 1
        held[0, size], held[1, size] = limits[step, 1], highest
        size += 1
    value = 0.0
    for step in range(len(table) - 1, -1, -1):
        value = min(max(value * kept, limits[step, 0]), limits[step, 1])
        limits[step, 0] = value


@njit(cache=True)
def _add(one: Floats, ones: int, two: Floats, twos: int, total: Floats) -> int:
    """Write the sum of two curves, which are flat beyond their ends."""
    i = j = 0
    while i < ones or j < twos:
        if j == twos or (i < ones and one[0, i] <= two[0, j]):
            total[0, i + j] = one[0, i]
            total[1, i + j] = one[1, i] + _before(two[0], two[1], twos, j, one[0, i])
            i += 1
        else:
            total[0, i + j] = two[0, j]
            total[1, i + j] = two[1, j] + _before(one[0], one[1], ones, i, two[0, j])
            j += 1
    return ones + twos


@njit(cache=True)
def _read(xs: Floats, ys: Floats, size: int, x: float) -> float:
    point = 0
    while point < size and xs[point] < x:
        point += 1
    return _before(xs, ys, size, point, x)


@njit(cache=True, inline="always")
def _before(xs: Floats, ys: Floats, size: int, point: int, x: float) -> float:
    """The curve at `x`, which lies on the piece that ends at `point`."""
    left, right = max(point - 1, 0), min(point, size - 1)
    span = xs[right] - xs[left]
    y: float = ys[left] + ((ys[right] - ys[left]) * (x - xs[left]) / span if span > 0 else 0.0)
    return y
