"""One interval's decision: the policy's own setpoint, or the safe rule and the reason for it."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dispatch.model.operation import Flows, operate
from dispatch.model.site import SiteState
from dispatch.planners.marginal_value import open_ending
from dispatch.planners.outlook import HEAT, LOAD, PV_OUTPUT
from dispatch.planners.planning import plan
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.replaying import next_setpoint
from dispatch.simulation.simulator import Simulator
from feeders.clock import format_duration
from feeders.errors import InputError
from forecasting.forecast import Forecast
from pipelines.live.appliances import ApplianceProgress
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.saved import Models, State
from pipelines.live.settings import STEP, Live
from pipelines.live.telemetry import read_soc
from pipelines.terminal import describe_error

# Forecasters and policies read eight weeks at most, and of AEMO's forecasts only the latest.
_DAYS_READ = 60
_ISSUED_DAYS_READ = 0.25
_PLANNING_SECONDS = 5.0


@dataclass
class Decision:
    """Orders for one interval.

    Attributes:
        fallback: why the safe rule stands in for the policy, if it does.
        price: the interval's spot price, if it has been published.
        plan: what is expected over the horizon, starting with the setpoint.
    """

    setpoint: Setpoint = field(default_factory=Setpoint.self_consumption)
    fallback: str = ""
    price: float | None = None
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    plan: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)


def decide(deployed: DeployedSite, state: State, now: pd.Timestamp) -> Decision:
    """Move `state` on to the interval that holds `now`, and decide it. No fault escapes."""
    decision, interval, progress = Decision(), now.floor(STEP), ApplianceProgress()
    try:
        try:
            progress = ApplianceProgress.of(deployed, state, interval)
            days = _DAYS_READ + pd.Timedelta(deployed.control.horizon).days
            dataset = deployed.feed.dataset(now, days, _ISSUED_DAYS_READ)
            simulator = Simulator(deployed.site, deployed.conditions(dataset, interval))
            state.stores = _estimated_state(simulator, state)
        finally:
            state.stores = state.stores._replace(appliance_kwh=progress.drawn_kwh)
            _measure(deployed, state, now, decision.notes)
        if deployed.feed.with_price:
            price = dataset.series("price", STEP).get(interval, math.nan)
            decision.price = None if math.isnan(price) else float(price)
        _require_fresh(deployed.live, state, simulator.conditions, decision.price, now)
        _follow_policy(deployed, state, simulator, decision)
    except Exception as error:
        decision.setpoint, decision.fallback = Setpoint.self_consumption(), describe_error(error)
    decision.setpoint = progress.allowed(decision.setpoint)
    state.interval, state.setpoint = interval, decision.setpoint
    return decision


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


def _measure(deployed: DeployedSite, state: State, now: pd.Timestamp, notes: list[str]) -> None:
    try:
        energy_kwh = read_soc(deployed.live, now, deployed.site.physics.battery.capacity_kwh)
    except InputError as error:
        notes.append(f"the state of charge is estimated: {error}")
        return
    if energy_kwh is not None:
        state.stores, state.measured_at = state.stores._replace(battery_kwh=energy_kwh), now


def _require_fresh(
    live: Live, state: State, conditions: Conditions, price: float | None, now: pd.Timestamp
) -> None:
    for name, history in conditions.histories.items():
        ended = history.target.last_valid_index() + STEP
        limit = live.stale_prices if name == "price" else live.stale_meter
        if conditions.end - ended >= limit and not (name == "price" and price is not None):
            raise InputError(f"the {label(name)} data is stale: it ends at {ended.isoformat()}")
    if live.soc and (state.measured_at is None or now - state.measured_at > live.blind_for):
        raise InputError(f"no state of charge in the last {format_duration(live.blind_for)}")


def _follow_policy(
    deployed: DeployedSite, state: State, simulator: Simulator, decision: Decision
) -> None:
    conditions, models = simulator.conditions, Models.load(deployed)
    policy = deployed.new_policy(
        {name: models.fitted("policy", name) for name in deployed.control.models}, may_fit=False
    )
    policy.memory = state.restore(models)
    # Should the policy fail, its memory may be the cause, and the next cycle starts without it.
    state.learning = {key: kept for key, kept in state.learning.items() if key != "policy"}
    price = decision.price if deployed.sees_price else None
    if price is None and deployed.sees_price:
        # Guessing the price is another model's work, and only one is fitted.
        price = float(conditions.histories["price"].target.dropna().iloc[-1])
        decision.notes.append("this interval's price is late, so the last one stands in for it")
    setpoint = next_setpoint(deployed.site, conditions, policy, state.stores, price)
    if not math.isfinite(setpoint.battery_kw) or np.isnan(setpoint.orders).any():
        raise InputError("the policy gave a setpoint that is not a number")
    decision.setpoint, decision.fallback = setpoint, setpoint.note
    try:
        for name, history in conditions.histories.items():
            decision.forecasts[name] = models.fitted("published", name).predict(history)
        decision.plan = _plan(simulator, state.stores, decision)
    except Exception as error:  # the setpoint does not rest on these
        decision.notes.append(f"there is no plan beyond this interval: {describe_error(error)}")
    state.remember(policy, models)


def _plan(simulator: Simulator, stores: SiteState, decision: Decision) -> pd.DataFrame:
    """The setpoint, and after it the cheapest schedule if the forecasts' means come true."""
    means = {name: forecast.mean.copy() for name, forecast in decision.forecasts.items()}
    if decision.price is not None:
        means["price"][0] = decision.price
    times = next(iter(decision.forecasts.values())).times
    position, physics = len(simulator.conditions.index), simulator.physics
    load, sun, heat = simulator.outlook(position, len(times), means).table[
        0, [LOAD, PV_OUTPUT, HEAT]
    ]
    orders, hours = decision.setpoint.orders, simulator.hours
    appliance_kw, drawn_kwh = decision.setpoint.appliance_kw, stores.appliance_kwh
    if simulator.timetable:
        appliance_kw, drawn_kwh = simulator.timetable.run(position, drawn_kwh, appliance_kw)
    load += sum(appliance_kw)
    energies_kwh = stores.battery_kwh, stores.heat_kwh
    first = Flows._make(operate(physics, orders, *energies_kwh, load, sun, heat, hours, 1.0))
    later = {name: mean[1:] for name, mean in means.items()}
    outlook = simulator.outlook(position + 1, len(times) - 1, later)
    rest = plan(
        simulator.site,
        outlook,
        stores._replace(
            battery_kwh=first.energy_kwh, heat_kwh=first.heat_kwh, appliance_kwh=drawn_kwh
        ),
        open_ending(physics.battery, outlook.table),
        time_limit_s=_PLANNING_SECONDS,
    )
    columns = ["battery_kw", "energy_kwh", "grid_kw"]
    columns += ["heat_pump_kw"] if simulator.site.heat_pump else []
    flows = {name: np.append(getattr(first, name), getattr(rest, name)) for name in columns}
    if appliance_kw:
        flows["appliance_kw"] = np.append(sum(appliance_kw), rest.appliance_kw.sum(axis=0))
    return pd.DataFrame({"time": times, **means, **flows})
