"""The stages that the home and grid-battery studies share."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dispatch.model.site import Site
from dispatch.model.tariffs import SPOT, RetailPlan
from dispatch.policies.catalog import make_policy
from dispatch.policies.sharing import SharedForecasts
from dispatch.policies.valuing import ValuePolicy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.policy import Policy
from dispatch.simulation.replaying import replay
from dispatch.simulation.results import Result
from dispatch.simulation.simulator import Simulator
from feeders.clock import count_steps, format_duration
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.history import History
from forecasting.protocol import Forecaster
from forecasting.rippr.settings import RipprSettings
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.dispatch import add_appliances, add_bills, add_earnings, add_operation
from pipelines.reports.formats import dollars
from pipelines.reports.inputs import add_notes
from pipelines.reports.tariffs import add_tariffs
from pipelines.scenario.rippr_settings import load_settings, settings_warnings
from pipelines.scenario.sites import require_history
from pipelines.scenario.study import Stage
from pipelines.studies.single_site.settings import DAY, ErrorSweep, SiteScenario
from pipelines.terminal import progress

BOUND, BASELINE = "perfect-foresight", "no-battery"


@dataclass(frozen=True)
class SiteInputs:
    dataset: Dataset
    conditions: Conditions
    start: pd.Timestamp
    end: pd.Timestamp
    settings: RipprSettings


def ingest(scenario: SiteScenario) -> SiteInputs:
    """Read the data, choose the test period, and refuse whatever a later stage would."""
    dataset, site, control = scenario.data.load(), scenario.site, scenario.control
    if not (site.battery or site.heat_store or site.appliances):
        raise InputError(
            "site: there is nothing to dispatch; give it a battery, a heat_store or appliances"
        )
    for store in filter(None, (site.battery, site.heat_store)):
        store.require_linear()
    conditions = scenario.conditions(dataset)
    if scenario.errors.generator == "smooth" and set(conditions.histories) == {"price"}:
        raise InputError("errors.generator: smooth spoils only load, PV and heat; use blended")
    Simulator(site, conditions)
    control.policy()
    count_steps(control.horizon, conditions.step, "control.horizon")
    span = conditions.span(scenario.start, scenario.end)
    first = span.start
    if scenario.start is None:
        day = DAY // conditions.step
        first = max(min(28, len(span) // day // 3) * day, span.stop - 365 * day)
    start, end = (conditions.index[0] + at * conditions.step for at in (first, span.stop))
    for series, name in control.models.items():
        if series not in conditions.histories:
            raise InputError(f"control.models: this site has no {series} to forecast")
        require_history(name, conditions.histories[series], start, control.horizon)
    return SiteInputs(dataset, conditions, start, end, load_settings(scenario.rippr))


def replay_policies(
    scenario: SiteScenario, inputs: SiteInputs, names: list[str]
) -> dict[str, Result]:
    """Replay these policies, and compute each forecast once for them all."""
    shared = SharedForecasts()
    policies = {name: scenario.control.policy(name, inputs.settings, shared) for name in names}
    return {name: _replay(scenario, inputs, one, inputs.start) for name, one in policies.items()}


def dispatch(scenario: SiteScenario, replays: dict[str, dict[str, Result]]) -> dict[str, Result]:
    """Every policy's result, in the scenario's order."""
    results = {name: result for group in replays.values() for name, result in group.items()}
    return {name: results[name] for name in _policy_names(scenario)}


def price_errors(scenario: SiteScenario, inputs: SiteInputs) -> pd.DataFrame:
    """One row an error level: the error that it makes, and the cost that follows."""
    sweep, control, conditions = scenario.errors, scenario.control, inputs.conditions
    last = max(sweep.last // conditions.step, 1) * conditions.step
    start = max(inputs.start, inputs.end - last, conditions.index[0] + DAY)
    if not sweep.levels or start >= inputs.end:
        return pd.DataFrame()
    bound, rows = _replay(scenario, inputs, make_policy(BOUND), start), []
    for level in sorted(set(sweep.levels)):
        models = {name: sweep.forecaster(one, level) for name, one in conditions.histories.items()}
        policy = make_policy("receding-horizon", models, control.horizon, control.refresh)
        cost = _replay(scenario, inputs, policy, start).cost
        origins = pd.date_range(start, inputs.end, freq="31h", inclusive="left")
        errors = {
            f"{name.removesuffix('_kw')}_error": _relative_error(
                model.fit(conditions.histories[name], control.horizon),
                conditions.histories[name],
                origins - (origins - start) % conditions.step,
            )
            for name, model in models.items()
        }
        rows.append({"level": level, **errors, "cost": cost, "above_bound": cost - bound.cost})
    return pd.DataFrame(rows)


def report(
    scenario: SiteScenario, inputs: SiteInputs, results: dict[str, Result], errors: pd.DataFrame
) -> Report:
    dataset, step = inputs.dataset, inputs.conditions.step
    credit = " Prices: AEMO." if dataset.region and "price" in inputs.conditions.histories else ""
    page = Report(
        scenario.title or scenario.heading(dataset),
        f"Tested from {inputs.start:%Y-%m-%d} to {inputs.end:%Y-%m-%d}, on a step of "
        f"{format_duration(step)}.{_equipment(scenario.site)}{credit}",
        dataset.synthetic,
        {"region": dataset.region, "start": inputs.start, "end": inputs.end, "step": step},
    )
    warnings = settings_warnings(scenario.rippr, scenario.control.models.values(), inputs.start)
    for caveat in [*warnings, *scenario.caveats]:
        page.warning(caveat)
    chosen = {name: results[name] for name in scenario.control.policies}
    has_bill = results[BASELINE].schedule["cost"].any()
    habits = ", and its appliances at their usual times" if scenario.site.appliances else ""
    basis = (
        f"Savings are measured against the same site with no battery{habits}, which costs "
        f"{dollars(results[BASELINE].cost)}. A cost is the bill plus wear."
    )
    page.section("Money", basis if has_bill else "")
    add_earnings(page, chosen, results[BOUND], results[BASELINE] if has_bill else None)
    if has_bill:
        add_bills(page, results)
    page.section("Operation")
    add_operation(page, next(iter(chosen.values())), results[BOUND])
    if scenario.site.appliances:
        shown = {name: results[name] for name in (scenario.control.policies[0], BOUND)}
        add_appliances(page, {"habit": results[BASELINE], **shown}, inputs.conditions)
    if len(errors):
        _add_errors(page, errors, scenario.errors)
    if (tariff := scenario.site.tariff) != SPOT:
        add_tariffs(page, {tariff.name if isinstance(tariff, RetailPlan) else tariff.kind: tariff})
    page.summary["inputs"] = inputs.conditions.input_names
    add_notes(page, dataset.notes)
    return page


def run(scenario: SiteScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    jobs = {", ".join(names): (scenario, inputs, names) for names in _independent(scenario)}
    intervals = (inputs.end - inputs.start) // inputs.conditions.step
    results = stage(dispatch, scenario, stage.each(replay_policies, jobs, intervals))
    return stage(report, scenario, inputs, results, stage(price_errors, scenario, inputs))


def _policy_names(scenario: SiteScenario) -> list[str]:
    return list(dict.fromkeys([*scenario.control.policies, BASELINE, BOUND]))


def _independent(scenario: SiteScenario) -> list[list[str]]:
    """The policies in groups: those that may ask for the same forecasts, then each other one."""
    names = _policy_names(scenario)
    sharing = [
        name
        for name in names
        if isinstance(policy := make_policy(name), ValuePolicy)
        and (policy.picks_models or scenario.control.models)
    ]
    return [*filter(None, [sharing]), *([name] for name in names if name not in sharing)]


def _equipment(site: Site) -> str:
    if site.battery is None:
        return ""
    return f" Battery: {site.battery.power_kw:,.10g} kW, {site.battery.capacity_kwh:,.10g} kWh."


def _replay(
    scenario: SiteScenario, inputs: SiteInputs, policy: Policy, start: pd.Timestamp
) -> Result:
    known = scenario.control.current_price == "known"
    bar = partial(progress, description=policy.name)
    return replay(scenario.site, inputs.conditions, policy, start, inputs.end, known, progress=bar)


def _relative_error(model: Forecaster, truth: History, origins: pd.DatetimeIndex) -> float:
    """The mean absolute error over all leads, as a share of the mean absolute value."""
    forecasts = (model.predict(truth.until(origin)) for origin in origins)
    made = pd.concat([pd.Series(one.mean, one.times) for one in forecasts])
    actual = truth.target.reindex(made.index).to_numpy()
    return float(np.nansum(abs(made.to_numpy() - actual)) / max(np.nansum(abs(actual)), 1e-12))


def _add_errors(page: Report, errors: pd.DataFrame, sweep: ErrorSweep) -> None:
    page.section(
        "What forecast error costs",
        f"Receding-horizon control over at most the last {format_duration(sweep.last)} of the "
        f"test, on the {sweep.generator} error generator. It sees the future and spoils it on "
        "purpose, so these are not results of a real forecaster. One with the same mean error "
        "can cost far more, since it also misses spikes that are minutes away.",
    )
    measures = [column for column in errors if column.endswith("_error")]
    largest = errors[measures].iloc[-1].idxmax()
    curve = errors.set_index(errors[largest] * 100)[["above_bound"]]
    page.figure(
        "Cost against forecast error",
        charts.lines(
            curve.set_axis(["receding horizon"], axis=1),
            "Cost above perfect foresight ($)",
            f"Mean absolute {largest.replace('_', ' ')} (% of the mean)",
            markers=True,
        ),
        "Without any error some cost remains: the horizon is finite, and its far steps are long.",
    )
    formats = dict.fromkeys(measures, ".1%") | {"level": ".2f"}
    formats |= dict.fromkeys(["cost", "above_bound"], "z,.2f")
    caption = "A negative cost is revenue. The bound is perfect foresight's cost."
    page.table("errors", "Cost by error level ($)", errors, caption, formats)
    page.attach("errors", errors.assign(sees_future=True))
    page.summary["forecast_errors"] = {"sees_future": True, "levels": errors.to_dict("records")}
