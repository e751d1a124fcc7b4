"""One turn of the control loop: ingest, forecast, dispatch, publish."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from feeders.clock import MARKET_TZ, parse_time
from feeders.errors import InputError
from pipelines.live.connection import without_secrets
from pipelines.live.deciding import Decision, decide
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.describing import command_of, summary_of
from pipelines.live.jobs import Outcome
from pipelines.live.overrides import override_in_force
from pipelines.live.publishing import publish, write_document
from pipelines.live.records import is_plan_due, record
from pipelines.live.saved import State
from pipelines.live.savings import savings_so_far
from pipelines.live.settings import STEP
from pipelines.reports.builder import plain
from pipelines.terminal import describe_error


def run_cycle(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Publish orders for the interval that holds `now`, whatever else fails."""
    notes, live = list(deployed.notes), deployed.live
    state = State.load(live.out, deployed.site, notes)
    if not notes and _orders_stand(deployed, state, now):
        return _report(deployed, state, now, _publish_plan(deployed, state.document))
    ingest = _problems_of(lambda: deployed.feed.update(now, wait=deployed.sees_price), "ingest")
    decision = decide(deployed, state, now)
    decision.notes[:0] = notes + ingest
    kept_before = state.kept_at
    if is_plan_due(live, state, decision):
        state.kept_at = state.interval
    state.document = _document(deployed, state, decision, now)
    state.seen = _seen(state, decision)
    problems = _problems_of(lambda: state.save(live.out), "saving the state")
    problems += _publish_plan(deployed, state.document)
    problems += _problems_of(lambda: record(deployed, state, decision, kept_before), "the store")
    problems += [] if ingest else _problems_of(deployed.feed.catch_up, "ingest")
    return _report(deployed, state, now, problems)


def fall_back(deployed: DeployedSite, now: pd.Timestamp, reason: str) -> Outcome:
    """Publish the safe rule for a cycle that could not, touching neither the store nor a model."""
    state = State.load(deployed.live.out, deployed.site, [])
    state.document = _document(deployed, state, Decision(fallback=reason), now)
    return _report(deployed, state, now, _publish_plan(deployed, state.document), savings=False)


def _orders_stand(deployed: DeployedSite, state: State, now: pd.Timestamp) -> bool:
    """A restart within an interval must not change sound orders that are being carried out."""
    if state.interval != now.floor(STEP) or state.document.get("status") != "ok":
        return False
    try:
        override = override_in_force(deployed.live.out, now)
        is_same = state.document.get("override") == (override and override.as_json())
        return is_same and "summary" in state.document and state.is_for(deployed.identities)
    except InputError:
        return False


def _problems_of(work: Callable[[], list[str] | None], what: str) -> list[str]:
    try:
        return work() or []
    except Exception as error:
        return [f"{what} failed: {describe_error(error)}"]


def _document(
    deployed: DeployedSite, state: State, decision: Decision, now: pd.Timestamp
) -> dict[str, Any]:
    start, setpoint, energy_kwh = now.floor(STEP), decision.setpoint, state.stores.battery_kwh
    orders = setpoint._asdict() | {"pv_off": setpoint.meter_floor_kw == math.inf}
    del orders["note"], orders["appliance_kw"]
    if state.appliances:
        orders["appliance_kw"] = dict(zip(state.appliances, setpoint.appliance_kw, strict=False))
    command, rows, hide = command_of(setpoint), _rows(decision.plan), deployed.feed.connections
    decision.fallback = without_secrets(decision.fallback, hide)
    policy = "self-consumption" if decision.fallback else deployed.control.policies[0]
    prices = rows[0] if rows and not decision.is_price_late else {}
    document: dict[str, Any] = plain(
        {
            "status": "fallback" if decision.fallback else "degraded" if decision.notes else "ok",
            "policy": "override" if decision.override else policy,
            "reason": decision.fallback or None,
            "summary": summary_of(decision, deployed.timezone, deployed.has_load),
            "notes": [without_secrets(note, hide) for note in decision.notes] + deployed.caveats,
            "synthetic": deployed.feed.synthetic,
            "models": {label(series): name for series, name in decision.models.items()},
            "inputs": decision.inputs,
            "issued": now.floor("s"),
            "start": start,
            "end": start + STEP,
            "expires": start + STEP + deployed.live.grace,
            "timezone": zone if isinstance(zone := deployed.timezone, str) else None,
            "price_per_mwh": decision.price,
            "buy_per_kwh": prices.get("buy_per_kwh"),
            "sell_per_kwh": prices.get("sell_per_kwh"),
            "energy_kwh": energy_kwh,
            "capacity_kwh": deployed.site.physics.battery.capacity_kwh,
            "soc": energy_kwh / deployed.site.physics.battery.capacity_kwh,
            "soc_source": "measured" if state.measured_at == now else "estimated",
            "mode": command.mode.value,
            "mode_kw": command.power_kw,
            "override": decision.override and decision.override.as_json(),
            "setpoint": orders,
        }
    )
    return document | {"plan": rows}


