"""Feeder dispatch: central plans and local pricing, under nested congestion limits."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import pandas as pd
from pydantic import ConfigDict, Field, field_validator

from coordination.feeder.day import FeederDay, Reach, Target, target_profile
from coordination.feeder.dispatching import METHODS, FeederSchedule, Method, dispatch_feeder
from coordination.feeder.model import THESIS_BATTERY, Curtailment, Feeder, Heating, draw_homes
from coordination.feeder.tree import Tree, ieee_european_lv
from coordination.homes import DAY
from coordination.predictions import Forecasts, Predictor
from dispatch.devices import Battery
from dispatch.parameters import NonNegative, Positive
from feeders.clock import format_duration
from feeders.track import show_count
from pipelines.neighbourhood import choose_days, load_homes, period_text
from pipelines.periods import PeriodScenario
from pipelines.reports.builder import Report
from pipelines.reports.feeder import add_day, add_methods, add_violations
from pipelines.reports.inputs import add_notes
from pipelines.sources import Source
from pipelines.study import Section, Span, Stage, Study
from pipelines.terminal import progress

Count = Annotated[int, Field(ge=0)]
Device = TypeVar("Device", Battery, Heating)


class Devices(Section):
    """`batteries` and `heat_pumps` are each a number to place at random, a list of homes, or each
    home's own device. `battery` and `heating` describe the first two."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    batteries: Count | tuple[str, ...] | dict[str, Battery] = 16
    battery: Battery = THESIS_BATTERY
    heat_pumps: Count | tuple[str, ...] | dict[str, Heating] = 16
    heating: Heating = Heating()
    curtailment: Curtailment = "on-off"


class Tightness(Section):
    """Factors on the bounds of each kind."""

    devices: Positive = 1.0
    congestion: NonNegative = 1.0
    market: NonNegative = 1.0


class FeederScenario(PeriodScenario):
    """Each day is dispatched on its own.

    Attributes:
        tree: the user's own, whose homes are the data's sites; by default the IEEE feeder.
        allocation: a seed for the devices' homes and, on the IEEE feeder, each home's profile.
    """

    kind: Literal["feeder"] = "feeder"
    data: Source = Source(synthetic_days=31)
    timezone: str | None = None
    step: Span = DAY / 24
    days: int = Field(3, ge=1, le=3660)
    tree: Tree | None = None
    devices: Devices = Devices()
    allocation: Count = 0
    tightness: Tightness = Tightness()
    target: Target | None = None
    tolerance_kw: NonNegative = 4.0
    widening_kw: NonNegative = 4.0
    forecast: Forecasts = Forecasts()
    methods: tuple[Method, ...] = Field(METHODS, min_length=1)
    reach: Reach = "24h"
    time_limit: Span = pd.Timedelta(seconds=5)

    @field_validator("methods")
    @classmethod
    def _each_once(cls, methods: tuple[Method, ...]) -> tuple[Method, ...]:
        return tuple(dict.fromkeys(methods))

    def feeder(self) -> Feeder:
        tree, devices = self.tree or ieee_european_lv(), self.devices

        def placed(
            where: int | tuple[str, ...] | dict[str, Device], device: Device, what: str
        ) -> dict[str, Device]:
            if isinstance(where, int):
                return dict.fromkeys(draw_homes(tree, where, what, self.allocation), device)
            return where if isinstance(where, dict) else dict.fromkeys(where, device)

        return Feeder(
            tree,
            placed(devices.batteries, devices.battery, "batteries"),
            placed(devices.heat_pumps, devices.heating, "heat pumps"),
            devices.curtailment,
            self.tolerance_kw,
            self.widening_kw,
        ).tightened(**self.tightness.model_dump())


@dataclass(frozen=True)
class Inputs:
    feeder: Feeder
    predictor: Predictor
    dates: pd.DatetimeIndex
    notes: list[str]


def ingest(scenario: FeederScenario) -> Inputs:
    feeder, forecasts = scenario.feeder(), scenario.forecast
    names = feeder.tree.all_homes
    homes, notes = load_homes(scenario.data, scenario.step, len(names), scenario.timezone)
    if scenario.tree and scenario.data.files:
        homes = homes.select(names)
    else:
        if (held := len(homes.names)) != len(names):
            notes.append(f"the data's {show_count(held, 'home')} fill {len(names)} connections")
        homes = homes.fitted_to(names, scenario.allocation)
    history = max(
        forecasts.history_needed(homes.step), DAY * int(scenario.target == "recent-average")
    )
    dates = choose_days(homes, scenario.start, scenario.end, scenario.days, history, notes)
    feeder.bounds_kw(
        target_profile(feeder, homes, homes.day_from(dates[0]), scenario.target or 0.0)
    )
    return Inputs(feeder, Predictor(homes, forecasts), dates, notes)


def dispatch(scenario: FeederScenario, inputs: Inputs) -> list[FeederSchedule]:
    schedules, limit_s = [], scenario.time_limit.total_seconds()
    for date in progress(inputs.dates, "Days"):
        day = FeederDay.of(inputs.feeder, inputs.predictor, date, scenario.target)
        schedules += [
            dispatch_feeder(day, method, scenario.reach, limit_s, scenario.allocation)
            for method in scenario.methods
        ]
    return schedules


def report(scenario: FeederScenario, inputs: Inputs, schedules: list[FeederSchedule]) -> Report:
    feeder, forecasts, sees_future = inputs.feeder, scenario.forecast, schedules[0].day.sees_future
    page = Report(
        scenario.title or "Feeder dispatch",
        f"{period_text(inputs.dates)}, on a step of {format_duration(scenario.step)}. "
        f"Homes: {len(feeder.tree.all_homes)}; batteries: {len(feeder.batteries)}; heat pumps: "
        f"{len(feeder.heating)}; congestion points: {len(feeder.tree.points)}. "
        f"Predictions: {forecasts.label}.",
        inputs.predictor.homes.synthetic,
        {"days": len(inputs.dates), "forecast": forecasts.label, "sees_future": sees_future},
    )
    if sees_future:
        source = "generated errors see" if forecasts.sees_future else "monthly target sees"
        page.warning(f"The {source} the future, so this is a study of error and not a backtest.")
    add_methods(page, schedules)
    add_day(page, schedules)
    add_violations(page, schedules)
    add_notes(page, inputs.notes)
    return page


def run(scenario: FeederScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    return stage(report, scenario, inputs, stage(dispatch, scenario, inputs))


STUDY = Study(FeederScenario, run, check=ingest)
