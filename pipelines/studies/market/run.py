"""The stages of the `market` study."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from dispatch.model.site import Site
from dispatch.policies.catalog import make_policy
from dispatch.policies.forecasts import default_model
from dispatch.policies.sharing import Precomputed, SharedForecasts
from dispatch.policies.valuing import ValuePolicy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.policy import Policy
from dispatch.simulation.replaying import replay
from dispatch.simulation.results import Result
from feeders.clock import count_steps, format_amount, format_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from forecasting.evaluation.backtesting import backtest, origins_between
from forecasting.history import History, history_of
from forecasting.protocol import Forecaster
from forecasting.rippr.settings import RipprSettings
from forecasting.rolling import Rolling
from pipelines.reports.builder import Report
from pipelines.reports.dispatch import add_earnings, add_operation
from pipelines.reports.forecasts import add_backtests
from pipelines.reports.inputs import add_notes
from pipelines.reports.rippr import add_modes
from pipelines.scenario.rippr_settings import load_settings
from pipelines.scenario.sites import require_history
from pipelines.scenario.study import Stage, Study
from pipelines.studies.market.settings import DAY, MarketScenario
from pipelines.terminal import progress

_TRAINING = 28 * DAY
_LONGEST_TEST = 365 * DAY


@dataclass(frozen=True)
class MarketInputs:
    dataset: Dataset
    prices: History
    start: pd.Timestamp
    end: pd.Timestamp
    settings: RipprSettings


class Walk(NamedTuple):
    """A model's backtest, if it is to have one, and the results of the policies that act on it."""

    table: pd.DataFrame | None
    results: dict[str, Result]


class Trader(NamedTuple):
    """A policy, the price model that it acts on if any, and how often it asks that model."""

    label: str
    policy: Policy
    model: str
    renewal: pd.Timedelta

    @property
    def job(self) -> str:
        return self.model or self.label


def ingest(scenario: MarketScenario) -> MarketInputs:
    """Read the prices, choose the test period, and refuse whatever a later stage would."""
    dataset, plan = scenario.data.load(), scenario.forecast
    prices = history_of(dataset, "price", scenario.step)
    if not (plan.models and scenario.dispatch.policies):
        raise InputError("forecast.models and dispatch.policies each need at least one name")
    for name in scenario.dispatch.policies:
        make_policy(name)
    count_steps(scenario.dispatch.refresh, prices.step, "dispatch.refresh")
    models = [make_forecaster(name) for name in (*plan.models, scenario.dispatch.model)]
    needed = max(model.needs(prices.step, plan.horizon) for model in models)
    end = parse_time(scenario.end) if scenario.end else prices.origin
    start = parse_time(scenario.start) if scenario.start else _default_start(prices, end, needed)
    if (last := max(start, end)) > prices.origin:
        raise InputError(
            f"the prices end at {prices.origin.isoformat()}, before {last.isoformat()}"
        )
    for model in models:
        require_history(model.name, prices, start, plan.horizon)
    origins_between([prices], start, end, plan.every, plan.horizon)
    for model in models:  # gaps may leave too little as well
        model.require_history(prices.until(start), plan.horizon)
    return MarketInputs(dataset, prices, start, end, load_settings(scenario.rippr))


def forecast_and_trade(scenario: MarketScenario, inputs: MarketInputs, name: str) -> Walk:
    """Walk the model `name` through the test once, for its backtest and for its policies.

    A policy that acts on no model is a job of its own, under its label.
    """
    table, shared = None, SharedForecasts()
    if name in scenario.forecast.models:
        table, shared = backtest_of(name, scenario, inputs)
    traders = [one for one in _traders(scenario, inputs, shared) if one.job == name]
    return Walk(table, {one.label: _replay(scenario, inputs, one) for one in traders})


def backtest_of(
    name: str, scenario: MarketScenario, inputs: MarketInputs
) -> tuple[pd.DataFrame, SharedForecasts]:
    """One model's backtest, and its forecasts from every origin at which a policy will ask."""
    plan, prices = scenario.forecast, inputs.prices
    model: Forecaster = make_forecaster(name, inputs.settings)
    bar, shared = partial(progress, description=name), SharedForecasts()
    renewals = [one.renewal for one in _traders(scenario, inputs) if one.model == name]
    if renewals:
        spacings = {plan.every, *(one.ceil(prices.step) for one in renewals)}
        origins = {
            origin
            for every in spacings
            for origin in origins_between([prices], inputs.start, inputs.end, every, plan.horizon)
        }
        rolling = Rolling(model, plan.horizon, plan.refit_every)
        model = Precomputed.of("price", rolling, prices, bar(sorted(origins)))
        shared = model.shared
    table = backtest(
        model,
        prices,
        horizon=plan.horizon,
        every=plan.every,
        start=inputs.start,
        end=inputs.end,
        refit_every=plan.refit_every,
        progress=iter if renewals else bar,
    )
    return table, shared


