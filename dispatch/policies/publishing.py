"""The next setpoint together with a plan for the hours after it, both from the same forecasts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.operation import Flows, operate
from dispatch.model.site import Site, SiteState
from dispatch.planners.marginal_value import open_ending
from dispatch.planners.outlook import BUY, HEAT, LOAD, PV_OUTPUT, SELL
from dispatch.planners.planning import plan
from dispatch.policies.forecasts import SiteForecasts, corrected
from dispatch.policies.valuing import ValuePolicy, checked_hours
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, Policy
from dispatch.simulation.replaying import next_moment, within_windows
from dispatch.simulation.simulator import Simulator
from feeders.arrays import Floats
from feeders.clock import Duration
from feeders.errors import InputError
from forecasting.forecast import Forecast
from forecasting.protocol import Forecaster

_PLANNING_SECONDS = 5.0


class PlannedSetpoint(NamedTuple):
    """Orders for the next interval, and what is expected after it.

    Attributes:
        forecasts: by series, the very ones that the policy acted on. Each starts at its last
            renewal, so it may be some intervals old.
        plan: one row an interval: the forecasts' means, with the price moved by its latest error;
            the setpoint; and after it the cheapest schedule if those means come true.
        note: why there is no plan, if there is none.
    """

    setpoint: Setpoint
    forecasts: dict[str, Forecast]
    plan: pd.DataFrame
    note: str = ""


def next_plan(
    site: Site,
    conditions: Conditions,
    policy: Policy,
    state: SiteState,
    price_per_mwh: float | None = None,
    *,
    models: Mapping[str, Forecaster] | None = None,
    horizon: Duration = "24h",
    overrule: Callable[[Setpoint], Setpoint] | None = None,
    held_steps: int = 1,
) -> PlannedSetpoint:
    """What `next_setpoint` gives, with the plan that goes with it.

    Args:
        models, horizon: fitted forecasters to plan on, if the policy is a rule and has none.
        overrule: changes the policy's setpoint before the plan is made.
        held_steps: for how many intervals of the plan that setpoint holds.
    """
    simulator = Simulator(site, conditions)
    now = next_moment(simulator, state, price_per_mwh)
    setpoint = policy.decide(now)
    setpoint = within_windows(simulator, now, overrule(setpoint) if overrule else setpoint)
    if now.position < now.steps_per_day:
        return PlannedSetpoint(setpoint, {}, pd.DataFrame(), "there is less than a day of history")
    memory: Memory = {}
    if isinstance(policy, ValuePolicy):
        source, memory = policy.forecasts, policy.memory
    else:
        source = SiteForecasts(models or {}, *checked_hours(horizon, now.step), may_fit=False)
    forecasts: dict[str, Forecast] = {}
    try:
        for name, history in conditions.histories.items():
            forecasts[name] = replace(source.forecast(now, name, memory), label=history.label)
        table = _plan(simulator, now, _means(now, source, memory), setpoint, held_steps)
    except (InputError, ArithmeticError) as error:
        return PlannedSetpoint(setpoint, forecasts, pd.DataFrame(), str(error))
    unforecast = [name for name in now.uncertain if name not in forecasts]
    return PlannedSetpoint(setpoint, forecasts, table.drop(columns=unforecast))


def _means(now: Moment, source: SiteForecasts, memory: Memory) -> dict[str, Floats]:
    means = source.expected(now, now.steps_in(source.horizon_hours), memory)
    if "price" in means:
        held = source.latest(now, "price", memory)
        seen = held.forecast(now).mean[: held.age] if held else np.empty(0)
        means["price"] = corrected(now, np.append(seen, means["price"]), len(seen))
        if now.price_known:
            means["price"][0] = now.price  # to the last digit
    return means


def _plan(
    simulator: Simulator, now: Moment, means: dict[str, Floats], setpoint: Setpoint, held_steps: int
) -> pd.DataFrame:
    count = len(next(iter(means.values())))
    table, held_steps = now.outlook(count, means).table, min(max(held_steps, 1), count)
    state, rows = now.state, []
    for step, expected in enumerate(table[:held_steps, [LOAD, PV_OUTPUT, HEAT]].tolist()):
        load_kw, sun_kw, heat_kw = expected
        each_kw, drawn_kwh = setpoint.appliance_kw, state.appliance_kwh
        if simulator.timetable:
            each_kw, drawn_kwh = simulator.timetable.run(now.position + step, drawn_kwh, each_kw)
        stored_kwh, given_kw = (
            (state.battery_kwh, state.heat_kwh),
            (load_kw + sum(each_kw), sun_kw, heat_kw),
        )
        flows = Flows._make(
            operate(now.physics, setpoint.orders, *stored_kwh, *given_kw, now.hours, 1.0)
        )
        state = state._replace(
            battery_kwh=flows.energy_kwh, heat_kwh=flows.heat_kwh, appliance_kwh=drawn_kwh
        )
        rows.append(flows._asdict() | {"appliance_kw": sum(each_kw)})
    columns = ["battery_kw", "energy_kwh", "grid_kw"]
    columns += ["heat_pump_kw"] * bool(now.site.heat_pump)
    columns += ["appliance_kw"] * bool(now.site.appliances)
    planned = {name: np.array([row[name] for row in rows]) for name in columns}
    if held_steps < count:
        later = {name: mean[held_steps:] for name, mean in means.items()}
        outlook = simulator.outlook(now.position + held_steps, count - held_steps, later, now.rates)
        ending = open_ending(now.physics.battery, outlook.table)
        rest = plan(now.site, outlook, state, ending, time_limit_s=_PLANNING_SECONDS)
        for name in columns:
            more = rest.appliance_kw.sum(axis=0) if name == "appliance_kw" else getattr(rest, name)
            planned[name] = np.append(planned[name], more)
    times = pd.date_range(now.time, periods=count, freq=now.step)
    prices = {"buy_per_kwh": table[:, BUY], "sell_per_kwh": table[:, SELL]}
    return pd.DataFrame({"time": times, **means, **planned, **prices})
