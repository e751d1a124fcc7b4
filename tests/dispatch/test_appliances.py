from itertools import product

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from dispatch import (
    Battery,
    Conditions,
    DemandCharge,
    Flat,
    HeatPump,
    HeatStore,
    Outlook,
    Setpoint,
    Site,
    SiteState,
    Wholesale,
    make_policy,
    next_setpoint,
    plan,
    replay,
    restore_policy,
    save_policy,
    solve_hub,
)
from dispatch.model.appliances import ElectricVehicle, Interruptible, SingleRun
from dispatch.policies.rules import SelfConsumption
from feeders.errors import InputError
from feeders.synthetic import synthetic_sample
from forecasting.place import Place

SYDNEY = "Australia/Sydney"


def windows(*spans, **more):
    return [{"start": span[:5], "end": span[6:], **more} for span in spans]


def at(time):
    return pd.Timestamp(time, tz=SYDNEY)


DISHES = SingleRun(
    name="dishes", power_kw=2, hours=1.25, windows=windows("19:00-07:00"), usual_start="20:00"
)
PUMP = Interruptible(
    name="pump", power_kw=1, hours=3.2, windows=windows("08:00-11:00", "13:00-20:00")
)
CAR = ElectricVehicle(
    name="car", power_kw=7, capacity_kwh=45, arrival_soc=0.6, windows=windows("18:00-07:00")
)
SITE = Site(
    battery=Battery(power_kw=3, capacity_kwh=6),
    appliances=[DISHES, PUMP, CAR],
    tariff=Wholesale(network_per_kwh=0.1),
)
DATA = synthetic_sample(7, step="30min", start="2025-03-31").frame(["price", "load", "pv"])
# Two days, in which the clock goes back. No job is open at either end.
START, MIDDLE, END = at("2025-04-04 07:30"), at("2025-04-04 20:30"), at("2025-04-06 07:00")


def home(data=DATA):
    return Conditions(data["price"], data["load"], data["pv"], place=Place(SYDNEY))


def by_habit(appliance, start, end, step="30min"):
    load = pd.Series(0.0, pd.date_range(at(start), at(end), freq=step, inclusive="left"))
    site = Site(appliances=[appliance], tariff=Flat(buy_per_kwh=1))
    result = replay(site, Conditions(load_kw=load, place=Place(SYDNEY)), SelfConsumption())
    return result.appliances[appliance.name].tz_convert(SYDNEY)


def assert_rules_kept(result):
    power = result.appliances.tz_convert(SYDNEY)
    job = (power.index.tz_localize(None) - pd.Timedelta("7h")).date
    np.testing.assert_allclose(power.groupby(job).sum() / 2, [[2.5, 3.2, 20]] * 2, atol=1e-5)
    for one in SITE.appliances:
        allowed = sum(window.cover(power.index, pd.Timedelta("30min")) for window in one.windows)
        assert (power[one.name] <= allowed * one.power_kw).all()
    for _, night in power["dishes"].groupby(job):
        assert np.trim_zeros(night.to_numpy()).tolist() == pytest.approx([2, 2, 1])
    flows = result.schedule
    behind = flows["load_kw"] + power.sum(axis=1) + flows["battery_kw"] - flows["pv_kw"]
    np.testing.assert_allclose(flows["grid_kw"], behind, atol=1e-9)


@pytest.fixture(scope="module")
def results():
    names = "self-consumption", "receding-horizon", "default", "perfect-foresight"
    return {name: replay(SITE, home(), make_policy(name), START, END) for name in names}


def test_every_policy_keeps_the_rules_and_planning_pays(results):
    for result in results.values():
        assert_rules_kept(result)
        assert result.notes == ()
    habit, receding, default, bound = (result.cost for result in results.values())
    assert bound <= min(receding, default) and max(receding, default) < 0.9 * habit


def test_a_rule_starts_at_the_usual_or_the_earliest_time(results):
    starts = (results["self-consumption"].appliances.tz_convert(SYDNEY) > 0).idxmax()
    assert starts.dt.strftime("%H:%M").tolist() == ["20:00", "08:00", "18:00"]


@pytest.mark.parametrize("most_kw", [0, 3, 50])
def test_no_order_breaks_a_window_a_run_or_a_deadline(most_kw):
    class Erratic(SelfConsumption):
        def decide(self, now):
            orders = np.random.default_rng(now.position).uniform(-1, 1, 3) * most_kw
            return Setpoint.fixed(0)._replace(appliance_kw=tuple(orders))

    assert_rules_kept(replay(SITE, home(), Erratic(), START, END))


