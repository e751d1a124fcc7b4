"""Two-stage coordination of a community's batteries: day-ahead consensus, then real time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

import pandas as pd
from pydantic import ConfigDict, Field

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import PLANNERS, DayAheadPlan, plan_day_ahead
from coordination.community.model import (
    DAY_AND_NIGHT,
    DEFAULT_BATTERY,
    Billing,
    Community,
    Reserve,
    Tomorrow,
)
from coordination.community.tracking import CONTROLS, Tracking, track
from coordination.community.trade_offs import error_sweep, reserve_sweep
from coordination.homes import DAY, Homes
from coordination.predictions import Forecasts, Prediction, Predictor
from dispatch.devices import Battery
from dispatch.parameters import NonNegative, Positive, Share
from dispatch.tariffs import Flat, TimeOfUse
from feeders.clock import count_steps, format_duration
from feeders.errors import InputError
from feeders.track import show_names
from pipelines.neighbourhood import check_step, choose_days, load_homes, period_text
from pipelines.periods import PeriodScenario
from pipelines.reports.builder import Report
from pipelines.reports.community import add_day_ahead, add_errors, add_real_time, add_reserves
from pipelines.reports.inputs import add_notes
from pipelines.sources import Source
from pipelines.study import FilePath, Instant, Section, Span, Stage, Study

if TYPE_CHECKING:
    from pipelines.live.jobs import Job
    from pipelines.live.settings import Live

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
    data: Source = Source(synthetic_days=28)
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


@dataclass(frozen=True)
class Inputs:
    community: Community
    homes: Homes
    planning: Homes
    dates: pd.DatetimeIndex
    notes: list[str]


def ingest(scenario: CommunityScenario) -> Inputs:
    step, count = scenario.real_time.step, scenario.synthetic_count
    homes, notes = load_homes(scenario.data, step, count, scenario.timezone)
    homes = scenario.members(homes)
    community, planning = scenario.community(homes.names), homes.coarser(scenario.step)
    history = scenario.forecast.history_needed(planning.step)
    dates = choose_days(homes, scenario.start, scenario.end, scenario.days, history, notes)
    community.prices(planning.day_from(dates[0]))
    return Inputs(community, homes, planning, dates, notes)


def forecast(scenario: CommunityScenario, inputs: Inputs) -> list[Prediction]:
    predictor = Predictor(inputs.planning, scenario.forecast)
    return [predictor.predict(date) for date in inputs.dates]


def day_ahead(inputs: Inputs, predictions: list[Prediction]) -> dict[str, list[DayAheadPlan]]:
    tomorrows = [
        Tomorrow.of(inputs.community, inputs.planning.day_from(date), prediction)
        for date, prediction in zip(inputs.dates, predictions, strict=True)
    ]
    return {name: [plan_day_ahead(one, name) for one in tomorrows] for name in PLANNERS}


def real_time(
    scenario: CommunityScenario, inputs: Inputs, plans: list[DayAheadPlan]
) -> dict[str, list[Tracking]]:
    commitments, silent = [Commitment.of(plan) for plan in plans], scenario.real_time.silent_from
    return {name: [track(c, inputs.homes, name, silent) for c in commitments] for name in CONTROLS}


def trade_offs(
    scenario: CommunityScenario, inputs: Inputs, predictions: list[Prediction]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    community, homes, sweeps = inputs.community, inputs.homes, scenario.sweeps
    days = [inputs.planning.day_from(date) for date in inputs.dates]
    reserves = [
        reserve_sweep(community, times, prediction, homes, sweeps.reserve_coverage)
        for times, prediction in zip(days, predictions, strict=True)
    ]
    errors = [error_sweep(community, times, homes, sweeps.nrmse) for times in days]
    return pd.concat(reserves), pd.concat(errors)


def report(
    scenario: CommunityScenario,
    inputs: Inputs,
    plans: dict[str, list[DayAheadPlan]],
    trackings: dict[str, list[Tracking]],
    sweeps: tuple[pd.DataFrame, pd.DataFrame],
) -> Report:
    community, forecasts = inputs.community, scenario.forecast
    page = Report(
        scenario.title or "Community batteries: day ahead and real time",
        f"{period_text(inputs.dates)}, planned at {format_duration(scenario.step)} and followed at "
        f"{format_duration(scenario.real_time.step)}. Homes: {len(community.homes)}; taking part: "
        f"{community.participates.sum()}. Billing {community.billing}. "
        f"Predictions: {forecasts.label}.",
        inputs.homes.synthetic,
        {
            "days": len(inputs.dates),
            "forecast": forecasts.label,
            "sees_future": forecasts.sees_future,
        },
    )
    if forecasts.sees_future:
        page.warning("The generated errors see the future, so this is not a backtest.")
    add_day_ahead(page, plans)
    add_real_time(page, trackings)
    add_reserves(page, sweeps[0])
    add_errors(page, sweeps[1])
    add_notes(page, inputs.notes)
    return page


def run(scenario: CommunityScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    predictions = stage(forecast, scenario, inputs)
    plans = stage(day_ahead, inputs, predictions)
    trackings = stage(real_time, scenario, inputs, plans["coordinated"])
    sweeps = stage(trade_offs, scenario, inputs, predictions)
    return stage(report, scenario, inputs, plans, trackings, sweeps)


def jobs(scenario: CommunityScenario, live: "Live") -> "list[Job]":
    from pipelines.live.community import CommunityService

    return CommunityService(scenario, live).jobs()


STUDY = Study(CommunityScenario, run, check=ingest)
