"""What the home and grid-battery studies share: replay each policy, then price forecast error."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dispatch.conditions import Conditions
from dispatch.policies.catalog import make_policy
from dispatch.policies.protocol import Policy
from dispatch.replaying import replay
from dispatch.results import Result
from dispatch.site import Site
from dispatch.timeline import Timeline
from feeders.clock import count_steps, format_duration
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.errors import BlendedError, SmoothError
from forecasting.history import History
from forecasting.protocol import Forecaster
from forecasting.rippr.settings import RipprSettings
from pipelines.periods import PeriodScenario
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.dispatch import add_appliances, add_bills, add_earnings, add_operation
from pipelines.reports.formats import dollars
from pipelines.reports.inputs import add_notes
from pipelines.sites import Control, require_history
from pipelines.sources import Source
from pipelines.study import FilePath, Section, Span, Stage
from pipelines.terminal import progress
from pipelines.tuned import load_settings, settings_warnings

BOUND, BASELINE = "perfect-foresight", "no-battery"
_DAY = pd.Timedelta(days=1)


class ErrorSweep(Section):
    """Receding-horizon control on forecasts with a chosen error, over the end of the test.

    Attributes:
        generator: `blended` fades every series into its average day, and a level is the weight
            of the average at the last lead. `smooth` spoils load, PV and heat but not the price,
            and a level is the normalised RMSE.
        levels: empty to leave the sweep out.
    """

    generator: Literal["blended", "smooth"] = "blended"
    levels: tuple[Annotated[float, Field(ge=0, le=1)], ...] = (0.0, 0.25, 0.5, 0.75, 1.0)
    last: Span = 28 * _DAY

    def forecaster(self, truth: History, level: float) -> Forecaster:
        if self.generator == "smooth" and truth.kind != "price":
            return SmoothError(truth, level, strict=False)
        return BlendedError(truth, level if self.generator == "blended" else 0.0)


class SiteScenario(PeriodScenario):
    """`start` and `end` bound the test. By default it is the last year, less 28 days of history."""

    data: Source = Source()
    step: Span | None = None
    rippr: FilePath | None = None
    site: Site
    control: Control = Control()
    errors: ErrorSweep = ErrorSweep()

    @abstractmethod
    def conditions(self, dataset: Dataset) -> Conditions:
        """The series that the site meets."""

    @abstractmethod
    def heading(self, dataset: Dataset) -> str:
        """The report's title, if the scenario has none."""

    @property
    def caveats(self) -> list[str]:
        return []


@dataclass(frozen=True)
class Inputs:
    dataset: Dataset
    conditions: Conditions
    start: pd.Timestamp
    end: pd.Timestamp
    settings: RipprSettings


def ingest(scenario: SiteScenario) -> Inputs:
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
    Timeline(site, conditions)
    control.policy()
    count_steps(control.horizon, conditions.step, "control.horizon")
    span = conditions.span(scenario.start, scenario.end)
    first = span.start
    if scenario.start is None:
        day = _DAY // conditions.step
        first = max(min(28, len(span) // day // 3) * day, span.stop - 365 * day)
    start, end = (conditions.index[0] + at * conditions.step for at in (first, span.stop))
    for series, name in control.models.items():
        if series not in conditions.histories:
            raise InputError(f"control.models: this site has no {series} to forecast")
        require_history(name, conditions.histories[series], start, control.horizon)
    return Inputs(dataset, conditions, start, end, load_settings(scenario.rippr))


def dispatch(scenario: SiteScenario, inputs: Inputs) -> dict[str, Result]:
    names = dict.fromkeys([*scenario.control.policies, BASELINE, BOUND])
    policies = {name: scenario.control.policy(name, inputs.settings) for name in names}
    return {name: _replay(scenario, inputs, one, inputs.start) for name, one in policies.items()}


def price_errors(scenario: SiteScenario, inputs: Inputs) -> pd.DataFrame:
    """One row an error level: the error that it makes, and the cost that follows."""
    sweep, control, conditions = scenario.errors, scenario.control, inputs.conditions
    last = max(sweep.last // conditions.step, 1) * conditions.step
    start = max(inputs.start, inputs.end - last, conditions.index[0] + _DAY)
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
    scenario: SiteScenario, inputs: Inputs, results: dict[str, Result], errors: pd.DataFrame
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
    add_notes(page, dataset.notes)
    return page


def run(scenario: SiteScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    results = stage(dispatch, scenario, inputs)
    return stage(report, scenario, inputs, results, stage(price_errors, scenario, inputs))


def _equipment(site: Site) -> str:
    if site.battery is None:
        return ""
    return f" Battery: {site.battery.power_kw:,.10g} kW, {site.battery.capacity_kwh:,.10g} kWh."


def _replay(scenario: SiteScenario, inputs: Inputs, policy: Policy, start: pd.Timestamp) -> Result:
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
