from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from coordination import (
    Feeder,
    FeederDay,
    Forecasts,
    Heating,
    Homes,
    Predictor,
    Tree,
    dispatch_feeder,
)
from coordination.feeder.central import plan_centrally
from coordination.feeder.devices import LookAheadAgents, RuleAgents
from coordination.feeder.dispatching import METHODS
from coordination.feeder.margins import LEVELS, energy_margins
from coordination.feeder.model import THESIS_BATTERY
from coordination.predictions import Prediction
from dispatch.model.devices import Battery
from dispatch.model.physics import StorePhysics
from dispatch.planners.checks import store_excess

TIMES = pd.date_range("2025-01-01", periods=6, freq="4h", tz="+10:00", name="time")
TREE = Tree(
    homes=["a"],
    points=[
        {"name": "lane", "parent": "main", "limit_kw": 3, "homes": ["c"]},
        {"name": "main", "limit_kw": 6, "homes": ["b"]},
    ],
)
FEEDER = Feeder(TREE, {"c": THESIS_BATTERY}, {"b": Heating()}, tolerance_kw=1, widening_kw=0)
CONTROLLED = [method for method in METHODS if method != "no-control"]
SUN = np.outer([2, 2.5, 1.5], [0, 0, 1, 1, 0, 0])


def foreseen(feeder, load_kw, pv_kw, target_kw, spread_kw=0.0):
    load_kw = np.full((3, 6), load_kw, float)
    views = [
        Prediction(*np.roll([load_kw, pv_kw, 0 * pv_kw + spread_kw], -step, 2)) for step in range(6)
    ]
    return FeederDay(feeder, TIMES, load_kw, pv_kw, np.full(6, target_kw, float), views, True)


def assert_devices_obeyed(schedule):
    stores, hours = schedule.day.feeder.stores, np.full(6, 4.0)
    for row, start in enumerate(stores.initial_kwh):
        store = StorePhysics(*(field[row] for field in stores.physics))
        power, energy = schedule.store_kw[row], schedule.energy_kwh[row]
        assert store_excess(store, start, power, energy, hours).max() < 1e-9
    assert np.minimum(schedule.pv_kw, schedule.day.pv_kw - schedule.pv_kw) == pytest.approx(0)


def test_methods_keep_every_bound_and_rank_by_what_they_know():
    day = foreseen(FEEDER, 0.5, SUN, 1.0)
    schedules = {method: dispatch_feeder(day, method) for method in CONTROLLED}
    for schedule in schedules.values():
        assert schedule.feasible
        assert schedule.loss_kwh >= 0.99 * schedules["perfect-information"].loss_kwh > 0
        assert_devices_obeyed(schedule)
    assert schedules["local-look-ahead"].loss_kwh < schedules["local-rules"].loss_kwh


def test_on_off_curtailment_drops_the_smallest_set_of_roofs_that_serves():
    feeder = Feeder(TREE, tolerance_kw=2.3)
    sets = [SUN[:, 2] @ off for off in product([0, 1], repeat=3)]
    best_kw = min(kw for kw in sets if kw >= 2.2)
    for curtailment, cut_kw in (("on-off", best_kw), ("continuous", 2.2)):
        day = foreseen(replace(feeder, curtailment=curtailment), 0.5, SUN, 0.0)
        for method in METHODS[:2]:
            assert dispatch_feeder(day, method).loss_kwh == pytest.approx(cut_kw * 8)


def test_look_ahead_agents_reach_the_central_optimum():
    day = foreseen(replace(FEEDER, curtailment="continuous"), 0.5, SUN, 1.0)
    best = dispatch_feeder(day, "perfect-information").loss_kwh
    assert dispatch_feeder(day, "local-look-ahead", "midnight").loss_kwh == pytest.approx(
        best, 0.03
    )


@pytest.mark.parametrize("method", CONTROLLED)
def test_an_impossible_day_names_the_node_time_and_amount(method):
    load_kw = np.full((3, 6), 0.5)
    load_kw[1, 0] = 5.0  # the lane takes 3 kW, and its battery can give 5.4 kWh at 90% in 4 h
    feeder = replace(FEEDER, tolerance_kw=50)
    schedule = dispatch_feeder(foreseen(feeder, load_kw, 0 * SUN, 0.0), method)
    ((node, time, _, bound_kw, excess_kw),) = schedule.violations.to_numpy()
    assert (node, time, bound_kw) == ("lane", TIMES[0], 3)
    assert excess_kw == pytest.approx(2 - 5.4 * 0.9 / 4, abs=1e-3)
    assert_devices_obeyed(schedule)


def test_a_full_battery_does_not_burn_energy_to_meet_the_target():
    full = THESIS_BATTERY.model_copy(update={"initial_soc": 1.0})
    day = foreseen(Feeder(TREE, {"a": full}, tolerance_kw=0), 0.5, 0 * SUN, 2.0)
    plan = plan_centrally(day.feeder, day.in_hindsight(), np.array([10.8]), 6, 10)
    schedule = dispatch_feeder(day, "perfect-information")
    assert schedule.store_kw == pytest.approx(plan.store_kw, abs=1e-6)
    assert not schedule.feasible


def test_a_plan_out_of_time_is_still_one_that_devices_can_follow():
    schedule = dispatch_feeder(foreseen(FEEDER, 0.5, SUN, 1.0), time_limit_s=0.0)
    assert schedule.timed_out
    assert_devices_obeyed(schedule)