@pytest.mark.parametrize("known", [True, False])
def test_rewriting_the_future_moves_no_appliance(known):
    def run(data):
        policy = make_policy("receding-horizon")
        end = MIDDLE + pd.Timedelta("6h")
        return replay(SITE, home(data), policy, START, end, known).appliances

    cut = MIDDLE + pd.Timedelta("30min") * int(known)
    rewritten = DATA.copy()
    rewritten.loc[cut:] = [-900.0, 0.1, 9.0]
    plain, other = run(DATA), run(rewritten)
    pd.testing.assert_frame_equal(plain.loc[:MIDDLE], other.loc[:MIDDLE])
    assert not np.allclose(plain, other)


def test_a_known_spike_pauses_the_car(results):
    usual = results["receding-horizon"].appliances["car"]
    spike = usual.index[usual > 6][1]
    data = DATA.copy()
    data.loc[spike, "price"] = 15_000
    result = replay(SITE, home(data), make_policy("receding-horizon"), START, END)
    assert result.appliances["car"][spike] == 0
    assert_rules_kept(result)


@pytest.mark.parametrize("name", ["self-consumption", "receding-horizon"])
def test_a_job_carries_over_between_windows_and_processes(results, name, tmp_path):
    whole = results[name].appliances
    cut = whole.index[whole["dishes"] > 0][1]
    before, after = make_policy(name), make_policy(name)
    first = replay(SITE, home(), before, START, cut)
    assert "due after the end" in first.notes[0]
    save_policy(before, tmp_path / "policy.zip")
    restore_policy(after, tmp_path / "policy.zip")
    past = home(DATA[DATA.index < cut])
    orders = next_setpoint(SITE, past, after, first.final_state, DATA["price"][cut])
    assert orders.appliance_kw == pytest.approx(whole.loc[cut].tolist())
    second = replay(SITE, home(), after, cut, END, state=first.final_state)
    pd.testing.assert_frame_equal(pd.concat([first.appliances, second.appliances]), whole)


def test_a_start_within_a_job_takes_the_habit_as_kept_so_far(results):
    late = replay(SITE, home(), SelfConsumption(), MIDDLE, END).appliances
    pd.testing.assert_frame_equal(late, results["self-consumption"].appliances.loc[MIDDLE:])


@pytest.mark.parametrize("seed", range(4))
def test_the_plan_is_the_cheapest_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    buy, sun = random.uniform(-0.1, 0.5, 8), random.uniform(0, 3, 8)
    sell = buy - 0.1
    run = SingleRun(name="run", power_kw=2, hours=2.5, windows=windows("22:00-05:00"))
    pump = Interruptible(name="pump", power_kw=1, hours=1, windows=windows("23:00-02:00"))
    site = Site(appliances=[run, pump], pv={"curtailable": False})
    sun = sun.round()  # so that the pump's best hours are whole ones
    outlook = Outlook.of(1.0, buy, sell, pv_kw=sun, start=at("2025-01-01 21:00"))
    costs = []
    for start, hour in product(range(1, 6), range(2, 5)):
        grid = -sun
        grid[start : start + 3] += [2, 2, 1]
        grid[hour] += 1
        costs.append(grid @ np.where(grid > 0, buy, sell))
    assert plan(site, outlook, gap=0).cost == pytest.approx(min(costs))


def test_a_plan_on_uneven_steps_finishes_a_run_and_keeps_a_later_deadline_in_reach():
    outlook = Outlook.of([0.5, 0.5, 2, 6], [9, 8, 7, 6], start=at("2025-01-01 21:00"))
    best = plan(Site(appliances=[DISHES, CAR]), outlook, SiteState(appliance_kwh=(1, 0)))
    np.testing.assert_allclose(best.appliance_kw * outlook.hours, [[1, 0.5, 0, 0], [0, 0, 0, 13]])


def test_when_the_solver_fails_appliances_keep_their_habits():
    outlook = Outlook.of([1, 1, 2], [9, 8, 7], start=at("2025-01-01 18:00"))
    safe = plan(Site(appliances=[DISHES, CAR]), outlook, time_limit_s=0)
    np.testing.assert_allclose(safe.appliance_kw, [[0, 0, 1.25], [7, 7, 3]])
    assert "solver failed" in safe.note and safe.grid_kw.tolist() == [7, 7, 4.25]


