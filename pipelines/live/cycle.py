"""The control loop: ingest, forecast, dispatch, publish."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from feeders.clock import parse_time
from pipelines.live.appliances import columns_of
from pipelines.live.deciding import Decision, decide
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.jobs import Outcome
from pipelines.live.publishing import publish
from pipelines.live.saved import State
from pipelines.live.settings import STEP
from pipelines.reports.builder import plain
from pipelines.terminal import describe_error

PLANS, SETPOINTS = "plans", "setpoints"
RECORDED = "battery_kwh", "heat_kwh", "peak_kw", "half_hour_kwh", "appliance_kwh"
"""The store's two tables of schedules."""


def run_cycle(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Publish orders for the interval that holds `now`, whatever else fails."""
    notes: list[str] = []
    state, live = State.load(deployed, notes), deployed.live
    if state.interval == now.floor(STEP) and state.document.get("status") == "ok":
        # A restart within an interval must not change orders that are being carried out.
        return _outcome(state.document, publish(live, state.document))
    notes += _problems_of(lambda: deployed.feed.update(now, wait=deployed.sees_price), "ingest")
    decision = decide(deployed, state, now)
    decision.notes[:0] = notes
    state.document = plain(_document(deployed, state, decision, now))
    problems = _problems_of(lambda: state.save(live.out), "saving the state")
    problems += publish(live, state.document)
    problems += _problems_of(lambda: _record(deployed, state, decision), "storing the plan")
    problems += [] if notes else _problems_of(deployed.feed.catch_up, "ingest")
    return _outcome(state.document, problems)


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
    numbers = decision.plan.select_dtypes("number").round(4) + 0.0
    return {
        "status": "fallback" if decision.fallback else "degraded" if decision.notes else "ok",
        "policy": "self-consumption" if decision.fallback else deployed.control.policies[0],
        "reason": decision.fallback or None,
        "notes": decision.notes + deployed.scenario.caveats,
        "synthetic": deployed.feed.synthetic,
        "issued": now.floor("s"),
        "start": start,
        "end": start + STEP,
        "expires": start + STEP + deployed.live.grace,
        "price_per_mwh": decision.price,
        "energy_kwh": energy_kwh,
        "soc": energy_kwh / deployed.site.physics.battery.capacity_kwh,
        "soc_source": "measured" if state.measured_at == now else "estimated",
        "setpoint": orders,
        "plan": decision.plan.assign(**numbers).to_dict("records"),
    }


def _record(deployed: DeployedSite, state: State, decision: Decision) -> None:
    store = deployed.feed.store
    row = decision.setpoint._asdict() | {f"start_{k}": getattr(state.stores, k) for k in RECORDED}
    del row["note"]
    for key in "appliance_kw", "start_appliance_kwh":
        row |= dict(zip(columns_of(key, deployed.site), row.pop(key), strict=False))
    row |= {"time": state.interval, "fallback": float(bool(decision.fallback))}
    store.add_schedule(pd.DataFrame([row]), row["time"], SETPOINTS)
    if len(decision.plan):
        store.add_schedule(decision.plan, row["time"], PLANS)
    for name, forecast in decision.forecasts.items():
        store.add_forecasts(forecast.to_frame(), label(name), deployed.model)


def _outcome(document: dict[str, Any], problems: list[str]) -> Outcome:
    start, price = parse_time(document["start"]), document["price_per_mwh"]
    parts = [
        f"{start:%H:%M} battery {document['setpoint']['battery_kw']:+z,.2f} kW, "
        f"{document['soc']:.0%} full ({document['soc_source']})"
        f"{'' if price is None else f', price {price:,.2f} $/MWh'}"
        f"{', synthetic' if document['synthetic'] else ''}",
        *([f"FALLBACK to self-consumption: {why}"] if (why := document["reason"]) else []),
        *document["notes"],
        *problems,
    ]
    return Outcome("; ".join(parts), degraded=len(parts) > 1)
