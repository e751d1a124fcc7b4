from itertools import product

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp

from dispatch.applications.heat_sizing.building import House
from dispatch.applications.heat_sizing.clustering import chronological_steps
from dispatch.applications.heat_sizing.costs import Costs
from dispatch.applications.heat_sizing.district import District, UnsizedStore, WindFarm
from dispatch.applications.heat_sizing.programme import Binaries, Question
from dispatch.applications.heat_sizing.search import branch_and_bound, cheapest, search
from dispatch.applications.heat_sizing.sizing import Method, size_heat_store
from dispatch.applications.heat_sizing.well import DeepWell
from dispatch.solver.problem import Problem, SolveError
from feeders.errors import InputError
from feeders.weather import sand_point

HOUSE = House()
DISTRICT = District(most_curtailed=0.4)


@pytest.fixture(scope="module")
def year():
    return next(iter(sand_point().values()))


@pytest.fixture(scope="module")
def spring(year):
    """Ten days with gales, a calm, and sun enough to turn the heating off."""
    return year.iloc[2_940:3_180]


def naive_ward(rows, count):
    rows = (rows - rows.min(axis=0)) / np.ptp(rows, axis=0)
    starts = list(range(len(rows)))
    while len(starts) > count:
        runs = np.split(rows, starts[1:])
        sizes, means = np.array(list(map(len, runs))), np.array([run.mean(axis=0) for run in runs])
        weights = 2 * sizes[1:] * sizes[:-1] / (sizes[1:] + sizes[:-1])
        del starts[1 + np.argmin(weights * (np.diff(means, axis=0) ** 2).sum(axis=1))]
    return starts


@pytest.mark.parametrize("count", [1, 9, 60, 119, 120])
def test_clustering_merges_as_the_naive_method_does(count):
    rows = np.random.default_rng(count).normal(size=(120, 2)).cumsum(axis=0) * [1, 1_000]
    assert chronological_steps(rows, count).tolist() == naive_ward(rows, count)


def test_a_year_clusters_to_runs_that_keep_its_wind_energy(year):
    steps = DISTRICT.steps(year, 1_252)
    assert (len(steps.hours), steps.hours.sum()) == (1_252, 8_760)
    assert steps.wind_kwh == pytest.approx(DISTRICT.wind.output_kw(year["wind_m_per_s"]).sum())
    assert len(chronological_steps(np.ones(10), 3)) == 3


def test_a_house_cools_as_the_differential_equations_say():
    def slopes(_, now):
        air, fabric = now
        into_air = 5.16 * (fabric - air) - 0.29 * air + 0.05 * (10 - air) + 0.48 * (18 - air)
        return into_air / 3.616, (5.16 * (air - fabric) - 0.33 * fabric) / 31.14

    house = HOUSE.dynamics(np.ones(48), np.zeros(48), np.zeros(48))
    exact = solve_ivp(slopes, (0, 48), house.start_c, t_eval=np.arange(1, 49), rtol=1e-8).y[0]
    assert house.thermostat(-50)[1][3:] == pytest.approx(exact[3:], abs=0.08)


def test_steps_of_any_length_conserve_heat_and_never_overshoot():
    hours = np.random.default_rng(0).choice([1.0, 2.0, 47.0, 900.0], 200)
    outdoor_c = np.random.default_rng(1).uniform(-20, 10, 200)
    house = HOUSE.dynamics(hours, outdoor_c, np.zeros(200))
    now_c, lost_wh = house.start_c, 0.0
    for step, outside in enumerate(outdoor_c):
        air, fabric = now_c = house.carried[step] @ now_c + house.drift_c[step]
        assert -20 <= min(now_c) <= max(now_c) <= 21
        lost_w = 0.29 * (air - outside) + 0.05 * (air - 10) + 0.48 * (air - 18)
        lost_wh += (lost_w + 0.33 * (fabric - outside)) * hours[step]
    assert lost_wh == pytest.approx((house.start_c - now_c) @ [3.616, 31.14])


def test_a_thermostat_ignores_the_future(spring):
    rewritten = spring.copy()
    rewritten.iloc[100:] = [-10.0, 0.0, 0.0]
    one, other = (DISTRICT.steps(each).houses[0].usual[0] for each in (spring, rewritten))
    assert (one[:100] == other[:100]).all()
    assert (one[100:] != other[100:]).any()


def plain_house(problem, house, band_c):
    """(25) to (28) with a switch in every step, and a loose M."""
    count = len(house.drift_c)
    heat, off = problem.variables(count), problem.binaries(count)
    nodes = problem.variables(count, 21 - band_c, 40), problem.variables(count, 0, 40)
    for i, node in enumerate(nodes):
        carried = sum(nodes[j].previous(house.start_c[j]) * house.carried[:, i, j] for j in (0, 1))
        problem.equal(node, carried + house.drift_c[:, i] + heat * house.per_kw[:, i])
    problem.at_most(nodes[0], 21 + band_c + off * 15)
    problem.at_most(heat, (1.0 - off) * 700)
    return heat


