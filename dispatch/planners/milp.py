"""The general planner: any site as a linear programme, with binaries only where they matter."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from numpy.typing import ArrayLike

from dispatch.model.devices import EnergyStore, StoreVariables
from dispatch.model.site import Site, SiteState
from dispatch.model.tariffs import BlockSteps, DemandSteps
from dispatch.model.timetable import Timetable
from dispatch.planners.outlook import (
    AVAILABLE,
    BUY,
    HEAT,
    IMPORT_CAP,
    LOAD,
    OVERLOAD_PER_KWH,
    PV_OUTPUT,
    SELL,
    SHORTFALL_PER_KWH,
    UNMET_HEAT_PER_KWH,
    Ending,
    Outlook,
    Plan,
    Status,
)
from dispatch.solver.problem import Expression, Problem, Solution
from feeders.arrays import Floats

_OUT_OF_TIME = "the solver's time ran out, so its best schedule so far was used"


@dataclass(frozen=True)
class SiteVariables:
    """A site in a programme. `bill` is already in the objective."""

    hours: Floats
    battery: StoreVariables
    heat_store: StoreVariables
    heat_pump_kw: Expression
    pv_kw: Expression
    grid_kw: Expression
    bill: Expression
    target_kwh: float
    appliance_kw: list[Expression]

    def plan(self, solution: Solution) -> Plan:
        energy_kwh = solution[self.battery.energy_kwh]
        return Plan(
            self.hours,
            solution[self.battery.power_kw],
            energy_kwh,
            solution[self.pv_kw],
            solution[self.grid_kw],
            solution[self.heat_pump_kw],
            solution[self.heat_store.power_kw],
            solution[self.heat_store.energy_kwh],
            float(solution[self.bill][0]),
            max(self.target_kwh - float(energy_kwh[-1]), 0.0),
            Status.OPTIMAL if solution.optimal else Status.TIME_LIMIT,
            "" if solution.optimal else _OUT_OF_TIME,
            np.reshape([solution[one] for one in self.appliance_kw], (-1, len(self.hours))),
        )


def add_site(
    problem: Problem,
    site: Site,
    outlook: Outlook,
    state: SiteState,
    ending: Ending,
    flexible_kw: Expression | None = None,
    most_flexible_kw: float = 0.0,
) -> SiteVariables:
    """Add a site's devices, meter and bill.

    `flexible_kw` is further load behind the meter that the caller has put in the problem; it
    stays within `most_flexible_kw` of zero.
    """
    table, hours, physics = outlook.table, outlook.hours, site.physics
    load, sun = table[:, LOAD], table[:, PV_OUTPUT]
    losses_pay = np.minimum(table[:, BUY], table[:, SELL]) < 0
    battery = _add_store(
        problem, site.battery, hours, state.battery_kwh, table[:, AVAILABLE], losses_pay
    )
    heat_store = _add_store(problem, site.heat_store, hours, state.heat_kwh, 1.0, losses_pay)
    heat_pump = _add_heat(problem, site, outlook, heat_store)
    needed_kw = load + np.minimum(table[:, HEAT] / physics.cop, physics.heat_pump_kw)
    pv = site.pv.add_to(problem, sun, needed_kw + physics.export_limit_kw)
    appliances = _add_appliances(problem, site, outlook, state, ending)
    appliances_kw = sum(one.power_kw for one in site.appliances)

    cap = np.minimum(table[:, IMPORT_CAP], physics.import_limit_kw)
    overload = problem.variables(
        len(hours), upper=np.maximum(needed_kw + appliances_kw - sun - cap, 0.0)
    )
    most_kw = load + physics.battery.charge_kw + physics.heat_pump_kw + most_flexible_kw
    most_kw += appliances_kw
    bought = problem.variables(len(hours), upper=most_kw)
    most_sold_kw = sun + physics.battery.discharge_kw + most_flexible_kw
    sold = problem.variables(len(hours), upper=np.minimum(most_sold_kw, physics.export_limit_kw))
    grid = sum(appliances, load + battery.power_kw + heat_pump - pv)
    if flexible_kw is not None:
        grid += flexible_kw
    problem.equal(bought - sold, grid)
    problem.at_most((bought - overload)[cap < most_kw], cap[cap < most_kw])
    inverted = table[:, SELL] > table[:, BUY]
    problem.exclusive(bought[inverted], sold[inverted], tempted=True)
    if outlook.blocks:  # a later block may invert the prices too
        problem.exclusive(bought[~inverted], sold[~inverted])

    bill = ((bought * table[:, BUY] - sold * table[:, SELL]) * hours).sum()
    peaks_kw = chain([state.peak_kw], state.other_peaks_kw, repeat(0.0))
    for demand, peak_kw in zip(outlook.demand_charges, peaks_kw, strict=False):
        bill += _demand_charge(problem, demand, hours, bought, peak_kw)
    for rate in outlook.blocks:
        flow, limit_kw = (sold, most_sold_kw) if rate.is_export else (bought, most_kw)
        bill += _block_surcharge(problem, rate, flow * hours, limit_kw * hours)
    problem.minimise(bill + (overload * hours).sum() * OVERLOAD_PER_KWH)
    problem.minimise(battery.energy_kwh[-1] * -ending.worth_per_kwh)
    for store, target_kwh in (battery, ending.battery_kwh), (heat_store, ending.heat_kwh):
        shortfall = problem.variables(1)
        problem.at_least(store.energy_kwh[-1] + shortfall, target_kwh)
        problem.minimise(shortfall * SHORTFALL_PER_KWH)
    for store, device in (battery, physics.battery), (heat_store, physics.heat_store):
        bill += (store.discharge_kw * hours).sum() * device.wear_cost_per_kwh
    return SiteVariables(
        hours, battery, heat_store, heat_pump, pv, grid, bill, ending.battery_kwh, appliances
    )


def plan_by_programme(
    site: Site,
    outlook: Outlook,
    state: SiteState,
    ending: Ending,
    time_limit_s: float,
    gap: float = 1e-4,
) -> Plan:
    """The cheapest schedule that HiGHS finds in the time; `SolveError` if it finds none."""
    problem = Problem()
    variables = add_site(problem, site, outlook, state, ending)
    return variables.plan(problem.solve(time_limit_s, gap))


def _add_store(
    problem: Problem,
    store: EnergyStore | None,
    hours: Floats,
    energy_kwh: float,
    available: ArrayLike,
    losses_pay: ArrayLike,
) -> StoreVariables:
    if store is None:
        nothing = Expression.of(np.zeros(len(hours)))
        return StoreVariables(nothing, nothing, nothing)
    return store.add_to(problem, hours, energy_kwh, available, losses_pay)


def _add_appliances(
    problem: Problem, site: Site, outlook: Outlook, state: SiteState, ending: Ending
) -> list[Expression]:
    if not site.appliances:
        return []
    timetable = Timetable.over(site.appliances, outlook.start, outlook.hours)
    powers = timetable.add_to(problem, outlook.hours, state.appliance_kwh)
    for power in powers:
        problem.minimise(power * (outlook.hours * -ending.work_per_kwh))
    return powers


def _add_heat(problem: Problem, site: Site, outlook: Outlook, store: StoreVariables) -> Expression:
    """The heat pump's electric power, which with the store meets the demand for heat."""
    if site.heat_pump is None:
        return Expression.of(np.zeros(len(outlook)))
    demand_kw, pump = outlook.table[:, HEAT], site.heat_pump
    power = pump.add_to(problem, len(outlook))
    beyond_pump_kw = np.maximum(demand_kw - pump.power_kw * pump.cop, 0.0)
    unmet = problem.variables(len(outlook), upper=beyond_pump_kw)
    problem.equal(power * pump.cop + unmet, store.power_kw + demand_kw)
    problem.minimise(unmet * outlook.hours * UNMET_HEAT_PER_KWH)
    return power