def _rows(plan: pd.DataFrame) -> list[dict[str, Any]]:
    """A plan's rows as JSON values."""
    if plan.empty:
        return []
    numbers = plan.drop(columns="time")
    values = numbers.to_numpy(float).round(4) + 0.0
    cells = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return [
        {"time": time.isoformat(), **dict(zip(numbers.columns, row, strict=True))}
        for time, row in zip(plan["time"].dt.tz_convert(MARKET_TZ), cells, strict=True)
    ]


def _seen(state: State, decision: Decision) -> dict[str, Any]:
    """The feeds' ages and the equipment's readings. A feed that could not be read keeps its age."""
    feeds = state.seen.get("feeds", {}) if decision.fallback else {}
    feeds |= decision.newest | ({"charge": state.measured_at} if state.measured_at else {})
    quantities = ("soc", "battery_kw", "load_kw", "pv_kw")
    reading = {name: getattr(decision.reading, name, None) for name in quantities}
    is_read = any(value is not None for value in reading.values())
    return dict(plain({"feeds": feeds, "reading": reading if is_read else None}))


def _publish_plan(deployed: DeployedSite, plan: dict[str, Any]) -> list[str]:
    """If the plan does not reach everyone, the file says so."""
    if problems := publish(deployed.live, plan, "plan", deployed.feed.connections):
        marked = {"status": _status(plan, problems), "notes": plan["notes"] + problems}
        write_document(deployed.live, plan | marked, "plan")
    return problems


def _status(plan: dict[str, Any], problems: list[str]) -> str:
    return "degraded" if problems and plan["status"] == "ok" else str(plan["status"])


def _report(
    deployed: DeployedSite,
    state: State,
    now: pd.Timestamp,
    problems: list[str],
    savings: bool = True,
) -> Outcome:
    """Publish the status, and word the same for the log."""
    plan, connections = state.document, deployed.feed.connections
    problems = [without_secrets(problem, connections) for problem in problems]
    faults = [note for note in plan["notes"] if note not in deployed.caveats] + problems
    status = {key: plan[key] for key in ("issued", "expires", "summary", "synthetic")} | {
        "status": _status(plan, problems),
        "problems": [*filter(None, [plan["reason"]]), *faults],
        "feeds": state.seen.get("feeds", {}),
        "reading": state.seen.get("reading"),
        "savings": savings_so_far(deployed, now) if savings else None,
    }
    undelivered = publish(deployed.live, status, "status", connections, to_webhook=False)
    start, price = parse_time(plan["start"]), plan["price_per_mwh"]
    parts = [
        f"{start:%H:%M} battery {plan['setpoint']['battery_kw']:+z,.2f} kW, "
        f"{plan['soc']:.0%} full ({plan['soc_source']})"
        f"{'' if price is None else f', price {price:,.2f} $/MWh'}"
        f"{', synthetic' if plan['synthetic'] else ''}",
        *([f"override: {plan['mode']}"] if plan["override"] else []),
        *([f"FALLBACK to {plan['policy']}: {plan['reason']}"] if plan["reason"] else []),
        *plan["notes"],
        *problems,
        *([] if problems else undelivered),
    ]
    is_degraded = status["status"] != "ok" or bool(undelivered)
    return Outcome("; ".join(parts), degraded=is_degraded, fallback=bool(plan["reason"]))
