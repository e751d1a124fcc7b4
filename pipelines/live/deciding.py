"""One interval's decision: the policy's own setpoint, or the safe rule and the reason for it."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dispatch.model.site import SiteState
from dispatch.policies.publishing import next_plan
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.simulator import Simulator
from feeders.clock import format_duration
from feeders.errors import InputError
from forecasting.forecast import Forecast
from pipelines.live.appliances import ApplianceProgress
from pipelines.live.connection import Reading
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.overrides import Override, override_in_force
from pipelines.live.saved import Models, State
from pipelines.live.settings import STEP
from pipelines.live.telemetry import read_equipment
from pipelines.terminal import describe_error

# Forecasters and policies read eight weeks at most, and of AEMO's forecasts only the latest.
_DAYS_READ = 60
_ISSUED_DAYS_READ = 2
_RECENT_DAYS = "recent-days"
_INTERVALS_A_DAY = pd.Timedelta(days=1) // STEP


@dataclass
class Decision:
    """Orders for one interval.

    Attributes:
        fallback: why the policy gave none, if it did not.
        price: the interval's price, if it has been published.
        is_price_late: the newest price that the policy acts on is missing.
        plan: what is expected over the horizon, starting with the setpoint.
        models: the name of the forecaster behind each of `forecasts`.
        inputs: what the forecasts drew on, beside each series' own past.
        newest: for each feed, the time up to which it is known.
    """

    setpoint: Setpoint = field(default_factory=Setpoint.self_consumption)
    fallback: str = ""
    override: Override | None = None
    price: float | None = None
    is_price_late: bool = False
    reading: Reading | None = None
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    models: dict[str, str] = field(default_factory=dict)
    plan: pd.DataFrame = field(default_factory=pd.DataFrame)
    inputs: list[str] = field(default_factory=list)
    newest: dict[str, pd.Timestamp] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def decide(deployed: DeployedSite, state: State, now: pd.Timestamp) -> Decision:
    """Move `state` on to the interval that holds `now`, and decide it. No fault escapes."""
    decision, interval, progress = Decision(), now.floor(STEP), ApplianceProgress()
    try:
        decision.override = override_in_force(deployed.live.out, now)
    except InputError as error:
        decision.notes.append(str(error))
    try:
        try:
            progress = ApplianceProgress.of(deployed, state, interval)
            conditions = _read_feeds(deployed, now, decision)
            state.stores = _estimated_state(Simulator(deployed.site, conditions), state)
        finally:
            decision.reading = reading = read_equipment(deployed.feed, deployed.site, now)
            decision.notes += reading.problems
            progress = progress.measured(reading.ev_soc)
            state.stores = state.stores._replace(appliance_kwh=progress.drawn_kwh)
            if reading.soc is not None:
                energy_kwh = reading.soc * deployed.site.physics.battery.capacity_kwh
                state.stores, state.measured_at = state.stores._replace(battery_kwh=energy_kwh), now
        _require_fresh(deployed, state, decision, now)
        _follow_policy(deployed, state, conditions, decision)
    except Exception as error:
        decision.setpoint, decision.fallback = Setpoint.self_consumption(), describe_error(error)
        if decision.override:
            decision.setpoint = decision.override.setpoint(deployed.site.physics)
    decision.setpoint = progress.allowed(decision.setpoint)
    state.interval, state.setpoint = interval, decision.setpoint
    return decision


def _read_feeds(deployed: DeployedSite, now: pd.Timestamp, decision: Decision) -> Conditions:
    """The series up to the start of the interval. Its price and their ages go in `decision`."""
    interval, days = now.floor(STEP), _DAYS_READ + pd.Timedelta(deployed.control.horizon).days
    dataset = deployed.feed.dataset(now, days, _ISSUED_DAYS_READ)
    conditions = deployed.conditions(dataset, interval)
    for name, history in conditions.histories.items():
        decision.newest[label(name)] = history.target.last_valid_index() + STEP
    if series := deployed.feed.price_series:
        price = dataset.series(series, STEP).get(interval, math.nan)
        if not math.isnan(price):
            decision.price, decision.newest["price"] = float(price), interval + STEP
        # A half-hourly price that is not known in advance comes only when its half hour ends.
        [track, *_] = dataset.matching(series) or dataset.tracks
        step = pd.Timedelta(seconds=int(track.seconds[-1]))
        due = interval + STEP if deployed.sees_price else interval.floor(step)
        decision.is_price_late = decision.newest["price"] < due
    return conditions


def _estimated_state(simulator: Simulator, state: State) -> SiteState:
    """The stores now, if the equipment obeyed the last setpoint and then the safe rule."""
    conditions, stores = simulator.conditions, state.stores
    stores = stores._replace(
        battery_kwh=min(stores.battery_kwh, simulator.physics.battery.capacity_kwh)
    )
    if state.interval is None:
        return stores
    first = (state.interval - conditions.index[0]) // STEP
    for position in range(max(first, 0), len(conditions.index)):
        setpoint = state.setpoint if position == first else Setpoint.self_consumption()
        stores = simulator.act(position, stores, setpoint, rest_in_gaps=False).state
    return stores


def _require_fresh(
    deployed: DeployedSite, state: State, decision: Decision, now: pd.Timestamp
) -> None:
    live = deployed.live
    for name, ended in decision.newest.items():
        if now.floor(STEP) - ended >= (live.stale_prices if name == "price" else live.stale_meter):
            raise InputError(f"the {name} data is stale: it ends at {ended.isoformat()}")
    is_blind = state.measured_at is None or now - state.measured_at > live.blind_for
    if is_blind and (live.soc or deployed.feed.is_given("soc")):
        raise InputError(f"no state of charge in the last {format_duration(live.blind_for)}")


def _follow_policy(
    deployed: DeployedSite, state: State, conditions: Conditions, decision: Decision
) -> None:
    models = Models.in_use(deployed.live.out)
    if models.identity not in deployed.identities:
        decision.notes.append("the scenario has changed, and the old models serve until the refit")
    named = [name for name in conditions.histories if deployed.named_model(name)]
    policy = deployed.new_policy({name: models.forecaster(name) for name in named}, may_fit=False)
    policy.memory = state.restore(models, deployed.identities)
    state.forget_policy()
    price = decision.price if deployed.sees_price else None
    if decision.is_price_late:
        decision.notes.append("the price is late, so the battery does not trade with the grid")
        if deployed.sees_price:
            # Guessing the price is another model's work, and only one is fitted.
            prices = conditions.histories["price"].target.dropna()
            price = float(prices.iloc[-_INTERVALS_A_DAY:].median())

    def overruled(setpoint: Setpoint) -> Setpoint:
        if not math.isfinite(setpoint.battery_kw) or np.isnan(setpoint.orders).any():
            raise InputError("the policy gave a setpoint that is not a number")
        if override := decision.override:
            ordered = override.setpoint(deployed.site.physics)
            return ordered._replace(
                heat_store_kw=setpoint.heat_store_kw, appliance_kw=setpoint.appliance_kw
            )
        return _without_trading(setpoint) if decision.is_price_late else setpoint

    held = math.ceil((decision.override.until - conditions.end) / STEP) if decision.override else 1
    planned = next_plan(
        deployed.site,
        conditions,
        policy,
        state.stores,
        price,
        models=models.forecasters,
        horizon=deployed.control.horizon,
        overrule=overruled,
        held_steps=held,
    )
    decision.setpoint, decision.fallback = planned.setpoint, planned.setpoint.note
    decision.forecasts, decision.plan = planned.forecasts, planned.plan
    if planned.note:
        decision.notes.append(f"there is no plan beyond this interval: {planned.note}")
    for name in planned.forecasts:
        model = models.forecasters.get(name)
        decision.models[name] = model.name if model else _RECENT_DAYS
    decision.inputs = models.inputs_used(conditions.histories)
    state.remember(policy, models, deployed.identities)


def _without_trading(setpoint: Setpoint) -> Setpoint:
    """The battery may still cover the load and store the sun, which is safe at any price."""
    return setpoint._replace(
        battery_kw=0.0,
        lowest_kw=min(setpoint.lowest_kw, 0.0),
        highest_kw=max(setpoint.highest_kw, 0.0),
    )
