"""The keys of a scenario of kind `advice`."""

from typing import Annotated, Literal

from pydantic import Field

from dispatch.model.devices import Battery, BelowOne
from dispatch.model.parameters import Efficiency, NonNegative, Positive
from dispatch.model.tariffs import RetailPlan, Tariff
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sites import SeriesChoice
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Section

_HOURS_TO_EMPTY = 2
_MOST_KW = 10.0


class PlanChoice(Section):
    """A plan to compare."""

    name: Annotated[str, Field(max_length=200)] = ""
    """What the report calls it; by default, a published plan's own name."""
    tariff: Tariff
    """Its rates."""

    @property
    def title(self) -> str:
        published = self.tariff.name if isinstance(self.tariff, RetailPlan) else ""
        return self.name or published or f"Your {self.tariff.kind} plan"


class BatteryRange(Section):
    """The batteries to compare. The prices are assumptions: replace them with a quote's."""

    sizes_kwh: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field(
        (5.0, 10.0, 13.5, 20.0), max_length=20
    )
    """Usable capacities. No battery is always compared too."""
    price_per_kwh: NonNegative = 600.0
    """Dollars for each usable kWh, after any rebate."""
    installation: NonNegative = 2000.0
    """Dollars for a battery of any size, on top of that."""
    life_years: Annotated[float, Field(gt=0, le=50)] = 12.0
    """A battery is recommended only if it pays back within this time."""
    power_kw: Positive | None = None
    """The inverter's rating. By default it is half the capacity, and at most 10 kW."""
    efficiency: Efficiency = 0.95
    """One way."""
    reserve_soc: BelowOne = 0.0
    """The share of the capacity that is kept for a blackout."""
    wear_cost_per_kwh: NonNegative = 0.02
    """The least that a kWh must earn for the default policy to cycle it. It is in no bill."""

    def battery(self, size_kwh: float) -> Battery | None:
        """It starts empty, so that a short run gets no energy for nothing."""
        if not size_kwh:
            return None
        return Battery(
            power_kw=self.power_kw or min(size_kwh / _HOURS_TO_EMPTY, _MOST_KW),
            capacity_kwh=size_kwh,
            efficiency=self.efficiency,
            wear_cost_per_kwh=self.wear_cost_per_kwh,
            reserve_soc=self.reserve_soc,
            initial_soc=self.reserve_soc,
        )

    def price(self, size_kwh: float) -> float:
        return self.installation + self.price_per_kwh * size_kwh if size_kwh else 0.0


class AdviceScenario(PeriodScenario):
    """`start` and `end` bound the comparison. By default it is the data's last 365 days."""

    kind: Literal["advice"] = "advice"
    data: DataSource = DataSource()
    """The meter's files, and spot prices if a wholesale plan is to be compared."""
    household: SeriesChoice = SeriesChoice()
    """Which series are the home's, and its wall clock."""
    plans: tuple[PlanChoice, ...] = Field((), max_length=30)
    """Without any, examples are compared. Prices in the data add a plan that follows them."""
    batteries: BatteryRange = BatteryRange()
    """The sizes, and what they cost."""
    export_limit_kw: NonNegative | None = None
    """The connection's limit. By default it is 5 kW, or the data's highest export if more."""
