"""One call for the cheapest schedule, by whichever planner suits the site."""

from dataclasses import replace
from typing import Literal

import numpy as np

from dispatch.model.operation import SELF_CONSUMPTION, Flows, operate
from dispatch.model.physics import wear_cost
from dispatch.model.site import Site, SiteState
from dispatch.model.timetable import Timetable
from dispatch.planners.checks import PhysicsError, check_schedule
from dispatch.planners.dynamic import plan_by_value
from dispatch.planners.milp import plan_by_programme
from dispatch.planners.outlook import (
    AVAILABLE,
    BUY,
    HEAT,
    HOURS,
    LOAD,
    PV_OUTPUT,
    SELL,
    Ending,
    Outlook,
    Plan,
    Status,
)
from dispatch.solver.problem import SolveError
from feeders.errors import InputError


def plan(
    site: Site,
    outlook: Outlook,
    state: SiteState | None = None,
    ending: Ending | None = None,
    planner: Literal["auto", "value", "programme"] = "auto",
    time_limit_s: float = 60.0,
    gap: float = 1e-4,
) -> Plan:
    """The cheapest schedule for `outlook`, checked against the physics.

    The value-function kernel plans a site whose only choice is its battery's, and HiGHS any other,
    to within `gap` of the optimum. If HiGHS finds nothing in the time, the plan is self-consumption
    with any appliances at their habits, and its `status` says so.
    """
    state, ending, physics = state or site.initial_state, ending or Ending(), site.physics
    if site.battery:
        site.battery.require_linear()
    suits_kernel = site.battery and not (site.heat_store or site.appliances or outlook.demand)
    if planner == "value" and not suits_kernel:
        raise InputError(
            "the value planner needs a battery, no heat store, no appliances and no demand charge"
        )
    if suits_kernel and planner != "programme":
        schedule = plan_by_value(physics, outlook, float(state.battery_kwh), ending)
        check_schedule(physics, outlook, state, schedule)
        if _stays_in_first_blocks(outlook, schedule):
            return schedule
    try:
        schedule = plan_by_programme(site, outlook, state, ending, time_limit_s, gap)
        check_schedule(physics, outlook, state, schedule)
    except (SolveError, PhysicsError) as error:
        note = f"the solver failed ({error}), so self-consumption was used"
        return _safe_plan(site, outlook, state, ending, note)
    return schedule


def _stays_in_first_blocks(outlook: Outlook, schedule: Plan) -> bool:
    """If so, and no later block is cheaper, then ignoring the blocks lost nothing."""
    for rate in outlook.blocks:
        flow_kw = np.maximum(-schedule.grid_kw if rate.is_export else schedule.grid_kw, 0.0)
        if rate.rises_per_kwh.min() < 0 or rate.surcharge(flow_kw * outlook.hours).any():
            return False
    return True


def _safe_plan(site: Site, outlook: Outlook, state: SiteState, ending: Ending, note: str) -> Plan:
    physics = site.physics
    flows, stored = [], (float(state.battery_kwh), float(state.heat_kwh))
    steps = outlook.table[:, [LOAD, PV_OUTPUT, HEAT, HOURS, AVAILABLE]]
    habit_kw = np.empty((0, len(steps)))
    if site.appliances:
        timetable = Timetable.over(site.appliances, outlook.start, outlook.hours)
        habit_kw = timetable.habit_kw(outlook.hours, state.appliance_kwh)
    steps[:, 0] += habit_kw.sum(axis=0)
    for step in steps.tolist():
        flows.append(Flows(*operate(physics, SELF_CONSUMPTION, *stored, *step)))
        stored = flows[-1].energy_kwh, flows[-1].heat_kwh
    safe = Plan.of_flows(outlook.hours, np.array(flows), target_kwh=ending.battery_kwh)
    price = np.where(safe.grid_kw > 0, outlook.table[:, BUY], outlook.table[:, SELL])
    costs = safe.grid_kw * price * safe.hours + wear_cost(
        physics.battery, safe.battery_kw, safe.hours
    )
    return replace(
        safe, cost=float(costs.sum()), status=Status.FALLBACK, note=note, appliance_kw=habit_kw
    )
