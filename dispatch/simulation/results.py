"""What a replay returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from dispatch.model.site import Site, SiteState
from dispatch.simulation.panels import operation_panels
from dispatch.simulation.settlement import Bill
from feeders.display.cards import Card, Charted


@dataclass(frozen=True, eq=False, repr=False)
class Result(Charted):
    """One policy's run over actual data.

    Attributes:
        schedule: one row an interval: `price`, `load_kw`, `sun_kw` (before curtailment) and
            `heat_kw` as they were; the fields of `Flows`; `unmet_heat_kw`; and `cost` in dollars,
            which is the bill plus wear. A site with appliances has their sum in `appliance_kw`.
        current_price_known: the policy saw the price of the interval that it acted in.
        sees_future: the policy, or a forecaster of its, saw later data too.
        notes: what the reader should know, such as gaps, fallbacks and shortfalls.
        appliances: the power of each in kW, one column a name.
        synthetic: some of the data was made up.
    """

    policy: str
    site: Site
    schedule: pd.DataFrame
    bill: Bill
    current_price_known: bool
    sees_future: bool
    final_state: SiteState
    notes: tuple[str, ...] = ()
    appliances: pd.DataFrame = field(default_factory=pd.DataFrame)
    synthetic: bool = False

    @property
    def cost(self) -> float:
        """The bill plus wear, in dollars."""
        return float(self.schedule["cost"].sum())

    @property
    def revenue(self) -> float:
        return -self.cost

    @property
    def wear_cost(self) -> float:
        return self.cost - self.bill.total

    @property
    def monthly_cost(self) -> pd.Series:
        """`cost` by calendar month in market time, labelled as `2025-03`."""
        months = self.schedule["cost"].resample("MS").sum()
        return months.set_axis(months.index.strftime("%Y-%m").rename("month"))

    @property
    def information(self) -> str:
        """What the policy knew, in words."""
        if self.sees_future:
            return "sees the future"
        return f"current price {'known' if self.current_price_known else 'unknown'}"

    def share_of(self, bound: Result, baseline: Result | None = None) -> float:
        """This saving over `baseline` as a share of the bound's; NaN if the bound saves nothing."""
        base = baseline.cost if baseline else 0.0
        possible = base - bound.cost
        return (base - self.cost) / possible if possible > 1e-9 else float("nan")

    def _card(self) -> Card:
        facts = {"from": self.schedule.index[0], "intervals": len(self.schedule)}
        facts |= {"cost ($)": self.cost, "notes": len(self.notes) or None}
        return Card(f"Result of {self.policy} ({self.information})", facts, self.synthetic)

    def _table(self) -> pd.DataFrame:
        return self.bill.months

    def _panels(self) -> dict[str, pd.DataFrame]:
        stored_kwh = {self.policy: self.schedule["energy_kwh"]}
        return operation_panels(self.schedule, self.site, stored_kwh)
