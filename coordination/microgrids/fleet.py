"""The batteries and EVs of all microgrids, and the power that still lets each reach its plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from dispatch.model.devices import EnergyStore
from dispatch.model.physics import (
    StorePhysics,
    energy_after,
    energy_gained,
    energy_kept,
    power_range,
    power_to_gain,
)
from feeders.arrays import Floats


@dataclass(frozen=True)
class StoreGroup:
    """`count` like stores in one microgrid, each planned to go from `start_kwh` to `target_kwh`."""

    microgrid: int
    store: EnergyStore
    start_kwh: float
    target_kwh: float
    count: int = 1


class Fleet:
    """Every store on its own, as arrays in the order of the microgrids.

    Attributes:
        edges: the stores of microgrid `i` are those from `edges[i]` up to `edges[i + 1]`.
    """

    def __init__(self, groups: Sequence[StoreGroup], microgrids: int) -> None:
        for group in groups:
            group.store.require_linear()
        ordered = sorted(groups, key=lambda group: group.microgrid)
        stores = [group for group in ordered for _ in range(group.count)]
        self.microgrid = np.array([store.microgrid for store in stores], np.int64)
        self.start_kwh = np.array([store.start_kwh for store in stores], float)
        self.target_kwh = np.array([store.target_kwh for store in stores], float)
        rows = np.array([group.store.physics for group in ordered], float)
        counts = [group.count for group in ordered]
        self._table = rows.reshape(-1, len(StorePhysics._fields)).repeat(counts, axis=0)
        self.physics = StorePhysics(*np.ascontiguousarray(self._table.T))
        self.edges = np.searchsorted(self.microgrid, np.arange(microgrids + 1))
        self._equipped = np.flatnonzero(np.diff(self.edges))

    @property
    def sizes(self) -> Floats:
        """Each microgrid's share of the stores' power; one without any counts for a little."""
        power_kw = self.total(self.physics.charge_kw) + 1.0
        return np.asarray(power_kw / power_kw.sum())

    def total(self, by_store: Floats) -> Floats:
        """The sum over each microgrid's stores."""
        sums = np.zeros(len(self.edges) - 1)
        sums[self._equipped] = np.add.reduceat(by_store, self.edges[self._equipped])
        return sums

    def bounds_kw(self, energy_kwh: Floats, hours: float, later: int) -> tuple[Floats, Floats]:
        """The range of power in this slice from which `later` more slices can reach the plan.

        These are (9) and (10), with self-discharge, and with the efficiency chosen by the sign of
        the bound: the print holds only while neither charging nor discharging is forced. A plan
        that is out of reach is approached at full power.
        """
        return _bounds_kw(self._table, energy_kwh, self.target_kwh, hours, later)

    def steady_kw(self, energy_kwh: Floats, hours: float) -> Floats:
        """The constant power that reaches the plan in `hours`."""
        return _steady_kw(self._table, energy_kwh, self.target_kwh, hours)

    def after(self, energy_kwh: Floats, power_kw: Floats, hours: float) -> tuple[Floats, float]:
        """The energies after a slice, and the most by which a power was outside its range."""
        return _after(self._table, energy_kwh, power_kw, hours)


@njit(cache=True, inline="always")
def _store(table: Floats, row: int) -> StorePhysics:
    """One store. The non-linear terms are constant zeros, which the compiler drops."""
    t, k = table, row
    return StorePhysics(
        t[k, 0], t[k, 1], t[k, 2], t[k, 3], t[k, 4], t[k, 5], t[k, 6], 0.0, 0.0, 0.0, 0.0
    )


@njit(cache=True, error_model="numpy")
def _bounds_kw(
    table: Floats, energy_kwh: Floats, target_kwh: Floats, hours: float, later: int
) -> tuple[Floats, Floats]:
    low_kw, high_kw = np.empty(len(table)), np.empty(len(table))
    for row in range(len(table)):
        store = _store(table, row)
        leak, lasting, reach_h = store.leak_per_hour * hours, 1.0, later * hours
        if leak > 0:
            lasting = math.exp(-leak * later)
            reach_h = hours * math.expm1(-leak * later) / math.expm1(-leak)
        usable_kwh = target_kwh[row] - store.reserve_kwh
        kept_kwh = energy_kept(store, energy_kwh[row], hours) - store.reserve_kwh
        lowest_kwh = (usable_kwh - energy_gained(store, store.charge_kw, reach_h)) / lasting
        highest_kwh = (usable_kwh - energy_gained(store, -store.discharge_kw, reach_h)) / lasting
        least_kw, most_kw = power_range(store, energy_kwh[row], hours)
        low_kw[row] = min(
            max(power_to_gain(store, lowest_kwh - kept_kwh, hours), least_kw), most_kw
        )
        high_kw[row] = min(
            max(power_to_gain(store, highest_kwh - kept_kwh, hours), least_kw), most_kw
        )
    return low_kw, high_kw


@njit(cache=True, error_model="numpy")
def _steady_kw(table: Floats, energy_kwh: Floats, target_kwh: Floats, hours: float) -> Floats:
    power_kw = np.empty(len(table))
    for row in range(len(table)):
        store = _store(table, row)
        gap_kwh = target_kwh[row] - energy_kept(store, energy_kwh[row], hours)
        power_kw[row] = power_to_gain(store, gap_kwh, hours)
    return power_kw


@njit(cache=True, error_model="numpy")
def _after(
    table: Floats, energy_kwh: Floats, power_kw: Floats, hours: float
) -> tuple[Floats, float]:
    after_kwh, excess_kw = np.empty(len(table)), 0.0
    for row in range(len(table)):
        store = _store(table, row)
        least_kw, most_kw = power_range(store, energy_kwh[row], hours)
        excess_kw = max(excess_kw, least_kw - power_kw[row], power_kw[row] - most_kw)
        after_kwh[row] = energy_after(store, energy_kwh[row], power_kw[row], hours)
    return after_kwh, excess_kw
