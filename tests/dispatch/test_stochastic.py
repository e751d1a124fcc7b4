import itertools

import numpy as np
import pandas as pd
import pytest

from benchmarks.households import TARIFFS, rules
from dispatch import (
    Battery,
    Conditions,
    DemandCharge,
    Flat,
    Outlook,
    Site,
    SiteState,
    make_policy,
    plan,
    replay,
)
from dispatch.planners.shaving import lowest_caps, shortfall_chances
from dispatch.planners.stochastic import expected_values
from dispatch.policies.net_load import draw_paths
from dispatch.simulation.replaying import next_moment
from dispatch.simulation.simulator import Simulator
from feeders.synthetic import synthetic_sample

DATA = synthetic_sample(24, step="30min").frame(["price", "load", "pv"])
START = "2025-01-18"
BATTERY = Battery(power_kw=4, capacity_kwh=10, efficiency=0.95, wear_cost_per_kwh=0.03)
LOSSLESS = Site(battery=Battery(power_kw=2, capacity_kwh=4, efficiency=1)).physics
NO_CHAIN = np.empty((0, 0, 0)), np.empty(0, np.intp)


def test_on_a_markov_chain_the_values_are_those_of_an_exhaustive_search():
    rng = np.random.default_rng(0)
    prices, transition = rng.uniform(-0.1, 0.5, (3, 6)), rng.dirichlet(np.ones(3), 3)
    tables = np.array([Outlook.of(1.0, row).table for row in prices])
    found = expected_values(
        LOSSLESS, tables, transition[None], np.zeros(6, np.intp), np.zeros((6, 4)), 0.1
    )
    cost = np.tile(-0.1 * np.arange(5), (3, 1))
    for step in reversed(range(6)):
        ahead = transition @ cost
        assert found[step] == pytest.approx(-np.diff(ahead))
        for state, kwh in itertools.product(range(3), range(5)):
            reach = np.arange(max(kwh - 2, 0), min(kwh + 2, 4) + 1)
            cost[state, kwh] = min((reach - kwh) * prices[state, step] + ahead[state, reach])


def test_a_decision_cannot_tell_which_path_it_is_on():
    # Power is cheap for two hours, and then a load of 2 kW comes on one path in four. Hindsight
    # would buy in the second hour on that path alone, and value an earlier kWh at 0.1 / 4.
    loads = [[0, 0, 2], [0, 0, 0], [0, 0, 0], [0, 0, 0]]
    tables = np.array([Outlook.of(1.0, [0.1, 0.1, 0.8], 0.0, load).table for load in loads])
    found = expected_values(LOSSLESS, tables, *NO_CHAIN, np.zeros((3, 4)), 0.0)[:, 0]
    assert found[1] == pytest.approx([0.2, 0.2, 0, 0])
    assert found[0] == pytest.approx([0.1, 0.1, 0, 0])


@pytest.mark.parametrize("usable_kwh", [0.0, 1.0, 3.0])
def test_the_lowest_cap_is_the_peak_that_the_general_solver_reaches(usable_kwh):
    charge = DemandCharge(start="15:00", end="22:00", price_per_kw_day=1)
    battery = Battery(power_kw=1.5, capacity_kwh=3, efficiency=0.9)
    site = Site(battery=battery, tariff=Flat(buy_per_kwh=0.001, demand_charge=charge))
    outlook = Simulator(site, Conditions(load_kw=DATA["load"] * 2)).actual(28, 46)
    window, net_kw = outlook.demand.half_hour >= 0, DATA["load"].to_numpy()[None, 28:46] * 2
    peak_kw = plan(site, outlook, SiteState(usable_kwh)).grid_kw[window].max()
    hours = outlook.hours.copy()
    [cap_kw] = lowest_caps(battery.physics, net_kw, hours, window, np.inf, usable_kwh)
    assert peak_kw > 0.1 and cap_kw == pytest.approx(peak_kw, abs=0.02)


def test_energy_is_needed_as_often_as_the_paths_exceed_the_cap():
    net_kw, caps_kw = np.array([[1.0, 1, 3], [1, 1, 2]]), np.array([np.inf, 1.0, 1.0])
    chances = shortfall_chances(LOSSLESS.battery, net_kw, np.ones(3), caps_kw, 4)
    assert chances.tolist() == [[1, 0.5, 0, 0], [1, 0.5, 0, 0], [0, 0, 0, 0]]


def expected_again_kw(extra_kw):
    """What a day of extra load adds to the next day's mean path, after 28 steady days."""
    index = synthetic_sample(29, step="30min").series("load").index
    load_kw = pd.Series(1 + np.append(np.zeros(28 * 48), extra_kw), index)
    site = Site(battery=BATTERY, tariff=TARIFFS["time-of-use"])
    now = next_moment(Simulator(site, Conditions(load_kw=load_kw)), site.initial_state, None)
    net_load = draw_paths(now, {"load_kw": None, "pv_kw": None}, np.zeros(48))
    return (net_load.ahead(now) - net_load.recent_days(now)).mean(axis=0)


def test_about_a_third_of_an_unusual_days_energy_is_expected_again():
    extra_kw = np.repeat([0.0, 1, 0], 16)
    assert 0.25 < expected_again_kw(extra_kw).sum() / extra_kw.sum() < 0.4


def test_yesterdays_spike_is_expected_around_its_time_and_not_as_a_spike():
    again_kw = expected_again_kw(np.eye(48)[24])
    assert again_kw[21:28].min() > 0.01 and again_kw.max() < 0.07
    assert again_kw[:18] == pytest.approx(0)


def costs(site, conditions, *policies):
    return [replay(site, conditions, one, START, final_kwh=10).cost for one in policies]


@pytest.mark.parametrize("tariff", TARIFFS)
def test_the_default_loses_to_no_simple_rule(tariff):
    dull = Conditions(DATA["price"], DATA["load"] * 1.5, DATA["pv"] * 0.4)
    site = Site(battery=BATTERY, tariff=TARIFFS[tariff])
    default, *others = costs(site, dull, make_policy(), *rules())
    assert default <= min(others) + 1e-6


def test_each_of_two_demand_charges_has_its_peak_shaved_on_a_five_minute_step():
    load_kw = synthetic_sample(20).series("load") * 1.5
    charges = [
        DemandCharge(start="06:00", end="09:00", price_per_kw_day=0.6),
        DemandCharge(start="16:00", end="22:00", price_per_kw_day=0.6),
    ]
    site = Site(battery=BATTERY, tariff=Flat(buy_per_kwh=0.2, demand_charges=charges))
    idle, default = (
        replay(site, Conditions(load_kw=load_kw), make_policy(name), START).final_state
        for name in ("no-battery", "default")
    )
    assert default.peak_kw < 0.6 * idle.peak_kw
    assert default.other_peaks_kw[0] < 0.6 * idle.other_peaks_kw[0]


def test_energy_is_kept_for_a_load_above_the_import_limit():
    load_kw = DATA["load"] * 0 + np.where(DATA.index.hour == 20, 5.0, 1.0)
    site = Site(battery=BATTERY, import_limit_kw=3, tariff=Flat(buy_per_kwh=0.3))
    rule, default = (
        replay(site, Conditions(load_kw=load_kw), make_policy(name), START).schedule["grid_kw"]
        for name in ("self-consumption", "default")
    )
    assert rule.max() == 5 and default.max() == pytest.approx(3)
