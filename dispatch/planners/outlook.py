"""What a planner takes and gives: the future as it is expected, and a schedule for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dispatch.model.tariffs import BlockSteps, DemandSteps
from feeders.arrays import Floats
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

# Limits that cannot always be met are priced instead, far above any market price. Their order
# says which gives way first.
SHORTFALL_PER_KWH = 50.0
OVERLOAD_PER_KWH = 100.0
UNMET_HEAT_PER_KWH = 200.0

HOURS, BUY, SELL, LOAD, PV_OUTPUT, HEAT, AVAILABLE, IMPORT_CAP = range(8)
_NO_CAP_KW = 1e12


@dataclass(frozen=True, eq=False)
class Outlook:
    """Prices and flows over the steps of a horizon, one row of `table` a step.

    Build one with `Outlook.of`. The columns are numbered by this module's constants.

    Attributes:
        demand: a demand charge; `other_demand` holds any further ones.
        blocks: stepped rates that are to be planned exactly, from the start of their cycles. The
            table then holds the prices of their first blocks.
    """

    table: Floats
    demand: DemandSteps | None = None
    start: pd.Timestamp | None = None
    other_demand: tuple[DemandSteps, ...] = ()
    blocks: tuple[BlockSteps, ...] = ()

    @classmethod
    def of(
        cls,
        hours: ArrayLike,
        buy_per_kwh: ArrayLike,
        sell_per_kwh: ArrayLike | None = None,
        load_kw: ArrayLike = 0.0,
        pv_kw: ArrayLike = 0.0,
        heat_kw: ArrayLike = 0.0,
        available: ArrayLike = 1.0,
        import_cap_kw: ArrayLike = np.inf,
        demand: DemandSteps | None = None,
        start: pd.Timestamp | None = None,
    ) -> Outlook:
        """One step for each buying price; any other argument may be a single number.

        Args:
            hours: the length of each step; steps may differ.
            sell_per_kwh: the buying price if absent.
            available: the share of the battery's power that may be used.
            import_cap_kw: a limit on imports besides the site's own.
            start: when the first step begins, in the site's time zone. Appliances need it.
        """
        sell = buy_per_kwh if sell_per_kwh is None else sell_per_kwh
        cap = np.minimum(import_cap_kw, _NO_CAP_KW)
        columns = hours, buy_per_kwh, sell, load_kw, pv_kw, heat_kw, available, cap
        table = np.empty((np.size(buy_per_kwh), len(columns)))
        for number, column in enumerate(columns):
            table[:, number] = column
        if not (len(table) and np.isfinite(table).all() and table[:, HOURS].min() > 0):
            raise InputError("an outlook needs steps of positive length, and a number in each")
        if table[:, LOAD:].min() < 0:
            raise InputError("an outlook's load, PV, heat and limits cannot be negative")
        if start is not None and getattr(start, "tzinfo", None) is None:
            raise InputError("an outlook's start must be a pandas Timestamp with a time zone")
        return cls(table, demand, None if start is None else pd.Timestamp(start))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def hours(self) -> Floats:
        return self.table[:, HOURS]

    @property
    def demand_charges(self) -> tuple[DemandSteps, ...]:
        return (self.demand, *self.other_demand) if self.demand else ()

    def with_demand_charges(self, charges: Sequence[DemandSteps]) -> Outlook:
        if not charges:
            return self
        first, *others = charges
        return replace(self, demand=first, other_demand=tuple(others))

    def lengthened(self, fine_steps: int, merged: int) -> Outlook:
        """The first `fine_steps` as they are, and the rest averaged in groups of `merged`."""
        if merged == 1 or fine_steps >= len(self):
            return self
        starts = np.append(np.arange(fine_steps), np.arange(fine_steps, len(self), merged))
        hours = np.add.reduceat(self.hours, starts)
        table = np.add.reduceat(self.table * self.hours[:, None], starts) / hours[:, None]
        table[:, HOURS] = hours
        table[:, IMPORT_CAP] = np.minimum.reduceat(self.table[:, IMPORT_CAP], starts)
        longer = Outlook(table, start=self.start)
        return longer.with_demand_charges([one[starts] for one in self.demand_charges])


@dataclass(frozen=True)
class Ending:
    """What matters when the horizon ends.

    Attributes:
        worth_per_kwh: the value of energy left in the battery.
        battery_kwh, heat_kwh: targets. They are soft: a plan comes as close as it can.
        work_per_kwh: the value of doing an appliance's work that is not due until later.
    """

    worth_per_kwh: float = 0.0
    battery_kwh: float = 0.0
    heat_kwh: float = 0.0
    work_per_kwh: float = 0.0


class Status(Enum):
    """How a plan was reached. On a fallback, a safe rule stood in for the solver."""

    OPTIMAL = auto()
    TIME_LIMIT = auto()
    FALLBACK = auto()


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Charted):
    """A schedule, one entry a step. Energies are at the end of each step.

    Attributes:
        pv_kw: the output after curtailment.
        cost: energy, wear and demand charges, without fixed charges or penalties.
        shortfall_kwh: how far the battery ends below its target.
        note: the status in words, unless it is optimal.
        appliance_kw: one row for each of the site's appliances.
    """

    hours: Floats
    battery_kw: Floats
    energy_kwh: Floats
    pv_kw: Floats
    grid_kw: Floats
    heat_pump_kw: Floats
    heat_store_kw: Floats
    heat_kwh: Floats
    cost: float
    shortfall_kwh: float = 0.0
    status: Status = Status.OPTIMAL
    note: str = ""
    appliance_kw: Floats = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def optimal(self) -> bool:
        return self.status is Status.OPTIMAL

    @classmethod
    def of_flows(
        cls, hours: Floats, flows: Floats, cost: float = 0.0, target_kwh: float = 0.0
    ) -> Plan:
        """From one row of `Flows` a step."""
        battery, energy, pv, grid, heat_pump, heat_store, heat = flows.T
        shortfall_kwh = max(target_kwh - float(energy[-1]), 0.0)
        return cls(
            hours, battery, energy, pv, grid, heat_pump, heat_store, heat, cost, shortfall_kwh
        )

    def _card(self) -> Card:
        facts = {"steps": len(self.hours), "hours": self.hours.sum(), "cost ($)": self.cost}
        return Card("Plan", facts | {"note:": self.note or None})

    def _table(self) -> pd.DataFrame:
        names = "battery_kw", "grid_kw", "pv_kw", "heat_pump_kw", "energy_kwh", "heat_kwh"
        ahead = pd.Index(self.hours.cumsum() - self.hours, name="hours ahead")
        table = pd.DataFrame({name: getattr(self, name) for name in names}, ahead)
        return table.loc[:, table.any() | table.columns.isin(["grid_kw", "energy_kwh"])]

    def _panels(self) -> dict[str, pd.DataFrame]:
        table = self._table()
        return {"Power (kW)": table.filter(regex="kw$"), "Stored (kWh)": table.filter(like="kwh")}