@pytest.mark.parametrize("sign", [1, -1])
def test_without_a_band_the_switches_have_only_the_thermostats_solution(spring, sign):
    house = DISTRICT.steps(spring, 30).houses[0]
    problem = Problem()
    heat = plain_house(problem, house, 0.0)
    problem.minimise(heat * sign)
    assert (house.usual[1] > 21.01).any()
    assert problem.solve(gap=0)[heat] == pytest.approx(house.usual[0], abs=0.01)


def papers_size_kwh(district, steps, band_c):
    """The paper's programme as printed: u, v, SOS2 weights, and nothing tightened or settled."""
    problem, well, hours = Problem(), district.well, steps.hours
    count, size = len(hours), problem.variables(1)

    def mode(breakpoints, *curves):
        on, upper = problem.binaries(count), problem.binaries(count)
        weights = [problem.variables(count) for _ in breakpoints]
        problem.equal(sum(weights), on)
        problem.at_most(weights[0], 1.0 - upper)
        problem.at_most(weights[2], upper)
        power, square = (
            sum(weight * kw**n for weight, kw in zip(weights, breakpoints, strict=True))
            for n in (1, 2)
        )
        return on, power, *(square * a + power * b + on * c for a, b, c in curves)

    u, pumping, delivered, extracted = mode(well.extraction_kw, well.delivered, well.extracted)
    v, injecting, injected = mode(well.injection_kw, well.injected)
    heat = plain_house(problem, steps.houses[0], band_c)
    charge, discharge, curtailed, stored = (problem.variables(count) for _ in range(4))
    kept = stored.previous(size * 0.5) * 0.998**hours
    problem.equal(stored, kept + (charge * 0.9 - discharge / 0.9) * hours)
    problem.at_most(stored, size)
    problem.at_least(stored[-1], size * 0.5)
    problem.at_most(u + v, 1.0)
    problem.equal(curtailed + charge + pumping + injecting, steps.wind_kw)
    problem.equal(delivered + discharge, heat)
    problem.equal(((extracted - injected) * hours).sum(), 0.0)
    problem.equal((heat * hours).sum(), steps.heat_kwh)
    problem.at_most((curtailed * hours).sum(), district.most_curtailed * steps.wind_kwh)
    problem.minimise(size)
    return problem.solve(gap=1e-5).cost


@pytest.mark.parametrize("responding", [False, True])
@pytest.mark.parametrize("most_curtailed", [0.4, 0.15])
def test_the_size_is_that_of_the_papers_programme(spring, responding, most_curtailed):
    district = District(most_curtailed=most_curtailed, store=UnsizedStore(initial_soc=0.5))
    steps = district.steps(spring, 14)
    found = search(Question(district, steps, responding), 1e-3, 60)
    best_kwh = papers_size_kwh(district, steps, 0.5 * responding)
    assert found.bound_kwh - 0.5 <= best_kwh <= found.size_kwh + 0.5
    assert found.gap <= 1e-3


def test_the_search_agrees_with_trying_every_switch_where_the_relaxation_does_not():
    weather = pd.DataFrame({"outdoor_c": [8.0, 12.0, 0.0], "wind_kw": [700.0, 500.0, 60.0]})
    district = District(most_curtailed=0.5, well=DeepWell(injection_kw=(300, 700)))
    question = Question(district, district.steps(weather), False)
    sizes = []
    for pieces in product(range(-1, 3), repeat=3):
        try:
            sizes.append(cheapest(question, 60, Binaries(np.array(pieces), []))[1].cost)
        except SolveError:
            continue
    assert cheapest(question, 60)[1].cost < 0.95 * min(sizes)
    assert search(question, 1e-4, 60).size_kwh == pytest.approx(min(sizes), rel=1e-3)
    assert branch_and_bound(question, 1e-4, 60).size_kwh == pytest.approx(min(sizes), rel=1e-3)


