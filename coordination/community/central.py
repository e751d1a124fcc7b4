"""The central reference: one quadratic programme with every home's devices in it."""

import numpy as np

from coordination.community.model import Tomorrow
from dispatch.model.devices import PV, StoreVariables
from dispatch.model.physics import energy_after, power_range, power_to_gain
from dispatch.planners.proximal import ProximalSchedule
from dispatch.solver.problem import Expression, Solution
from dispatch.solver.quadratic import QuadraticProblem
from feeders.arrays import Floats

_SOME_KW = 1e-4
_TIME_LIMIT_S = 600.0


def plan_centrally(tomorrow: Tomorrow) -> tuple[ProximalSchedule, float]:
    """The least of all bills plus the weighted squared flow, whatever the homes' willingness, and
    a cost that no plan can beat.

    That bound lets a battery run both ways at once. Where one does, it is held to the direction in
    which its energy moved, and the programme is solved again.
    """
    problem, community, steps = QuadraticProblem(), tomorrow.community, len(tomorrow.times)
    stores, outputs, meters = zip(
        *(_add_home(problem, tomorrow, row) for row in range(len(community.homes))), strict=True
    )
    total_kw, together = problem.variables(steps, -np.inf), Expression.of(np.zeros(steps))
    problem.equal(total_kw, sum(meters, together))
    problem.minimise_squares(total_kw, community.smoothing_weight * tomorrow.hours)
    solution = bound = problem.solve(_TIME_LIMIT_S)
    if any(
        np.minimum(solution[s.charge_kw], solution[s.discharge_kw]).max() > _SOME_KW for s in stores
    ):
        for store, gaining in zip(
            stores, _gains_kwh(tomorrow, stores, solution) >= -_SOME_KW, strict=True
        ):
            problem.equal(store.discharge_kw[gaining], 0.0)
            problem.equal(store.charge_kw[~gaining], 0.0)
        solution = problem.solve(_TIME_LIMIT_S)
    curtailed_kw = (tomorrow.pv_kw - np.array([solution[x] for x in outputs])).clip(
        0, tomorrow.curtailable_kw
    )
    battery_kw, energy_kwh = _followed(tomorrow, _gains_kwh(tomorrow, stores, solution))
    meter_kw = tomorrow.net_kw + battery_kw + curtailed_kw
    return ProximalSchedule(meter_kw, battery_kw, curtailed_kw, energy_kwh), bound.cost


def _add_home(
    problem: QuadraticProblem, tomorrow: Tomorrow, row: int
) -> tuple[StoreVariables, Expression, Expression]:
    steps = len(tomorrow.times)
    store = StoreVariables(*[Expression.of(np.zeros(steps))] * 3)
    if battery := tomorrow.community.batteries[row]:
        store = battery.add_to(problem, np.full(steps, tomorrow.hours), tomorrow.start_kwh[row])
        problem.between(store.energy_kwh, tomorrow.lowest_kwh[row], tomorrow.highest_kwh[row])
    output_kw = PV(curtailable=tomorrow.community.curtails).add_to(problem, tomorrow.pv_kw[row])
    meter_kw, bought_kw = (
        store.power_kw - output_kw + tomorrow.load_kw[row],
        problem.variables(steps),
    )
    problem.at_least(bought_kw, meter_kw)
    margin = tomorrow.buy_per_kwh - tomorrow.sell_per_kwh
    problem.minimise((meter_kw * tomorrow.sell_per_kwh + bought_kw * margin) * tomorrow.hours)
    return store, output_kw, meter_kw


def _gains_kwh(
    tomorrow: Tomorrow, stores: tuple[StoreVariables, ...], solution: Solution
) -> Floats:
    fleet = tomorrow.community.fleet
    charged = np.array([solution[x.charge_kw] for x in stores]) * fleet.charge_efficiency[:, None]
    given = (
        np.array([solution[x.discharge_kw] for x in stores]) / fleet.discharge_efficiency[:, None]
    )
    return np.asarray((charged - given) * tomorrow.hours)


def _followed(tomorrow: Tomorrow, gains_kwh: Floats) -> tuple[Floats, Floats]:
    """Power and energy under the exact physics, free of the solver's tolerances."""
    fleet, hours, energy_kwh = tomorrow.community.fleet, tomorrow.hours, tomorrow.start_kwh
    powers, energies = [], []
    for gain_kwh in gains_kwh.T:
        powers.append(
            power_to_gain(fleet, gain_kwh, hours).clip(*power_range(fleet, energy_kwh, hours))
        )
        energies.append(energy_kwh := energy_after(fleet, energy_kwh, powers[-1], hours))
    return np.array(powers).T, np.array(energies).T