def test_a_price_leaves_its_parents_only_below_a_congested_point():
    load_kw = np.full((3, 6), 0.5)
    load_kw[1, 1] = 3.5
    day = foreseen(replace(FEEDER, tolerance_kw=50), load_kw, 0 * SUN, 0.0)
    prices = dispatch_feeder(day, "local-rules").prices
    assert prices["lane"].iloc[1] == pytest.approx(0.64 + 0.1 * 0.5 / 3.6, abs=1e-3)
    assert (prices == 0.5).to_numpy().sum() == prices.size - 1


def test_the_rules_are_the_thesis_ramps():
    agents, window = RuleAgents(FEEDER), foreseen(FEEDER, 0.5, SUN, 0.0).window(2)
    agents.observe(window._replace(hours=0.1), FEEDER.stores.initial_kwh)
    battery, pump, roof = agents.offers(2 * np.array([0, 0.31, 0.5, 0.69, 1]) - 1)[:3]
    assert battery == pytest.approx([4 / 0.9, 2 / 0.9, 0, -1.8, -3.6])
    assert pump == pytest.approx([1.6, 1.6, 0.8, 0, 0])
    assert roof == pytest.approx([0.5, -1.5, -1.5, -1.5, -1.5])


def test_an_agent_hears_only_its_own_price():
    window, prices = foreseen(FEEDER, 0.5, SUN, 0.0).window(0), np.zeros((2, 5, 6))
    prices[1, 0] = -2.0
    answers = []
    for table in prices:
        agents = LookAheadAgents(FEEDER)
        agents.observe(window, FEEDER.stores.initial_kwh)
        answers.append(agents.profiles(table))
    assert list((answers[0] != answers[1]).any(axis=1)) == [True, False, False, False, False]


def test_a_feeder_with_no_stores_is_dispatched_by_curtailment_alone():
    day = foreseen(Feeder(TREE, tolerance_kw=2.3), 0.5, SUN, 0.0)
    assert all(dispatch_feeder(day, method).feasible for method in CONTROLLED)


def test_the_tolerance_widens_from_alpha_to_alpha_plus_the_extra():
    window = foreseen(Feeder(TREE), 0.5, SUN, 1.0).window(3)
    assert window.highest_kw[0] - 1 == pytest.approx(np.linspace(4, 8, 6))


def test_on_real_forecasts_no_method_sees_the_future():
    homes = Homes.sample(3, 9, step="4h").fitted_to(TREE.all_homes)
    date = homes.complete_days[-1]
    late = (homes.load_kw.index >= date + pd.Timedelta("12h"))[:, None] * 1.0
    days = [
        FeederDay.of(FEEDER, Predictor(one, Forecasts()), date)
        for one in (homes, Homes(homes.load_kw + late, homes.pv_kw))
    ]
    for method in METHODS[1:]:
        one, other = (dispatch_feeder(day, method) for day in days)
        assert not one.sees_future
        np.testing.assert_array_equal(one.flows_kw[:3], other.flows_kw[:3])
        assert (one.flows_kw[3:] != other.flows_kw[3:]).any(axis=None)


def test_no_control_loses_nothing_and_passes_the_homes_flow_on():
    schedule = dispatch_feeder(foreseen(FEEDER, 0.5, SUN, 1.0), "no-control")
    assert schedule.flows_kw["market"].to_numpy() == pytest.approx(1.86 - SUN.sum(axis=0))
    assert (schedule.loss_kwh, schedule.feasible) == (0, False)


def test_a_margin_is_the_energy_that_a_quantile_would_draw_past_the_bound():
    large = Battery(power_kw=50, capacity_kwh=500, efficiency=0.8)
    day = foreseen(Feeder(TREE, {"a": large}, tolerance_kw=0.5), 2.0, 0 * SUN, 6.0, 1 / 3**0.5)
    margins, beyond_kwh = energy_margins(day, 3, "midnight"), (ndtri(LEVELS) - 0.5) * 8
    assert margins.floor_kwh[:, 0] == pytest.approx(beyond_kwh / 0.8)
    assert margins.ceiling_kwh[:, 0] == pytest.approx(500 - beyond_kwh * 0.8)


@pytest.mark.parametrize(("soc", "error_kw"), [(0.05, 0.6), (0.95, -0.6)])
def test_margins_absorb_an_error_that_breaks_the_thesis_plan(soc, error_kw):
    battery = THESIS_BATTERY.model_copy(update={"initial_soc": soc})
    feeder = Feeder(TREE, {"a": battery}, tolerance_kw=1, widening_kw=0)
    evening = np.tile(np.arange(6) == 4, (3, 1))
    expected = foreseen(feeder, 1.0, 0 * SUN, 3.0, spread_kw=0.9 * evening)
    day = replace(expected, load_kw=expected.load_kw + error_kw * evening)
    assert dispatch_feeder(day, "receding-horizon").feasible
    assert dispatch_feeder(day, "local-look-ahead").feasible
    assert not dispatch_feeder(day, "receding-horizon-paper").feasible
    careless = replace(day, feeder=replace(feeder, margin_cost=0))
    assert not dispatch_feeder(careless, "local-look-ahead").feasible


def test_like_stores_planned_as_one_lose_what_they_would_apart():
    tree = Tree(homes=["a", "b", "c"])
    stores = dict.fromkeys("abc", THESIS_BATTERY), dict.fromkeys("ab", Heating())
    feeder = Feeder(tree, *stores, "continuous", tolerance_kw=1, widening_kw=0)
    day = foreseen(feeder, 0.5, SUN, 0.5)
    pooled = dispatch_feeder(day, "receding-horizon-paper", "midnight")
    apart = dispatch_feeder(day, "perfect-information")
    assert pooled.feasible and pooled.loss_kwh == pytest.approx(apart.loss_kwh, rel=1e-3)
    assert pooled.store_kw[0] == pytest.approx(pooled.store_kw[2]) and pooled.loss_kwh > 0