def assert_physical(district, weather, hours, size_kwh):
    """Check an hourly schedule against the equations, without the programme."""
    well, near = district.well, {"abs": 0.05}

    def on_curve(curve, breakpoints):
        return np.interp(hours["well_power_kw"], breakpoints, np.polyval(curve, breakpoints))

    extracting, injecting = hours["from_rock_kw"] > 0.01, hours["from_rock_kw"] < -0.01
    assert hours["well_power_kw"][extracting].between(14.99, 150.01).all()
    assert hours["well_power_kw"][injecting].between(49.99, 700.01).all()
    delivered = on_curve(well.delivered, well.extraction_kw) * extracting
    drawn = on_curve(well.extracted, well.extraction_kw) * extracting
    drawn -= on_curve(well.injected, well.injection_kw) * injecting
    assert np.allclose(hours[["heat_pump_kw", "from_rock_kw"]].T, [delivered, drawn], atol=0.05)
    assert drawn.mean() == pytest.approx(0, **near)
    supplied = delivered + hours["discharge_kw"] + hours["unmet_kw"]
    assert np.allclose(supplied, hours["demand_kw"], atol=0.05)
    assert (hours["heater_kw"] + hours["well_power_kw"] <= hours["wind_kw"] + 0.05).all()
    stored = hours["stored_kwh"]
    gained = hours["heater_kw"] * 0.9 - hours["discharge_kw"] / 0.9
    assert np.allclose((stored.shift() * 0.998 + gained)[1:], stored[1:], atol=0.05)
    assert stored.iloc[-1] >= (stored.iloc[0] - gained.iloc[0]) / 0.998 - 0.05
    assert stored.between(-0.05, size_kwh + 0.05).all()
    house = district.steps(weather).houses[0]
    heat_kw, air_c = house.thermostat(hours["air_1_c"].clip(20.5, 21.5))
    assert np.allclose([heat_kw, air_c], hours[["demand_kw", "air_1_c"]].T, atol=0.05)
    assert heat_kw.mean() == pytest.approx(house.usual[0].mean(), **near)


@pytest.mark.parametrize("responding", [False, True])
def test_the_remedy_meets_the_heat_that_a_clustered_size_leaves_unmet(spring, responding):
    years = {"spring": spring}
    left, mended = (
        size_heat_store(DISTRICT, years, responding, Method(steps=300, remedy=remedy))
        for remedy in (False, True)
    )
    assert left.size_kwh == left.clustered_kwh < mended.size_kwh
    assert left.years["unmet_kwh"].item() == mended.years["clustered_unmet_kwh"].item() > 10
    assert mended.years["unmet_kwh"].item() == 0
    bound_kwh = cheapest(Question(DISTRICT, DISTRICT.steps(spring), responding), 60)[1].cost
    assert mended.size_kwh == pytest.approx(bound_kwh, rel=0.02)
    for sizing in left, mended:
        assert_physical(DISTRICT, spring, sizing.schedules["spring"], sizing.size_kwh)


def test_a_whole_year_is_sized_within_the_gap_and_demand_response_shrinks_it(year):
    steps = District().steps(year, 400)
    usual, flexible = (search(Question(District(), steps, each), 0.01, 120) for each in (0, 1))
    assert max(usual.gap, flexible.gap) <= 0.01
    assert flexible.size_kwh < 0.95 * usual.size_kwh


@pytest.mark.parametrize("initial_soc", [None, 0.5])
def test_one_store_serves_every_year(spring, initial_soc):
    district = District(most_curtailed=1, store=UnsizedStore(initial_soc=initial_soc))
    years = {"mild": spring, "cold": spring.assign(outdoor_c=spring["outdoor_c"] - 2)}
    sizing = size_heat_store(district, years)
    assert sizing.years["clustered_kwh"].idxmax() == "cold"
    assert not sizing.years["unmet_kwh"].any()
    for name, weather in years.items():
        assert_physical(district, weather, sizing.schedules[name], sizing.size_kwh)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"wind": WindFarm(rated_kw=50)}, "no store is large enough"),
        ({"wind": WindFarm(rated_kw=9_000), "store": UnsizedStore(charge_kw=500)}, "curtailment"),
        ({"houses": [House(heater_kw=1)]}, "raise heater_kw"),
    ],
    ids=["little wind", "much wind", "small heater"],
)
def test_a_district_that_cannot_work_is_told_why(spring, changes, cause):
    with pytest.raises(InputError, match=cause):
        size_heat_store(District(**changes), {"spring": spring})


def test_running_out_of_time_is_not_called_infeasible(spring):
    with pytest.raises(InputError, match="time_limit_s"):
        size_heat_store(DISTRICT, {"spring": spring}, method=Method(time_limit_s=1e-9))


@pytest.mark.parametrize(
    "changes",
    [{"delivered": (0, 9, 0)}, {"injected": (0, 1.1, 0)}, {"extraction_kw": (77, 15)}],
    ids=["heat from nothing", "injects too much", "falling"],
)
def test_impossible_well_curves_are_refused(changes):
    with pytest.raises(ValidationError):
        DeepWell(**changes)


def test_capital_is_spread_as_an_annuity():
    costs = Costs(store_per_kwh=10, interest=0.05, life_years=20, upkeep=0.01)
    assert costs.yearly(DISTRICT, 1_000, 0)["store"] == pytest.approx(802.43 + 100, abs=0.01)


@pytest.mark.parametrize("outdoor_c", [0.0, 30.0], ids=["steady wind", "no heating"])
def test_a_district_that_needs_no_store_gets_none(outdoor_c):
    weather = pd.DataFrame({"outdoor_c": np.full(48, outdoor_c), "wind_kw": 700.0})
    sizing = size_heat_store(District(most_curtailed=1), {"easy": weather}, demand_response=True)
    assert sizing.size_kwh < 1
    assert sizing.years["unmet_kwh"].item() == 0
