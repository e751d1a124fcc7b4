"""The keys of a scenario of kind `community`."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from coordination.community.model import (
    DAY_AND_NIGHT,
    DEFAULT_BATTERY,
    Billing,
    Community,
    Reserve,
)
from coordination.homes import DAY, Homes
from coordination.predictions import Forecasts
from dispatch.model.devices import Battery
from dispatch.model.parameters import NonNegative, Positive, Share
from dispatch.model.tariffs import Flat, TimeOfUse
from feeders.clock import count_steps
from feeders.errors import InputError
from feeders.messages import show_names
from pipelines.scenario.neighbourhood import check_step
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Instant, Section, Span

SYNTHETIC_HOMES = 30


class RealTime(Section):
    """`silent_from` makes homes stop answering; `measurements` is the file that serving reads."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    step: Span = DAY / 288
    soc_band: Share = 0.3
    silent_from: dict[str, Instant] = Field(default_factory=dict)
    measurements: FilePath | None = None


class Sweeps(Section):
    """The trade-offs that the report shows; an empty list leaves one out."""

    reserve_coverage: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = (0.0, 0.3, 0.6, 0.9)
    nrmse: tuple[NonNegative, ...] = (0.0, 0.15, 0.3, 0.45)


class CommunityScenario(PeriodScenario):
    """Each day is planned at its midnight, and run on its own.

    Attributes:
        homes: the first so many, or a list; by default all of the data's, or 30 synthetic ones.
        batteries: homes whose battery differs from `battery`; null for none.
        participation: the share of the homes that take part, from the first on, or a list.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    kind: Literal["community"] = "community"
    data: DataSource = DataSource(synthetic_days=28)
    timezone: str | None = None
    step: Span = DAY / 48
    days: int = Field(1, ge=1, le=366)
    homes: Annotated[int, Field(ge=1, le=100_000)] | tuple[str, ...] | None = None
    battery: Battery = DEFAULT_BATTERY
    batteries: dict[str, Battery | None] = Field(default_factory=dict)
    tariff: Annotated[Flat | TimeOfUse, Field(discriminator="kind")] = DAY_AND_NIGHT
    billing: Billing = "S2"
    willingness: Share | dict[str, Share] = 1.0
    participation: Share | tuple[str, ...] = 1.0
    smoothing_weight: Positive = 1.0
    forecast: Forecasts = Forecasts()
    reserve: Reserve = Reserve()
    real_time: RealTime = RealTime()
    sweeps: Sweeps = Sweeps()

    @property
    def synthetic_count(self) -> int:
        return len(self.homes) if isinstance(self.homes, tuple) else self.homes or SYNTHETIC_HOMES

    def members(self, homes: Homes) -> Homes:
        """The scenario's homes among those of the data."""
        check_step(self.step)
        count_steps(self.step, self.real_time.step, "the day-ahead step")
        if isinstance(self.homes, tuple):
            return homes.fitted_to(self.homes) if homes.synthetic else homes.select(self.homes)
        if (self.homes or 0) > len(homes.names):
            raise InputError(f"homes is {self.homes}, but the data has {len(homes.names)}")
        return homes.select(homes.names[: self.homes])

    def community(self, names: list[str]) -> Community:
        if unknown := sorted({*self.batteries, *self.real_time.silent_from} - {*names}):
            raise InputError(f"the community has no home {show_names(unknown)}")
        taking_part = self.participation
        return Community(
            names,
            {name: one for name in names if (one := self.batteries.get(name, self.battery))},
            self.willingness,
            taking_part
            if isinstance(taking_part, tuple)
            else names[: round(taking_part * len(names))],
            self.billing,
            self.tariff,
            self.timezone,
            self.smoothing_weight,
            self.real_time.soc_band,
            self.reserve,
        )
