import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatch.model.devices import PV, Battery, HeatPump, HeatStore
from dispatch.model.site import Site
from dispatch.planners.checks import PhysicsError, check_schedule
from dispatch.planners.outlook import LOAD, OVERLOAD_PER_KWH, SHORTFALL_PER_KWH, Ending, Outlook
from dispatch.planners.planning import plan
from dispatch.solver.problem import Problem, SolveError
from feeders.errors import InputError


def random_case(seed):
    """A small site with every feature that the kernel handles, and prices of any sign and order."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 14)

    def sometimes(value, otherwise):
        return value if rng.random() < 0.5 else otherwise

    reserve = sometimes(0.2, 0.0)
    site = Site(
        battery=Battery(
            power_kw=rng.uniform(1, 6),
            discharge_power_kw=sometimes(rng.uniform(1, 6), None),
            capacity_kwh=rng.uniform(1, 12),
            charge_efficiency=sometimes(rng.uniform(0.7, 1), 1.0),
            discharge_efficiency=sometimes(rng.uniform(0.7, 1), 1.0),
            self_discharge_per_day=sometimes(0.4, 0.0),
            wear_cost_per_kwh=sometimes(0.04, 0.0),
            reserve_soc=reserve,
            initial_soc=rng.uniform(reserve, 1),
        ),
        pv=PV(curtailable=sometimes(True, False)),
        import_limit_kw=sometimes(rng.uniform(1, 5), None),
        export_limit_kw=sometimes(sometimes(rng.uniform(0, 4), 0.0), None),
    )
    buy = rng.normal(sometimes(0.1, -0.1), 0.3, steps).round(sometimes(1, 4))
    outlook = Outlook.of(
        hours=sometimes(np.sort(rng.choice([0.25, 0.5, 2.0], steps)), 0.5),
        buy_per_kwh=buy,
        sell_per_kwh=sometimes(buy + rng.normal(-0.05, 0.3, steps), buy),
        load_kw=sometimes(rng.uniform(0, 4, steps), 0.0),
        pv_kw=sometimes(rng.uniform(0, 6, steps), 0.0),
        available=sometimes(rng.random(steps) > 0.2, 1.0),
    )
    ending = Ending(sometimes(0.15, 0.0), sometimes(site.battery.capacity_kwh * 0.7, 0.0))
    return site, outlook, ending


def objective(site, schedule, ending):
    overload_kwh = np.maximum(schedule.grid_kw - site.physics.import_limit_kw, 0) @ schedule.hours
    return (
        schedule.cost
        + overload_kwh * OVERLOAD_PER_KWH
        + schedule.shortfall_kwh * SHORTFALL_PER_KWH
        - schedule.energy_kwh[-1] * ending.worth_per_kwh
    )


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_the_kernel_agrees_with_highs(seed):
    site, outlook, ending = random_case(seed)
    by_value = plan(site, outlook, ending=ending, planner="value")
    by_programme = plan(site, outlook, ending=ending, planner="programme", gap=1e-7)
    assert by_programme.optimal
    assert objective(site, by_value, ending) == pytest.approx(
        objective(site, by_programme, ending), rel=1e-5, abs=1e-4
    )


def lossy(**changes):
    return Site(battery=Battery(**{"power_kw": 2, "capacity_kwh": 4, "efficiency": 0.8, **changes}))


both_planners = pytest.mark.parametrize("planner", ["value", "programme"])


@both_planners
def test_a_full_lossy_battery_is_not_paid_to_charge_and_discharge_together(planner):
    best = plan(lossy(initial_soc=1), Outlook.of(1, [-1.0]), planner=planner)
    assert (best.battery_kw[0], best.cost) == pytest.approx((0, 0), abs=1e-9)


@both_planners
def test_a_sell_price_above_the_buy_price_invents_no_profit(planner):
    best = plan(lossy(initial_soc=0), Outlook.of(1, [0.1], [0.5]), planner=planner)
    assert best.cost == pytest.approx(0, abs=1e-9)


@both_planners
def test_a_battery_below_its_reserve_only_moves_toward_the_band(planner):
    site = lossy(reserve_soc=0.15, initial_soc=0.14)
    best = plan(site, Outlook.of(1, [5.0, 0.1, 5.0]), planner=planner)
    assert best.energy_kwh == pytest.approx([0.56, 2.16, 0.6])


@both_planners
def test_an_end_charge_out_of_reach_is_reported_as_a_shortfall(planner):
    best = plan(lossy(initial_soc=0), Outlook.of(1, [0.3]), None, Ending(battery_kwh=4), planner)
    assert best.shortfall_kwh == pytest.approx(2.4)


@both_planners
def test_sun_is_curtailed_when_the_battery_is_full_and_exports_cost(planner):
    outlook = Outlook.of(1, [0.2], [-0.1], load_kw=1, pv_kw=5)
    best = plan(lossy(initial_soc=1), outlook, None, Ending(0.1), planner)
    assert (best.pv_kw[0], best.grid_kw[0]) == pytest.approx((1, 0))


def test_a_long_horizon_solved_in_blocks_equals_one_programme():
    outlook = Outlook.of(0.5, np.random.default_rng(0).lognormal(-2, 1, 4500))
    costs = [plan(lossy(), outlook, planner=planner).cost for planner in ("value", "programme")]
    assert costs[0] == pytest.approx(costs[1], rel=1e-8)


def test_longer_steps_keep_the_hours_and_the_energy():
    outlook = Outlook.of(0.25, np.arange(10.0), load_kw=np.arange(10.0))
    coarse = outlook.lengthened(2, 3)
    assert coarse.hours.tolist() == [0.25, 0.25, 0.75, 0.75, 0.5]
    assert coarse.hours @ coarse.table[:, LOAD] == pytest.approx(45 / 4)


def test_heat_is_made_when_it_is_cheap():
    site = Site(
        heat_pump=HeatPump(power_kw=2, cop=3),
        heat_store=HeatStore(power_kw=9, capacity_kwh=4.5, initial_soc=0),
    )
    best = plan(site, Outlook.of(1, [0.1, 0.5], heat_kw=[0, 6]))
    assert best.heat_pump_kw == pytest.approx([1.5, 0.5])


def test_a_failed_solve_falls_back_to_self_consumption_and_says_so():
    outlook = Outlook.of(1, np.linspace(0.1, 1, 200), load_kw=1)
    safe = plan(lossy(), outlook, planner="programme", time_limit_s=0)
    assert not safe.optimal
    assert "self-consumption" in safe.note
    assert safe.battery_kw[:3] == pytest.approx([-1, -0.6, 0])


def test_a_schedule_that_breaks_the_physics_is_caught():
    site, outlook = lossy(), Outlook.of(1, [0.1, 0.9])
    best = plan(site, outlook)
    best.energy_kwh[0] += 0.1
    with pytest.raises(PhysicsError, match=r"step 0 .* battery's limits"):
        check_schedule(site.physics, outlook, site.initial_state, best)


def test_effects_that_are_not_linear_are_refused():
    with pytest.raises(InputError, match="standing_loss_kw"):
        plan(lossy(standing_loss_kw=0.01), Outlook.of(1, [0.1]))


def test_a_programme_sums_by_group_and_names_infeasibility():
    problem = Problem()
    bought = problem.variables(4, upper=2, integer=True)
    problem.at_least(bought.sum_by([7, 3, 7, 3]), [2.5, 1])
    problem.minimise(np.array([1.0, 4.0, 2.0, 3.0]) * bought + 1)
    solution = problem.solve()
    assert (solution[bought].tolist(), solution.cost) == ([1, 1, 0, 2], 15)
    problem.at_most(bought.sum(), 3)
    with pytest.raises(SolveError, match="infeasible"):
        problem.solve()