def test_planning_keeps_appliances_under_the_import_limit_and_out_of_a_demand_window():
    charge = DemandCharge(start="15:00", end="23:00", price_per_kw_day=1)
    tariff = Flat(buy_per_kwh=0.2, demand_charge=charge)
    site = Site(appliances=SITE.appliances, tariff=tariff, import_limit_kw=4)
    flat = Conditions(load_kw=DATA["load"] * 0 + 0.5, place=Place(SYDNEY))
    result = replay(site, flat, make_policy("receding-horizon"), START, END)
    assert_rules_kept(result)
    assert result.schedule["grid_kw"].max() < 4.001 and result.bill.peaks_kw.max() < 0.6


@pytest.mark.parametrize(("day", "steps"), [("2025-10-04", 14), ("2025-04-05", 18)])
def test_windows_follow_the_clock_when_it_changes(day, steps):
    heater = Interruptible(name="heater", power_kw=1, hours=7, windows=windows("22:00-06:00"))
    start = at(f"{day} 22:00")
    prices = -np.arange(20.0)  # the later the better
    power = plan(Site(appliances=[heater]), Outlook.of(0.5, prices, start=start)).appliance_kw[0]
    assert np.flatnonzero(power > 1e-6).tolist() == list(range(steps - 14, steps))


@pytest.mark.parametrize(
    ("kind", "hours", "span", "last"),
    [
        (Interruptible, 3, "01:00-04:00", "04:30"),
        (SingleRun, 1, "02:00-03:00", "03:30"),
        (Interruptible, 2, "01:00-04:00", "03:30"),
    ],
    ids=["shortened", "skipped", "still fits"],
)
def test_a_job_that_the_clock_squeezes_out_ends_later(kind, hours, span, last):
    appliance = kind(name="kiln", power_kw=1, hours=hours, windows=windows(span))
    power = by_habit(appliance, "2025-10-04", "2025-10-07")
    assert (power.resample("D").sum() / 2).tolist() == pytest.approx([hours] * 3)
    assert f"{power['2025-10-05'].loc[lambda kw: kw > 0].index[-1]:%H:%M}" == last


def test_a_window_belongs_to_the_day_on_which_it_opens():
    late = {"windows": windows("22:00-06:00", days="weekdays"), "usual_start": "02:00"}
    power = by_habit(SingleRun(name="a", power_kw=1, hours=0.5, **late), "2025-01-05", "2025-01-12")
    assert power.index[power > 0].strftime("%a %H").tolist() == [
        f"{day} 02" for day in ("Tue", "Wed", "Thu", "Fri", "Sat")
    ]


def test_a_window_of_the_whole_day_has_a_job_each_day():
    power = by_habit(
        Interruptible(name="a", power_kw=2, hours=1), "2025-10-04", "2025-10-07", "5min"
    )
    assert (power.resample("D").sum() / 12).tolist() == pytest.approx([2, 2, 2])


@pytest.mark.parametrize(
    ("kind", "hours", "spans", "message"),
    [
        (Interruptible, 24, ["00:00-24:00"], "needs 24 h .* on 2025-10-05 its windows hold 23 h"),
        (SingleRun, 2, ["06:00-07:30", "08:00-09:00"], "its longest window holds 1.5 h"),
        (SingleRun, 0.5, ["06:15-06:45"], "holds 0 h in whole steps of 30min"),
    ],
    ids=["no time to spare", "split", "off the steps"],
)
def test_a_job_that_cannot_fit_is_refused_by_name(kind, hours, spans, message):
    appliance = kind(name="kiln", power_kw=1, hours=hours, windows=windows(*spans))
    with pytest.raises(InputError, match=f"kiln .*{message}"):
        by_habit(appliance, "2025-10-04", "2025-10-07")


def test_what_cannot_plan_appliances_says_so():
    outlook, store = Outlook.of(1.0, [0.1, 0.2]), HeatStore(power_kw=1, capacity_kwh=1)
    hub = SITE.model_copy(update={"heat_pump": HeatPump(power_kw=1), "heat_store": store})
    with pytest.raises(InputError, match="hub cannot plan appliances"):
        solve_hub(hub, outlook)
    with pytest.raises(InputError, match="no appliances"):
        plan(SITE, outlook, planner="value")
    with pytest.raises(InputError, match="needs its start"):
        plan(SITE, outlook)
    with pytest.raises(ValidationError, match="two appliances are named car"):
        Site(appliances=[CAR, CAR])
    with pytest.raises(ValidationError, match="is in no window"):
        SingleRun(**DISHES.model_dump() | {"usual_start": "12:00"})
