import numpy as np
import pandas as pd
import pytest

from coordination import Commitment, Homes, Reserve, plan_day_ahead, real_time_step, track
from coordination.community.model import DEFAULT_BATTERY
from coordination.community.real_time import CONTROLS, Measurements, Offer, share_out, water_fill
from coordination.community.recommitting import Recommitter
from coordination.community.tracking import Tracking
from dispatch.model.devices import PV
from dispatch.solver.quadratic import QuadraticProblem
from feeders.errors import InputError

STEP = pd.Timedelta("10min")


@pytest.fixture(scope="module")
def commitment(tomorrow):
    return Commitment.of(plan_day_ahead(tomorrow(soc_band=0.1)))


def readings(commitment, seed=0, slot=12):
    random = np.random.default_rng(seed)
    energy = commitment.planned_kwh(slot, 0 * STEP) + random.uniform(-0.5, 0.5, 8)
    values = {"load_kw": random.uniform(0, 5, 8), "pv_kw": random.uniform(0, 4, 8)}
    return pd.DataFrame(values | {"energy_kwh": energy.clip(0, 6)}, commitment.homes)


@pytest.mark.parametrize("seed", range(12))
def test_the_references_are_those_of_a_qp_solver(seed):
    random = np.random.default_rng(seed)
    best, committed = random.normal(0, [[1], [1 + seed]], (2, 9))
    down, up = random.exponential(1, (2, 9)) * (random.uniform(size=(2, 9)) > 0.3)
    problem = QuadraticProblem()
    meter = problem.variables(9, best - down, best + up)
    problem.minimise_squares(meter.sum() - committed.sum())
    problem.minimise_squares(meter - best)
    found = share_out(Offer(best, best - down, best + up), committed)
    assert found == pytest.approx(problem.solve()[meter], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_water_filling_is_that_of_a_qp_solver(seed):
    random = np.random.default_rng(seed)
    start, lowest = random.normal(0, 2, (2, 9))
    weights, highest = random.uniform(0.1, 9, 9), lowest + random.exponential(2, 9).round()
    total = random.uniform(lowest.sum(), highest.sum())
    problem = QuadraticProblem()
    values = problem.variables(9, lowest, highest)
    problem.equal(values.sum(), total)
    problem.minimise_squares((values - start) * weights**-0.5)
    found = water_fill(start, weights, lowest, highest, total)
    assert found == pytest.approx(problem.solve()[values], abs=1e-3)
    assert water_fill(start, weights, lowest, highest, 1e3) == pytest.approx(highest)


@pytest.mark.parametrize("slot", [3, 11, 19])
def test_offers_and_controls_are_those_of_a_qp_solver(commitment, slot):
    table = readings(commitment, slot, slot)
    moment = Measurements(commitment, commitment.times[slot], STEP, *table.to_numpy().T)
    planned, offer = commitment.planned_kwh(slot, STEP), moment.offer()

    def nearest(row, wanted_kw):
        load, pv, energy = table.iloc[row]
        answers = []
        for idle in ("charge_kw", "discharge_kw"):
            problem = QuadraticProblem()
            store = DEFAULT_BATTERY.add_to(problem, np.array([1 / 6]), energy)
            problem.equal(getattr(store, idle), 0.0)
            outside = problem.variables(1)
            problem.at_most(store.energy_kwh - outside, planned[row] + 0.6)
            problem.at_least(store.energy_kwh + outside, planned[row] - 0.6)
            meter = store.power_kw - PV().add_to(problem, np.array([pv])) + load
            problem.minimise(outside * 1e4)
            problem.minimise_squares(meter - wanted_kw)
            solution = problem.solve()
            answers.append((solution.cost, solution[meter][0]))
        return min(answers)[1]

    for found, wanted in zip(offer, (moment.committed_kw, [-20] * 8, [20] * 8), strict=True):
        assert found == pytest.approx([nearest(*pair) for pair in enumerate(wanted)], abs=2e-3)
        assert moment.follow(np.array(wanted, float)).meter_kw == pytest.approx(found)


def test_willingness_narrows_the_offer(tomorrow):
    day = tomorrow(willingness={"a": 0.0, "b": 0.1}, participants=list("abdefgh"))
    commitment = Commitment.of(plan_day_ahead(day, "uncoordinated"))
    offer = Measurements(
        commitment, day.times[12], STEP, *readings(commitment).to_numpy().T
    ).offer()
    widths = (offer.highest_kw - offer.lowest_kw) / abs(offer.best_kw)
    assert widths[0] == widths[2] == 0 < widths[1] <= 0.2 + 1e-9 < widths[3]


def test_coordination_deviates_least_and_keeps_the_band(commitment, homes):
    none, individual, *pooled = (track(commitment, homes, control) for control in CONTROLS)
    for together in pooled:
        assert together.deviation_kwh < individual.deviation_kwh < none.deviation_kwh
        strayed_kwh = together.energy_kwh[:, 5::6] - commitment.schedules.energy_kwh
        assert abs(strayed_kwh).max() <= 0.6 + 1e-9


def test_both_measures_of_deviation():
    times, none = pd.date_range("2025-01-01", periods=3, freq="8h"), np.zeros((1, 3))
    day = Tracking("", times, np.array([2.0, -4, 0]), np.array([[3.0, -3, 1]]), none, none, none)
    assert (day.deviation_percent, day.deviation_kwh) == pytest.approx((37.5, 24))


@pytest.mark.parametrize("every", [None, "6h"])
def test_control_ignores_the_future(commitment, homes, tomorrow, every):
    recommitter = every and Recommitter(tomorrow(soc_band=0.1).community, every)
    late = (homes.load_kw.index >= commitment.times[12])[:, None] * 2.0
    rewritten = Homes(homes.load_kw + late, homes.pv_kw)
    one, other = (track(commitment, x, recommitter=recommitter) for x in (homes, rewritten))
    np.testing.assert_array_equal(one.battery_kw[:, :72], other.battery_kw[:, :72])


def test_a_silent_home_does_not_stop_the_rest(commitment, homes):
    table = readings(commitment).drop("a").iloc[::-1]
    table.loc["b", "pv_kw"] = np.nan
    controls = real_time_step(commitment, commitment.times[12], table)
    assert list(controls["answered"]) == [False] * 2 + [True] * 6
    assert list(controls["battery_kw"].notna()) == list(controls["answered"])
    assert not real_time_step(commitment, commitment.times[12], table[:0])["answered"].any()
    alone = track(commitment, homes, "individual")
    silenced = track(commitment, homes, silent_from={"a": commitment.times[0]})
    np.testing.assert_array_equal(silenced.meter_kw[0], alone.meter_kw[0])
    assert silenced.deviation_kwh < alone.deviation_kwh


def test_a_live_step_from_a_saved_commitment_is_the_replayed_one(commitment, homes, tmp_path):
    commitment.save(tmp_path / "day")
    day, loaded, errors = track(commitment, homes), Commitment.load(tmp_path / "day"), {}
    energies_kwh = np.column_stack([commitment.start_kwh, day.energy_kwh])
    for step, time in enumerate(day.times[:90]):
        table = pd.DataFrame({"load_kw": homes.load_kw.loc[time], "pv_kw": homes.pv_kw.loc[time]})
        table["energy_kwh"] = energies_kwh[:, step]
        controls = real_time_step(loaded, time, table, STEP, errors=errors)
        assert controls["battery_kw"].to_numpy() == pytest.approx(day.battery_kw[:, step], abs=1e-6)


def test_a_reserve_costs_smoothness_and_buys_reliability(tomorrow, homes):
    plans = [plan_day_ahead(tomorrow(billing="S1", reserve=Reserve(coverage=c))) for c in (0, 0.9)]
    none, some = (track(Commitment.of(plan), homes).deviation_kwh for plan in plans)
    assert plans[1].squared_flow_kw2h > plans[0].squared_flow_kw2h
    assert some < none


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table.rename({"a": "z"}), "no home z"),
        (lambda table: table.rename({"a": "b"}), "measured twice"),
        (lambda table: table.drop(columns="pv_kw"), "lack pv_kw"),
        (lambda table: table.assign(load_kw="much"), "must be numbers"),
    ],
)
def test_bad_measurements_are_refused(commitment, spoil, cause):
    with pytest.raises(InputError, match=cause):
        real_time_step(commitment, commitment.times[0], spoil(readings(commitment)))


def test_a_time_outside_the_commitment_is_refused(commitment):
    with pytest.raises(InputError, match="runs from 2025-01-02"):
        real_time_step(commitment, "2025-01-03", readings(commitment))
