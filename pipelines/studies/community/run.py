"""The stages of the `community` study."""

from dataclasses import dataclass

import pandas as pd

from coordination.community.model import Community
from coordination.community.operation import Operation
from coordination.community.real_time import CONTROLS
from coordination.community.trade_offs import error_sweep, optimality_gaps, reserve_sweep
from coordination.homes import Homes
from coordination.predictions import Predictor
from feeders.clock import format_duration
from feeders.messages import show_names
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes
from pipelines.scenario.neighbourhood import choose_days, load_homes, period_text
from pipelines.scenario.study import Stage, Study
from pipelines.studies.community.report import (
    Runs,
    add_consensus,
    add_errors,
    add_planners,
    add_real_time,
    add_reserves,
)
from pipelines.studies.community.settings import CommunityScenario

MOST_CENTRAL_HOMES = 2000


@dataclass(frozen=True)
class CommunityInputs:
    community: Community
    homes: Homes
    planning: Homes
    dates: pd.DatetimeIndex
    notes: list[str]


@dataclass(frozen=True)
class TradeOffs:
    gaps: pd.DataFrame
    reserves: pd.DataFrame
    errors: pd.DataFrame


def ingest(scenario: CommunityScenario) -> CommunityInputs:
    step, count = scenario.real_time.step, scenario.synthetic_count
    homes, notes = load_homes(scenario.data, step, count, scenario.timezone)
    homes = scenario.members(homes)
    community, planning = scenario.community(homes.names), homes.coarser(scenario.step)
    history = scenario.forecast.history_needed(planning.step)
    dates = choose_days(homes, scenario.start, scenario.end, scenario.days, history, notes)
    community.prices(planning.day_from(dates[0]))
    community.prices(homes.day_from(dates[0]))
    return CommunityInputs(community, homes, planning, dates, notes)


def forecast(scenario: CommunityScenario, inputs: CommunityInputs) -> Operation:
    predictor, settings = Predictor(inputs.planning, scenario.forecast), scenario.real_time
    predictions = {date: predictor.predict(date) for date in inputs.dates}
    return Operation(
        inputs.community, inputs.homes, predictions, settings.silent_from, scenario.carry_over
    )


def compare_controls(scenario: CommunityScenario, operation: Operation) -> Runs:
    runs = {name: operation.run("coordinated", name) for name in CONTROLS}
    if recommitter := scenario.recommitter(operation.community):
        runs["recommitted"] = operation.run("coordinated", "coordinated", recommitter)
    return runs


def compare_planners(operation: Operation, controls: Runs) -> Runs:
    runs = {
        "uncontrolled": operation.run("uncontrolled", "no-correction"),
        "uncoordinated": operation.run("uncoordinated", "individual"),
        "coordinated": controls["coordinated"],
    }
    if len(operation.community.homes) <= MOST_CENTRAL_HOMES:
        runs["central"] = operation.run("central", "coordinated")
    runs["perfect-foresight"] = operation.with_perfect_foresight().run("coordinated", "coordinated")
    return runs


def trade_offs(scenario: CommunityScenario, operation: Operation, planners: Runs) -> TradeOffs:
    first_day = planners["coordinated"][0].plan.tomorrow
    return TradeOffs(
        optimality_gaps(first_day) if "central" in planners else pd.DataFrame(),
        reserve_sweep(operation, scenario.sweeps.reserve_coverage),
        error_sweep(operation, scenario.sweeps.nrmse),
    )


def report(
    scenario: CommunityScenario,
    inputs: CommunityInputs,
    planners: Runs,
    controls: Runs,
    tables: TradeOffs,
) -> Report:
    community, forecasts = inputs.community, scenario.forecast
    weather = [] if forecasts.sees_future else list(inputs.homes.weather)
    page = Report(
        scenario.title or "Community batteries: day ahead and real time",
        f"{period_text(inputs.dates)}, planned at {format_duration(scenario.step)} and followed at "
        f"{format_duration(scenario.real_time.step)}. Homes: {len(community.homes)}; taking part: "
        f"{community.participates.sum()}. Billing {community.billing}. "
        f"Predictions: {forecasts.label}."
        + (f" Weather forecasts in the data: {show_names(weather)}." if weather else ""),
        inputs.homes.synthetic,
        {
            "days": len(inputs.dates),
            "forecast": forecasts.label,
            "sees_future": forecasts.sees_future,
            "weather": weather,
        },
    )
    if forecasts.sees_future:
        page.warning("The generated errors see the future, so this is not a backtest.")
    if "central" not in planners:
        page.warning(f"The central planner is left out above {MOST_CENTRAL_HOMES:,} homes.")
    add_planners(page, planners)
    add_real_time(page, controls)
    add_consensus(page, [day.plan for day in planners["coordinated"]], tables.gaps)
    add_reserves(page, tables.reserves)
    add_errors(page, tables.errors)
    add_notes(page, inputs.notes)
    return page


def run(scenario: CommunityScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    operation = stage(forecast, scenario, inputs)
    controls = stage(compare_controls, scenario, operation)
    planners = stage(compare_planners, operation, controls)
    tables = stage(trade_offs, scenario, operation, planners)
    return stage(report, scenario, inputs, planners, controls, tables)


STUDY = Study(CommunityScenario, run, check=ingest)
