import numpy as np
import pytest

from dispatch.model.devices import PV, Battery
from dispatch.planners.checks import store_excess
from dispatch.planners.proximal import fleet_of, proximal_step
from dispatch.solver.quadratic import QuadraticProblem

STEPS, HOURS = 16, 0.5


def by_solver(battery, wanted, rho, buy, sell, load, pv):
    problem = QuadraticProblem()
    store = battery.add_to(problem, np.full(STEPS, HOURS))
    meter = store.power_kw - PV().add_to(problem, pv) + load
    bought = problem.variables(STEPS)
    problem.at_least(bought, meter)
    problem.minimise((meter * sell + bought * (buy - sell)) * HOURS)
    problem.minimise_squares(meter - wanted, rho / 2 * HOURS)
    return problem.solve()[meter]


@pytest.mark.parametrize("seed", range(30))
def test_the_schedule_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    battery = Battery(
        power_kw=random.uniform(1, 4),
        capacity_kwh=random.uniform(1, 8),
        efficiency=random.choice([1.0, 0.9]),
        self_discharge_per_day=random.choice([0.0, 0.3]),
        wear_cost_per_kwh=random.choice([0.0, 0.05]),
        reserve_soc=0.1,
        initial_soc=random.choice([0.1, 0.5, 1.0]),
    )
    load, pv, wanted, sell = random.uniform(0, [[3], [5], [1], [0.1]], (4, STEPS))
    wanted = wanted * load - 1  # never above the load, so that wasting energy cannot pay
    buy, rho = sell + random.uniform(0, 0.4, STEPS), 10 ** random.uniform(-1.5, 1.5)
    fleet, start = fleet_of([battery.physics]), np.array([battery.initial_kwh])
    found = proximal_step(fleet, HOURS, start, wanted[None], rho, buy, sell, load - pv, pv)
    expected = by_solver(battery, wanted, rho, buy, sell, load, pv)
    assert found.meter_kw[0] == pytest.approx(expected, abs=3e-3)


def test_a_full_lossy_store_keeps_its_physics_when_paid_to_consume():
    battery = Battery(power_kw=2, capacity_kwh=2, efficiency=0.8, initial_soc=1.0)
    fleet, start = fleet_of([battery.physics, None]), np.array([2.0, 0.0])
    found = proximal_step(fleet, HOURS, start, np.zeros((2, STEPS)), 0.1, -5.0, -5.0)
    hours = np.full(STEPS, HOURS)
    excess = store_excess(battery.physics, 2.0, found.store_kw[0], found.energy_kwh[0], hours)
    assert excess.max() < 1e-9
    assert not found.store_kw[1].any()
