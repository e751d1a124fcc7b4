"""The stages of the `community` study."""

from dataclasses import dataclass

import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import PLANNERS, DayAheadPlan, plan_day_ahead
from coordination.community.model import (
    Community,
    Tomorrow,
)
from coordination.community.tracking import CONTROLS, Tracking, track
from coordination.community.trade_offs import error_sweep, reserve_sweep
from coordination.homes import Homes
from coordination.predictions import Prediction, Predictor
from feeders.clock import format_duration
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes
from pipelines.scenario.neighbourhood import choose_days, load_homes, period_text
from pipelines.scenario.study import Stage, Study
from pipelines.studies.community.report import (
    add_day_ahead,
    add_errors,
    add_real_time,
    add_reserves,
)
from pipelines.studies.community.settings import CommunityScenario


@dataclass(frozen=True)
class CommunityInputs:
    community: Community
    homes: Homes
    planning: Homes
    dates: pd.DatetimeIndex
    notes: list[str]


def ingest(scenario: CommunityScenario) -> CommunityInputs:
    step, count = scenario.real_time.step, scenario.synthetic_count
    homes, notes = load_homes(scenario.data, step, count, scenario.timezone)
    homes = scenario.members(homes)
    community, planning = scenario.community(homes.names), homes.coarser(scenario.step)
    history = scenario.forecast.history_needed(planning.step)
    dates = choose_days(homes, scenario.start, scenario.end, scenario.days, history, notes)
    community.prices(planning.day_from(dates[0]))
    return CommunityInputs(community, homes, planning, dates, notes)


def forecast(scenario: CommunityScenario, inputs: CommunityInputs) -> list[Prediction]:
    predictor = Predictor(inputs.planning, scenario.forecast)
    return [predictor.predict(date) for date in inputs.dates]


def real_time(
    scenario: CommunityScenario, inputs: CommunityInputs, plans: list[DayAheadPlan]
) -> dict[str, list[Tracking]]:
    commitments, silent = [Commitment.of(plan) for plan in plans], scenario.real_time.silent_from
    return {name: [track(c, inputs.homes, name, silent) for c in commitments] for name in CONTROLS}


def day_ahead(
    inputs: CommunityInputs, predictions: list[Prediction]
) -> dict[str, list[DayAheadPlan]]:
    tomorrows = [
        Tomorrow.of(inputs.community, inputs.planning.day_from(date), prediction)
        for date, prediction in zip(inputs.dates, predictions, strict=True)
    ]
    return {name: [plan_day_ahead(one, name) for one in tomorrows] for name in PLANNERS}


def trade_offs(
    scenario: CommunityScenario, inputs: CommunityInputs, predictions: list[Prediction]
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
    inputs: CommunityInputs,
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


STUDY = Study(CommunityScenario, run, check=ingest)