def _demand_charge(
    problem: Problem, demand: DemandSteps, hours: Floats, bought_kw: Expression, peak_kw: float
) -> Expression:
    """The charge on each month's peak; the first month has already reached `peak_kw`."""
    if not (inside := demand.half_hour >= 0).any():
        return Expression.of(0.0)
    months, first_step = np.unique(demand.month, return_index=True)
    peaks = problem.variables(len(months), lower=np.where(months == demand.month[0], peak_kw, 0))
    above_peak = (bought_kw - peaks[np.searchsorted(months, demand.month)]) * hours
    problem.at_most(above_peak[inside].sum_by(demand.half_hour[inside]), 0.0)
    return (peaks * demand.days[first_step] * demand.price_per_kw_day).sum()


def _block_surcharge(
    problem: Problem, rate: BlockSteps, energy_kwh: Expression, most_kwh: Floats
) -> Expression:
    """What each cycle's energy costs beyond its first block's price.

    A price that falls past an edge needs a binary for each cycle, which says that it was reached.
    """
    inside, surcharge = rate.share > 0, Expression.of(0.0)
    if not inside.any():
        return surcharge
    _, first_step, cycle = np.unique(
        rate.cycles.first[inside], return_index=True, return_inverse=True
    )
    counted_kwh = (energy_kwh * rate.share)[inside].sum_by(cycle)
    for edge_kwh, rise in zip(rate.edges_kwh, rate.rises_per_kwh, strict=True):
        edges_kwh, beyond_kwh = (
            edge_kwh * rate.scale[inside][first_step],
            problem.variables(len(first_step)),
        )
        if rise > 0:
            problem.at_least(beyond_kwh, counted_kwh - edges_kwh)
        else:
            reached = problem.binaries(len(first_step))
            problem.at_most(beyond_kwh, counted_kwh - reached * edges_kwh)
            problem.at_most(beyond_kwh, reached * np.bincount(cycle, most_kwh[inside]))
        surcharge += beyond_kwh.sum() * rise
    return surcharge
