"""The stages of the `feeder` study."""

from dataclasses import dataclass

import pandas as pd

from coordination.feeder.day import FeederDay, target_profile
from coordination.feeder.dispatching import FeederSchedule, dispatch_feeder
from coordination.feeder.model import Feeder
from coordination.homes import DAY
from coordination.predictions import Predictor
from feeders.clock import format_duration
from feeders.messages import show_count
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes
from pipelines.scenario.neighbourhood import choose_days, load_homes, period_text
from pipelines.scenario.study import Stage, Study
from pipelines.studies.feeder.report import add_day, add_methods, add_violations
from pipelines.studies.feeder.settings import FeederScenario
from pipelines.terminal import progress


@dataclass(frozen=True)
class FeederInputs:
    feeder: Feeder
    predictor: Predictor
    dates: pd.DatetimeIndex
    notes: list[str]


def ingest(scenario: FeederScenario) -> FeederInputs:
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
    return FeederInputs(feeder, Predictor(homes, forecasts), dates, notes)


def dispatch(scenario: FeederScenario, inputs: FeederInputs) -> list[FeederSchedule]:
    schedules, limit_s = [], scenario.time_limit.total_seconds()
    for date in progress(inputs.dates, "Days"):
        day = FeederDay.of(inputs.feeder, inputs.predictor, date, scenario.target)
        schedules += [
            dispatch_feeder(day, method, scenario.reach, limit_s, scenario.allocation)
            for method in scenario.methods
        ]
    return schedules


def report(
    scenario: FeederScenario, inputs: FeederInputs, schedules: list[FeederSchedule]
) -> Report:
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
