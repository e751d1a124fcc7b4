import numpy as np
import pandas as pd
import pytest

from coordination import Reserve, plan_day_ahead
from coordination.community.agents import HomeAgents
from coordination.community.consensus import negotiate
from coordination.community.day_ahead import PLANNERS
from coordination.community.model import DAY_AND_NIGHT, DEFAULT_BATTERY
from coordination.community.trade_offs import optimality_gaps
from coordination.predictions import Prediction
from dispatch.model.devices import Battery
from dispatch.model.tariffs import Flat
from dispatch.planners.checks import store_excess
from dispatch.simulation.settlement import settle
from feeders.errors import InputError


@pytest.mark.parametrize("billing", ["S1", "S2", "S3"])
def test_the_consensus_reaches_the_central_solution(tomorrow, billing):
    plans = [plan_day_ahead(tomorrow(billing=billing), name) for name in PLANNERS]
    idle, alone, agreed, central = plans
    assert agreed.converged
    assert agreed.cost == pytest.approx(central.cost, rel=0.01)
    assert central.bound * (1 - 1e-6) <= agreed.cost < alone.cost < idle.cost
    assert agreed.schedules.curtailed_kw.any() == (billing != "S1")
    for plan in plans:
        for power, energy in zip(plan.schedules.store_kw, plan.schedules.energy_kwh, strict=True):
            assert (
                store_excess(DEFAULT_BATTERY.physics, 3.0, power, energy, np.ones(24)).max() < 1e-9
            )
            assert energy[-1] == pytest.approx(3.0, abs=1e-3)


def test_admm_stops_on_its_residuals_near_the_optimum_where_bills_matter(tomorrow):
    residuals = plan_day_ahead(tomorrow()).residuals
    assert [max(one) <= 5e-3 for one in residuals] == [False] * (len(residuals) - 1) + [True]
    gaps = optimality_gaps(tomorrow(willingness=0.0))
    assert (gaps["rounds"] < 60).all()
    assert (gaps["gap"].abs() < 0.01).all()
    balanced = gaps.iloc[1]
    assert balanced["smoothing_weight"] < 0.1
    assert balanced["bills"] == pytest.approx(balanced["central_bills"], rel=0.02)


def test_homes_planned_in_blocks_get_the_same_plans(tomorrow, monkeypatch):
    whole = plan_day_ahead(tomorrow())
    monkeypatch.setattr("coordination.community.agents._HOMES_A_BLOCK", 3)
    np.testing.assert_array_equal(plan_day_ahead(tomorrow()).schedules, whole.schedules)


def test_the_reserve_is_the_interval_of_the_totals_energy_shared_by_capacity():
    steady = Prediction(*np.ones((3, 2, 4)), total_covariance=np.full((4, 4), 9.0))
    one_sigma, capacities_kwh = {"coverage": 0.6827}, np.array([2.0, 4.0])
    held_kwh = Reserve(**one_sigma).held_kwh(steady, 0.5, capacities_kwh)
    assert held_kwh == pytest.approx(np.outer([1, 2], [0.5, 1, 1.5, 2]), rel=1e-3)
    by_home = Reserve(**one_sigma, hours=3).held_kwh(steady, 0.5, capacities_kwh)
    assert by_home == pytest.approx(np.full((2, 4), 3), rel=1e-3)


def test_alone_each_home_has_its_least_bill_as_settled(tomorrow):
    alone = plan_day_ahead(tomorrow(), "uncoordinated")
    selfish = plan_day_ahead(tomorrow(smoothing_weight=1e-9), "central")
    assert alone.bills == pytest.approx(selfish.bills, abs=1e-4)
    meter = pd.Series(alone.schedules.meter_kw[0], alone.tomorrow.times)
    assert alone.bills[0] == pytest.approx(settle(DAY_AND_NIGHT, meter).total)


def test_no_bill_rises_beyond_its_homes_willingness(tomorrow):
    alpha = {"a": 0.0, "b": 0.0, "c": 0.1, "d": 0.5}
    alone = plan_day_ahead(tomorrow(), "uncoordinated").bills
    rises = (plan_day_ahead(tomorrow(willingness=alpha)).bills - alone) / abs(alone)
    assert rises[:4] == pytest.approx(list(alpha.values()), abs=1e-3)
    assert (rises[:4] <= np.array(list(alpha.values())) + 1e-7).all()


def test_coordination_helps_even_if_nobody_will_pay(tomorrow):
    alone, free = (plan_day_ahead(tomorrow(willingness=0.0), name) for name in PLANNERS[1:3])
    assert (free.bills <= alone.bills + 1e-8).all()
    assert free.squared_flow_kw2h < 0.99 * alone.squared_flow_kw2h


def test_homes_that_do_not_take_part_keep_their_own_plans(tomorrow):
    none, half, every = (
        plan_day_ahead(tomorrow(participants=list(x))) for x in ("", "abcd", "abcdefgh")
    )
    np.testing.assert_array_equal(half.schedules.meter_kw[4:], none.schedules.meter_kw[4:])
    assert every.squared_flow_kw2h < half.squared_flow_kw2h < none.squared_flow_kw2h


def test_the_coordinator_needs_only_meter_profiles_and_outlasts_a_silent_home(tomorrow):
    homes, heard = HomeAgents(tomorrow()), []

    def ask(*signals):
        heard.append(homes.answer(*signals))
        return np.where((np.arange(8) == 0)[:, None] & (len(heard) > 3), np.nan, heard[-1])

    agreed = negotiate(ask, homes.alone.meter_kw, weight=1.0)
    assert agreed.converged
    np.testing.assert_array_equal(agreed.meter_kw[0], heard[2][0])
    assert agreed.mean_squares_kw2[-1] < agreed.mean_squares_kw2[3]


def test_unlike_batteries_and_a_reserve_are_planned_as_the_solver_does(tomorrow):
    leaky = Battery(power_kw=5, capacity_kwh=9, self_discharge_per_day=0.1, reserve_soc=0.2)
    day = tomorrow(battery={"a": leaky, "b": DEFAULT_BATTERY}, reserve=Reserve(coverage=0.8))
    agreed = plan_day_ahead(day)
    assert agreed.cost == pytest.approx(plan_day_ahead(day, "central").cost, rel=2e-3)
    assert agreed.schedules.energy_kwh.clip(day.lowest_kwh, day.highest_kwh) == pytest.approx(
        agreed.schedules.energy_kwh
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tariff": Flat(buy_per_kwh=0.1, sell_per_kwh=0.2)}, "exports earn more"),
        ({"willingness": {"z": 0.1}}, "no home z"),
        ({"willingness": 1.5}, "between 0 and 1"),
        ({"battery": Battery(power_kw=1, capacity_kwh=1, standing_loss_kw=0.1)}, "not linear"),
    ],
)
def test_what_cannot_be_planned_is_refused(tomorrow, settings, cause):
    with pytest.raises(InputError, match=cause):
        tomorrow(**settings)
