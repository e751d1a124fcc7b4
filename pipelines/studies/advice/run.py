"""The stages of the `advice` study: replay every plan and battery, then rank them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, cpu_count, delayed

from dispatch.model.site import Site
from dispatch.policies.catalog import make_policy
from dispatch.policies.sharing import SharedForecasts
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.policy import Policy
from dispatch.simulation.replaying import replay
from pipelines.reports.builder import Report
from pipelines.scenario.study import Stage, Study
from pipelines.studies.advice.inputs import YEAR, AdviceInputs, ingest
from pipelines.studies.advice.ranking import NO_BATTERY, POLICIES, ranked
from pipelines.studies.advice.report import report
from pipelines.studies.advice.settings import AdviceScenario
from pipelines.terminal import progress

# Below this many intervals in all, starting other processes takes longer than it saves.
_LEAST_STEPS_TO_SHARE = 400_000
_MOST_PROCESSES = 8


class Option(NamedTuple):
    plan: str
    battery_kwh: float
    policy: str


def compare(scenario: AdviceScenario, inputs: AdviceInputs) -> pd.DataFrame:
    """One row for each plan, battery and policy."""
    options = list(_options(scenario, inputs))
    steps = sum(len(inputs.conditions[option.plan].index) for option in options)
    processes = min(cpu_count(), _MOST_PROCESSES) if steps >= _LEAST_STEPS_TO_SHARE else 1
    forecasts: dict[str, SharedForecasts] = {plan: {} for plan in inputs.tariffs}
    replays = Parallel(processes, return_as="generator", batch_size=1, max_nbytes=None)(
        delayed(_yearly_figures)(
            Site(
                battery=scenario.batteries.battery(option.battery_kwh),
                export_limit_kw=inputs.export_limit_kw,
                tariff=inputs.tariffs[option.plan],
            ),
            inputs.conditions[option.plan],
            make_policy(option.policy, shared=forecasts[option.plan]),
            inputs.start,
            inputs.end,
        )
        for option in options
    )
    counted = progress(options, "Comparing plans and batteries")
    rows = [option._asdict() | figures for option, figures in zip(counted, replays, strict=True)]
    rows.sort(key=lambda row: list(inputs.tariffs).index(row["plan"]))
    return ranked(pd.DataFrame(rows), scenario.batteries)


def run(scenario: AdviceScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    return stage(report, scenario, inputs, stage(compare, scenario, inputs))


def _options(scenario: AdviceScenario, inputs: AdviceInputs) -> Iterator[Option]:
    """Plans on market prices take longest, so they start first."""
    sizes_kwh = sorted(set(scenario.batteries.sizes_kwh) - {0})
    for plan in sorted(inputs.tariffs, key=lambda name: not inputs.tariffs[name].price_series):
        yield Option(plan, 0.0, NO_BATTERY)
        yield from (Option(plan, size, policy) for size in sizes_kwh for policy in POLICIES)


def _yearly_figures(
    site: Site, conditions: Conditions, policy: Policy, start: pd.Timestamp, end: pd.Timestamp
) -> dict[str, float]:
    """The intervals that have readings, scaled to a year."""
    result = replay(site, conditions, policy, start, end)
    is_read = ~conditions.missing[conditions.span(start, end)]
    per_year = YEAR / (is_read.sum() * conditions.step)
    battery_kw = result.schedule["battery_kw"].to_numpy()[is_read]
    delivered_kwh = np.maximum(-battery_kw, 0.0).sum() * conditions.hours
    cycles = 0.0
    if site.battery:
        cycles = delivered_kwh / site.battery.efficiency / site.battery.capacity_kwh
    return {
        "yearly_bill": result.bill.intervals[is_read].to_numpy().sum() * per_year,
        "cycles_per_year": cycles * per_year,
        "period_bill": result.bill.total,
    }


STUDY = Study(AdviceScenario, run, check=ingest)
