"""The batteries and EVs of all microgrids, and the power that still lets each reach its plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dispatch.devices import Store
from dispatch.physics import StorePhysics, energy_kept, power_range, power_to_gain
from feeders.track import Floats


@dataclass(frozen=True)
class StoreGroup:
    """`count` like stores in one microgrid, each planned to go from `start_kwh` to `target_kwh`."""

    microgrid: int
    store: Store
    start_kwh: float
    target_kwh: float
    count: int = 1


class Fleet:
    """Every store on its own, as arrays in the order of the microgrids.

    Attributes:
        edges: the stores of microgrid `i` are those from `edges[i]` up to `edges[i + 1]`.
    """

    def __init__(self, groups: Sequence[StoreGroup], microgrids: int) -> None:
        ordered = sorted(groups, key=lambda group: group.microgrid)
        rows = [(g.microgrid, g.start_kwh, g.target_kwh, *g.store.physics) for g in ordered]
        table = np.array(rows, float).reshape(len(rows), 3 + len(StorePhysics._fields))
        columns = np.repeat(table.T, [group.count for group in ordered], axis=1)
        self.microgrid = columns[0].astype(np.int64)
        self.start_kwh, self.target_kwh = columns[1], columns[2]
        self.physics = StorePhysics(*columns[3:])
        self.edges = np.searchsorted(self.microgrid, np.arange(microgrids + 1))

    def total(self, by_store: Floats) -> Floats:
        """The sum over each microgrid's stores."""
        return np.bincount(self.microgrid, by_store, len(self.edges) - 1).astype(float)

    def bounds_kw(self, energy_kwh: Floats, hours: float, later: int) -> tuple[Floats, Floats]:
        """The range of power in this slice from which `later` more slices can reach the plan.

        These are (9) and (10), with self-discharge, and with the efficiency chosen by the sign of
        the bound: the print holds only while neither charging nor discharging is forced. A plan
        that is out of reach is approached at full power.
        """
        store = self.physics
        leak = np.maximum(store.leak_per_hour * hours, 1e-200)
        lost = -np.expm1(-leak * later)
        reach_h = hours * lost / -np.expm1(-leak)
        usable_kwh = self.target_kwh - store.reserve_kwh
        kept_kwh = energy_kept(store, energy_kwh, hours) - store.reserve_kwh
        lowest_kwh = (usable_kwh - store.charge_kw * store.charge_efficiency * reach_h) / (1 - lost)
        highest_kwh = (usable_kwh + store.discharge_kw / store.discharge_efficiency * reach_h) / (
            1 - lost
        )
        least_kw, most_kw = power_range(store, energy_kwh, hours)
        return (
            np.clip(power_to_gain(store, lowest_kwh - kept_kwh, hours), least_kw, most_kw),
            np.clip(power_to_gain(store, highest_kwh - kept_kwh, hours), least_kw, most_kw),
        )

    def steady_kw(self, energy_kwh: Floats, hours: float) -> Floats:
        """The constant power that reaches the plan in `hours`."""
        gap_kwh = self.target_kwh - energy_kept(self.physics, energy_kwh, hours)
        return np.asarray(power_to_gain(self.physics, gap_kwh, hours))