def dispatch(
    scenario: MarketScenario, inputs: MarketInputs, walks: dict[str, Walk]
) -> dict[str, Result]:
    """Every policy's result, in the scenario's order."""
    return {one.label: walks[one.job].results[one.label] for one in _traders(scenario, inputs)}


def _replay(scenario: MarketScenario, inputs: MarketInputs, trader: Trader) -> Result:
    return replay(
        Site(battery=scenario.battery),
        Conditions(price=inputs.prices),
        trader.policy,
        inputs.start,
        inputs.end,
        current_price_known=scenario.dispatch.current_price == "known",
        progress=partial(progress, description=trader.label),
    )


def _traders(
    scenario: MarketScenario, inputs: MarketInputs, shared: SharedForecasts | None = None
) -> Iterator[Trader]:
    trading, horizon = scenario.dispatch, scenario.forecast.horizon
    for name in dict.fromkeys([*trading.policies, "perfect-foresight"]):
        label, model, models = name, "", {}
        if name in ("receding-horizon", "sampled-paths"):
            label, model = f"{name} on {trading.model}", trading.model
            models = {"price": make_forecaster(model, inputs.settings)}
        policy = make_policy(name, models, horizon, trading.refresh, shared=shared)
        renewal = trading.refresh
        if isinstance(policy, ValuePolicy) and policy.picks_models:
            model = default_model(inputs.prices.input_names, is_home=False) or ""
            renewal = pd.Timedelta(hours=policy.forecasts.renewal_hours("price"))
        yield Trader(label, policy, model, renewal)


def _default_start(prices: History, end: pd.Timestamp, needed: pd.Timedelta) -> pd.Timestamp:
    held = end - prices.start
    if held < needed + DAY:
        raise InputError(
            f"too little history: the job needs {format_duration(needed + DAY)} of prices, "
            f"{format_duration(needed)} to learn from and a day to test on, and there is "
            f"{format_amount(held)}"
        )
    training = max(needed, min(_TRAINING, (held * 2 / 3).floor("D")))
    return max(prices.start + training, end - _LONGEST_TEST)


def report(
    scenario: MarketScenario,
    inputs: MarketInputs,
    tables: dict[str, pd.DataFrame],
    results: dict[str, Result],
) -> Report:
    dataset, prices, battery = inputs.dataset, inputs.prices, scenario.battery
    where = dataset.region or ("Synthetic market" if dataset.synthetic else "Spot price")
    page = Report(
        scenario.title or f"{where}: price forecasts and battery dispatch",
        f"Tested from {inputs.start:%Y-%m-%d} to {inputs.end:%Y-%m-%d}, on a step of "
        f"{format_duration(prices.step)}.{' Prices and demand: AEMO.' if dataset.region else ''}",
        dataset.synthetic,
        {"region": dataset.region, "start": inputs.start, "end": inputs.end, "step": prices.step},
    )
    if warning := inputs.settings.look_ahead_warning(inputs.start):
        page.warning(warning)
    add_backtests(page, tables, prices.step, "$/MWh")
    page.attach("forecasts", next(iter(tables.values())))
    add_modes(page, prices.until(inputs.end), inputs.settings)
    page.section(
        "Battery",
        f"{battery.power_kw:,.10g} kW and {battery.capacity_kwh:,.10g} kWh, "
        "trading on the spot price.",
    )
    bound = results["perfect-foresight"]
    policies = {name: result for name, result in results.items() if result is not bound}
    add_earnings(page, policies or results, bound)
    add_operation(page, next(iter(results.values())), bound)
    page.summary["inputs"] = prices.input_names
    add_notes(page, dataset.notes)
    return page


def run(scenario: MarketScenario, stage: Stage) -> Report:
    inputs = stage(ingest, scenario)
    # Models that policies act on take longest, so they go to the two ends of the queue.
    acted_on = [one.model for one in _traders(scenario, inputs) if one.model]
    names = [*scenario.forecast.models, *(one.job for one in _traders(scenario, inputs))]
    names = [*acted_on[:1], *(name for name in names if name not in acted_on), *acted_on[1:]]
    jobs = {name: (scenario, inputs, name) for name in names}
    walks = stage.each(forecast_and_trade, jobs, (inputs.end - inputs.start) // inputs.prices.step)
    results = stage(dispatch, scenario, inputs, walks)
    tables = {name: walks[name].table for name in scenario.forecast.models}
    return stage(report, scenario, inputs, tables, results)


STUDY = Study(MarketScenario, run, check=ingest)
