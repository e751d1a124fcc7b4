"""The one replay loop: any policy, against actual data, within the physics, and then settled."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from dispatch.model.operation import Flows
from dispatch.model.physics import energy_kept, power_to_gain, wear_cost
from dispatch.model.site import Site, SiteState
from dispatch.planners.checks import check_schedule
from dispatch.planners.outlook import Ending, Plan
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Foreseeing, Policy
from dispatch.simulation.results import Result
from dispatch.simulation.simulator import Simulator
from feeders.clock import Time
from feeders.errors import InputError


def replay(
    site: Site,
    conditions: Conditions,
    policy: Policy,
    start: Time | None = None,
    end: Time | None = None,
    current_price_known: bool = True,
    state: SiteState | None = None,
    final_kwh: float = 0.0,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Result:
    """Run `policy` from `start` up to `end`. Earlier data is its history.

    Args:
        state: where the stores start, such as the `final_state` of the window before.
        final_kwh: a soft target for the battery at `end`. Perfect foresight plans for it; any
            other policy is overruled just in time to reach it.
        progress: wraps the intervals, to show a progress bar.
    """
    if isinstance(policy, str):
        raise InputError(f"replay takes a policy: pass make_policy({policy!r})")
    simulator, span = Simulator(site, conditions), conditions.span(start, end)
    state = first_state = SiteState(*(state or site.initial_state)).in_floats()
    if planned := isinstance(policy, Foreseeing):
        policy.foresee(simulator, span, state, Ending(battery_kwh=final_kwh))
    prices = np.full(span.stop, np.nan)
    if current_price_known and "price" in conditions.histories:
        prices = conditions.histories["price"].target.reindex(conditions.index).to_numpy()
    flows, fallbacks = np.empty((len(span), len(Flows._fields))), Counter[str]()
    drawn_kw: list[float] = []
    for position in progress(span):
        setpoint = policy.decide(Moment(simulator, position, state, float(prices[position])))
        if setpoint.note:
            fallbacks[setpoint.note] += 1
        if final_kwh and not planned:
            setpoint = _ending_on(final_kwh, simulator, span.stop - position, state, setpoint)
        flows[position - span.start], state, appliance_kw = simulator.act(position, state, setpoint)
        drawn_kw += appliance_kw

    actual = simulator.actual(span.start, span.stop)
    by_appliance = np.reshape(drawn_kw, (len(span), len(site.appliances)))
    done = replace(Plan.of_flows(actual.hours, flows), appliance_kw=by_appliance.T)
    check_schedule(simulator.physics, actual, first_state, done)
    schedule = _schedule(simulator, span, flows)
    appliances = pd.DataFrame(by_appliance, schedule.index, [one.name for one in site.appliances])
    if site.appliances:
        schedule.insert(2, "appliance_kw", appliances.sum(axis=1))
    bill = simulator.billing.bill(span, schedule["grid_kw"])
    schedule["cost"] += bill.intervals.sum(axis=1)
    notes = [f"In {count:,} of the intervals {note}." for note, count in fallbacks.items()]
    notes += _warnings(simulator, span, schedule, state, final_kwh)
    known = current_price_known or planned
    return Result(
        policy.name,
        site,
        schedule,
        bill,
        known,
        policy.sees_future,
        state,
        tuple(notes),
        appliances,
        any(history.label.synthetic for history in conditions.histories.values()),
    )


def next_setpoint(
    site: Site,
    conditions: Conditions,
    policy: Policy,
    state: SiteState,
    price_per_mwh: float | None = None,
) -> Setpoint:
    """The setpoint for the interval that starts where the data ends, as `replay` would give it.

    `price_per_mwh` is that interval's spot price, if it is known.
    """
    simulator = Simulator(site, conditions)
    now = next_moment(simulator, state, price_per_mwh)
    return within_windows(simulator, now, policy.decide(now))


def next_moment(simulator: Simulator, state: SiteState, price_per_mwh: float | None) -> Moment:
    """The moment at which the data ends."""
    price = math.nan if price_per_mwh is None else float(price_per_mwh)
    return Moment(simulator, len(simulator.conditions.index), SiteState(*state).in_floats(), price)


def within_windows(simulator: Simulator, now: Moment, setpoint: Setpoint) -> Setpoint:
    """The setpoint, with the appliances' power as their windows and deadlines allow it."""
    if (timetable := simulator.timetable) is None:
        return setpoint
    allowed_kw, _ = timetable.run(now.position, now.state.appliance_kwh, setpoint.appliance_kw)
    return setpoint._replace(appliance_kw=allowed_kw)


