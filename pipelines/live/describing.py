"""A decision in the terms of an inverter and of a person: one plain mode, and one sentence."""

import math
from datetime import tzinfo
from typing import NamedTuple

import pandas as pd

from dispatch.simulation.control import Setpoint
from pipelines.live.deciding import Decision
from pipelines.live.overrides import Mode

_IDLE_KW = 0.05
_LONGEST_SUMMARY = 250  # a state in Home Assistant holds 255 characters
_DOING = {
    Mode.SELF_CONSUME: "Covering the load and storing spare solar",
    Mode.HOLD: "Holding its charge",
    Mode.CHARGE: "Charging at {kw:,.1f} kW",
    Mode.EXPORT: "Discharging at {kw:,.1f} kW",
    Mode.CURTAIL: "Storing what solar it can and curtailing the rest",
}


class Command(NamedTuple):
    """A mode, and for `charge` and `export` its power, which is positive."""

    mode: Mode
    power_kw: float | None = None


def command_of(setpoint: Setpoint) -> Command:
    """The plain mode that comes nearest to a setpoint."""
    if setpoint.lowest_kw > _IDLE_KW:
        return Command(Mode.CHARGE, max(setpoint.lowest_kw, setpoint.battery_kw))
    if setpoint.highest_kw < -_IDLE_KW:
        return Command(Mode.EXPORT, -min(setpoint.highest_kw, setpoint.battery_kw))
    if setpoint.meter_floor_kw > -math.inf:
        return Command(Mode.CURTAIL)
    # A mode cannot leave only one direction open, so the expected power decides.
    is_free = setpoint.lowest_kw < -_IDLE_KW and setpoint.highest_kw > _IDLE_KW
    is_moving = abs(setpoint.battery_kw) > _IDLE_KW
    return Command(Mode.SELF_CONSUME if is_free or is_moving else Mode.HOLD)


def summary_of(decision: Decision, timezone: str | tzinfo, has_load: bool) -> str:
    """What the battery is doing and why."""
    command = command_of(decision.setpoint)
    doing = _DOING[command.mode].format(kw=command.power_kw)
    if command.mode is Mode.SELF_CONSUME and not has_load:
        doing = "Resting"
    if decision.override:
        why = f"you asked for that until {decision.override.until.tz_convert(timezone):%H:%M}"
    elif decision.fallback:
        doing, why = f"{doing} to be safe", decision.fallback
    elif decision.is_price_late:
        why = "the price is late"
    elif decision.plan.empty:
        why = "the policy expects that to cost least"
    else:
        why = _reason(command.mode, decision.plan, timezone)
    sentence = f"{doing}, because {why}"
    return sentence + "." if len(sentence) < _LONGEST_SUMMARY else sentence[:_LONGEST_SUMMARY] + "…"


def cents(price_per_kwh: float) -> str:
    return f"{price_per_kwh * 100:z,.0f} c/kWh"


def _reason(mode: Mode, plan: pd.DataFrame, timezone: str | tzinfo) -> str:
    """The price now, against the best one at which the plan later does the opposite."""
    now, later = plan.iloc[0], plan.iloc[1:]
    buying, selling = cents(now["buy_per_kwh"]), cents(now["sell_per_kwh"])
    # Stored energy earns the selling price when it is exported, and else saves the buying price.
    value = later["buy_per_kwh"].where(later["grid_kw"] > -_IDLE_KW, later["sell_per_kwh"])
    value = value[later["battery_kw"] < -_IDLE_KW]
    cost = later["sell_per_kwh"].where(later["grid_kw"] < _IDLE_KW, later["buy_per_kwh"])
    cost = cost[later["battery_kw"] > _IDLE_KW]

    def at(prices: pd.Series, row: object) -> str:
        return f"{cents(prices[row])} at {plan['time'][row].tz_convert(timezone):%H:%M}"

    if mode is Mode.CURTAIL:
        return f"exports earn {selling} now"
    if mode is Mode.EXPORT:
        refill = f", and it expects to refill for {at(cost, cost.idxmin())}" if len(cost) else ""
        return f"exports earn {selling} now{refill}"
    if mode is Mode.SELF_CONSUME:
        return f"power costs {buying} now, and exports earn {selling}"
    if len(value):
        worth = at(value, value.idxmax())
        return f"power costs {buying} now, and stored energy should be worth {worth}"
    if mode is Mode.HOLD and len(cost):
        return f"power costs {buying} now, and it expects to charge for {at(cost, cost.idxmin())}"
    return f"power costs {buying} now, and no later price is expected to be better"
