"""The keys of a scenario of kind `community`."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from coordination.community.model import (
    DAY_AND_NIGHT,
    DEFAULT_BATTERY,
    SOC_BAND,
    Billing,
    Community,
    Reserve,
)
from coordination.community.recommitting import Recommitter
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
    """How the commitment is followed through the day."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    step: Span = DAY / 288
    """The time between controls. Coarser data is repeated, with a note."""
    soc_band: Share = SOC_BAND
    """How far a battery may stray from its plan, as a share of its capacity. The paper has 0.3."""
    silent_from: dict[str, Instant] = Field(default_factory=dict)
    """When homes stop answering in a study, by name."""
    measurements: FilePath | None = None
    """For serving, the table of live readings. With `live.mqtt` they come from the broker."""
    control: Literal["coordinated", "paper"] = "coordinated"
    """The control that is served. A study compares them all."""
    recommit_every: Span | None = None
    """Plan the rest of the day again this often from midnight, such as `6h`. A study reports that
    as `recommitted`, beside `coordinated`."""


class Sweeps(Section):
    """The trade-offs that the report shows; an empty list leaves one out."""

    reserve_coverage: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = (0.0, 0.15, 0.3, 0.6)
    """The values of `reserve.coverage` to compare."""
    nrmse: tuple[NonNegative, ...] = (0.0, 0.15, 0.3, 0.45)
    """The sizes of generated forecast error to compare. These see the future."""


class CommunityScenario(PeriodScenario):
    """Home batteries agree on a total flow at each midnight, and then keep to it."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    kind: Literal["community"] = "community"
    data: DataSource = DataSource(synthetic_days=28)
    """A `load`, and optionally `pv`, for each site, and any weather forecasts."""
    timezone: str | None = None
    """The clock of the tariff and of the homes' habits; market time by default."""
    step: Span = DAY / 48
    """The interval of the day-ahead plan."""
    days: int = Field(1, ge=1, le=366)
    """How many days to run: the last of the data, unless `start` or `end` is set."""
    homes: Annotated[int, Field(ge=1, le=100_000)] | tuple[str, ...] | None = None
    """The first so many, or a list; by default all of the data's, or 30 synthetic ones."""
    battery: Battery = DEFAULT_BATTERY
    """Every home's battery. Each day is planned to end at its `initial_soc`."""
    batteries: dict[str, Battery | None] = Field(default_factory=dict)
    """The homes whose battery differs from `battery`; null for none."""
    tariff: Annotated[Flat | TimeOfUse, Field(discriminator="kind")] = DAY_AND_NIGHT
    """Flat or time-of-use, with no demand charge, and exports paid no more than imports cost."""
    billing: Billing = "S2"
    """S1 has no curtailment, S2 allows it, and S3 also pays nothing for exports."""
    willingness: Share | dict[str, Share] = 1.0
    """The share of its size by which a home lets its planned bill rise, with no limit at 1. Give
    one value, or one for each home by name."""
    participation: Share | tuple[str, ...] = 1.0
    """The share of the homes that take part, from the first on, or a list."""
    smoothing_weight: Positive = 1.0
    """Dollars for each kW^2 h of total flow. At 1, as in the paper, it far outweighs the bills."""
    forecast: Forecasts = Forecasts()
    """Where the day-ahead predictions come from."""
    reserve: Reserve = Reserve()
    """The storage that the plan leaves free for real time."""
    real_time: RealTime = RealTime()
    """How the commitment is followed."""
    sweeps: Sweeps = Sweeps()
    """The report's trade-offs."""
    carry_over: bool = False
    """In a study, start each day with the energy that the day before left in the batteries. If
    false every day starts at `initial_soc`, so that all controls follow the same commitments."""

    @property
    def synthetic_count(self) -> int:
        return len(self.homes) if isinstance(self.homes, tuple) else self.homes or SYNTHETIC_HOMES

    def members(self, homes: Homes) -> Homes:
        """The scenario's homes among those of the data."""
        check_step(self.step)
        count_steps(self.step, self.real_time.step, "the day-ahead step")
        if self.real_time.recommit_every:
            count_steps(self.real_time.recommit_every, self.step, "real_time.recommit_every")
        if isinstance(self.homes, tuple):
            return homes.fitted_to(self.homes) if homes.synthetic else homes.select(self.homes)
        if (self.homes or 0) > len(homes.names):
            raise InputError(f"homes is {self.homes}, but the data has {len(homes.names)}")
        return homes.select(homes.names[: self.homes])

    def recommitter(self, community: Community) -> Recommitter | None:
        every = self.real_time.recommit_every
        return Recommitter(community, every) if every else None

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