def _ending_on(
    final_kwh: float, simulator: Simulator, steps_left: int, state: SiteState, setpoint: Setpoint
) -> Setpoint:
    """The setpoint, raised if the target would otherwise slip out of reach."""
    store, hours = simulator.physics.battery, simulator.hours
    # Half of the connection is left for the load.
    sure_kw = min(store.charge_kw, simulator.physics.import_limit_kw / 2)
    needed_kwh = final_kwh - 0.9 * sure_kw * store.charge_efficiency * hours * (steps_left - 1)
    if needed_kwh <= 0:
        return setpoint
    gain_kwh = needed_kwh - energy_kept(store, state.battery_kwh, hours)
    least_kw = float(power_to_gain(store, gain_kwh, hours))
    return setpoint._replace(
        lowest_kw=max(setpoint.lowest_kw, least_kw), highest_kw=max(setpoint.highest_kw, least_kw)
    )


def _schedule(simulator: Simulator, span: range, flows: np.ndarray) -> pd.DataFrame:
    """What happened, with only wear in `cost` so far."""
    conditions, physics, steps = (
        simulator.conditions,
        simulator.physics,
        slice(span.start, span.stop),
    )
    index, price = conditions.index[steps], conditions.histories.get("price")
    schedule = pd.DataFrame(flows, index, Flows._fields)
    given = {"heat_kw": "heat_kw", "sun_kw": "pv_kw", "load_kw": "load_kw"}
    for column, name in given.items():
        schedule.insert(0, column, conditions.values[name][steps])
    schedule.insert(0, "price", price.target.reindex(index) if price else np.nan)
    if "controlled_kw" in conditions.values:
        schedule["controlled_kw"] = conditions.values["controlled_kw"][steps]
    delivered_kw = schedule["heat_pump_kw"] * physics.cop - schedule["heat_store_kw"]
    schedule["unmet_heat_kw"] = (schedule["heat_kw"] - delivered_kw).round(9).clip(lower=0)
    schedule["cost"] = wear_cost(physics.battery, schedule["battery_kw"], simulator.hours)
    schedule["cost"] += wear_cost(physics.heat_store, schedule["heat_store_kw"], simulator.hours)
    return schedule


def _warnings(
    simulator: Simulator, span: range, schedule: pd.DataFrame, state: SiteState, final_kwh: float
) -> list[str]:
    notes = []
    if (missing := simulator.conditions.missing[span.start : span.stop]).any():
        notes.append(
            f"The data has no value for {missing.sum():,} of the intervals, first at "
            f"{schedule.index[missing.argmax()].isoformat()}. The battery rested in them, and "
            "any load was settled on earlier readings."
        )
    over_kw = schedule["grid_kw"] - simulator.physics.import_limit_kw
    if over_kw.max() > 1e-6:
        notes.append(
            f"The load exceeded the import limit in {(over_kw > 1e-6).sum():,} of the intervals, "
            f"most of all by {over_kw.max():.3g} kW at {over_kw.idxmax().isoformat()}."
        )
    if (unmet_kwh := schedule["unmet_heat_kw"].sum() * simulator.hours) > 1e-4:
        notes.append(f"{unmet_kwh:,.2f} kWh of the demand for heat went unmet.")
    if (shortfall_kwh := final_kwh - state.battery_kwh) > 1e-6:
        notes.append(f"The battery ended {shortfall_kwh:,.2f} kWh short of its target.")
    timetable = simulator.timetable
    if (
        timetable
        and (left_kwh := timetable.left_kwh(span.stop, state.appliance_kwh, new=False)) > 1e-4
    ):
        notes.append(f"{left_kwh:,.2f} kWh of appliances' work is due after the end, and unbilled.")
    return notes
