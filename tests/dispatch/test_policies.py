import numpy as np
import pandas as pd
import pytest

from dispatch import (
    Battery,
    Conditions,
    DemandCharge,
    Flat,
    HeatPump,
    HeatStore,
    Period,
    Site,
    SiteState,
    TimeOfUse,
    Wholesale,
    make_policy,
    next_setpoint,
    plan,
    replay,
    restore_policy,
    save_policy,
)
from dispatch.policies.catalog import POLICY_NAMES
from dispatch.simulation.moment import Moment
from dispatch.simulation.simulator import Simulator
from feeders.errors import InputError
from feeders.synthetic import synthetic_sample
from forecasting.catalog import make_forecaster
from forecasting.history import History
from forecasting.perturbation.generators import BlendedError

DATA = synthetic_sample(24, step="30min").frame(["price", "demand", "load", "pv"])
START, MIDDLE, END = "2025-01-21", "2025-01-22T12:00+10:00", "2025-01-24"
BATTERY = Battery(power_kw=4, capacity_kwh=10, efficiency=0.93, self_discharge_per_day=0.01)
GRID = Site(battery=BATTERY)
HOME = Site(battery=BATTERY, export_limit_kw=3, tariff=Wholesale(network_per_kwh=0.1))
PEAKY = TimeOfUse(
    buy_per_kwh=0.15, buy_periods=[Period(start="15:00", end="21:00", price_per_kwh=0.5)]
)
CAUSAL = [name for name in POLICY_NAMES if name != "perfect-foresight"]


def market(data=DATA):
    return Conditions(History(data["price"], "price", data[["demand"]]))


def home(data=DATA, **more):
    return Conditions(market(data).histories["price"], data["load"], data["pv"], **more)


def run(site, conditions, name, start=START, end=END, **options):
    return replay(site, conditions, make_policy(name, refresh="3h"), start, end, **options)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("name", CAUSAL)
def test_rewriting_the_future_changes_no_setpoint(name, known):
    def setpoints(data):
        policy, seen = make_policy(name, refresh="3h"), []
        decide = policy.decide
        policy.decide = lambda now: seen.append(decide(now)) or seen[-1]
        replay(HOME, home(data), policy, "2025-01-22", "2025-01-22T13:00", known)
        return seen

    rewritten = DATA.copy()
    rewritten.loc[MIDDLE:] = [15_000, 1, 9, 0]
    if known:
        rewritten.loc[MIDDLE, "price"] = DATA.loc[MIDDLE, "price"]
    before, after = setpoints(DATA), setpoints(rewritten)
    assert before[:25] == after[:25]
    assert (before[25] != after[25]) == (name not in ("no-battery", "self-consumption"))


@pytest.mark.parametrize(("site", "conditions"), [(GRID, market), (HOME, home)])
def test_optimising_policies_lie_between_the_rule_and_perfect_foresight(site, conditions):
    costs = {name: run(site, conditions(), name).cost for name in POLICY_NAMES}
    bound, rule, idle = (
        costs.pop(name) for name in ("perfect-foresight", "self-consumption", "no-battery")
    )
    assert rule <= idle
    assert all(bound < cost < (bound + rule) / 2 for cost in costs.values()), (bound, rule, costs)


def test_perfect_foresight_is_settled_at_the_cost_that_it_planned():
    span = home().span(START, END)
    planned = plan(HOME, Simulator(HOME, home()).actual(span.start, span.stop))
    assert run(HOME, home(), "perfect-foresight").cost == pytest.approx(planned.cost)


def test_receding_horizon_on_the_truth_nearly_reaches_the_bound_and_says_that_it_cheats():
    policy = make_policy("receding-horizon", {"price": BlendedError(DATA["price"], 0.0)})
    result = replay(GRID, market(), policy, "2025-01-05", END)
    assert result.share_of(run(GRID, market(), "perfect-foresight", "2025-01-05")) > 0.98
    assert result.information == "sees the future"


def test_on_a_flat_tariff_the_default_is_as_good_as_self_consumption():
    site = Site(battery=BATTERY, tariff=Flat(buy_per_kwh=0.3, sell_per_kwh=0.05))
    idle, rule, default = (
        run(site, home(), name) for name in ("no-battery", "self-consumption", "default")
    )
    assert default.share_of(rule, idle) > 0.98


def test_on_a_time_of_use_tariff_the_default_charges_off_peak():
    site, shaded = Site(battery=BATTERY, tariff=PEAKY), Conditions(load_kw=DATA["load"])
    idle, bound, default = (
        run(site, shaded, name, final_kwh=10)
        for name in ("no-battery", "perfect-foresight", "default")
    )
    assert default.share_of(bound, idle) > 0.85


def test_the_default_lowers_a_demand_charge():
    charge = DemandCharge(start="15:00", end="22:00", price_per_kw_day=1)
    site = Site(battery=BATTERY, tariff=Flat(buy_per_kwh=0.2, demand_charge=charge))
    shaded = Conditions(load_kw=DATA["load"])
    idle, default, bound = (
        run(site, shaded, name) for name in ("no-battery", "default", "perfect-foresight")
    )
    assert bound.cost <= default.cost < idle.cost
    assert default.final_state.peak_kw == pytest.approx(default.bill.peaks_kw.iloc[0])


def test_a_heat_store_moves_heating_out_of_the_peak():
    site = Site(
        heat_pump=HeatPump(power_kw=2),
        heat_store=HeatStore(power_kw=6, capacity_kwh=14),
        tariff=PEAKY,
    )
    conditions = Conditions(heat_kw=DATA["load"] * 0 + 2)
    schedule = run(site, conditions, "default").schedule
    assert schedule["heat_pump_kw"].between_time("15:00", "20:30").max() < 1e-6
    assert schedule["unmet_heat_kw"].max() == 0


def test_the_state_carries_over_between_windows():
    policy = make_policy("receding-horizon")
    first = replay(HOME, home(), policy, START, MIDDLE)
    second = replay(HOME, home(), policy, MIDDLE, END, state=first.final_state)
    whole = replay(HOME, home(), make_policy("receding-horizon"), START, END)
    pd.testing.assert_frame_equal(pd.concat([first.schedule, second.schedule]), whole.schedule)


@pytest.mark.parametrize(("name", "model"), [("default", None), ("sampled-paths", "profile")])
def test_a_policy_restored_every_interval_gives_the_backtests_powers(name, model, tmp_path):
    def new_policy():
        return make_policy(name, model and {"price": make_forecaster(model)}, refit_every="24h")

    backtest = replay(GRID, market(), new_policy(), "2025-01-21T08:00", "2025-01-21T12:00").schedule
    state, file = GRID.initial_state, tmp_path / "policy"
    for time, row in backtest.iterrows():
        policy = new_policy()
        if file.exists():
            restore_policy(policy, file)
        setpoint = next_setpoint(GRID, market(DATA[DATA.index < time]), policy, state, row["price"])
        assert setpoint.battery_kw == pytest.approx(row["battery_kw"], abs=1e-9)
        save_policy(policy, file)
        state = SiteState(row["energy_kwh"])


def test_a_model_prepared_at_night_is_the_one_that_the_backtest_fits():
    night, backtest = "2025-01-21T02:00", make_policy(refit_every="24h")
    live = make_policy(refit_every="24h", may_fit=False)
    position = market().span(night, END).start
    live.prepare(
        Moment(Simulator(GRID, market(DATA[:position])), position, GRID.initial_state, 0.0)
    )
    results = [replay(GRID, market(), one, night, "2025-01-22") for one in (live, backtest)]
    pd.testing.assert_frame_equal(results[0].schedule, results[1].schedule)
    assert live.memory["worth"]["tick"] == backtest.memory["worth"]["tick"]


def test_without_history_the_default_starts_from_a_rule_and_says_so():
    result = replay(GRID, market(), make_policy(), end="2025-01-05")
    assert "In 48 of the intervals there was less than a day of history" in result.notes[0]
    assert result.revenue > 0


def test_the_battery_rests_in_a_gap_and_the_result_says_so():
    holed = DATA.drop(DATA.loc["2025-01-22 17:00":"2025-01-22 19:00"].index)
    for name in ("receding-horizon", "perfect-foresight"):
        result = run(GRID, market(holed), name)
        assert result.schedule["battery_kw"][result.schedule["price"].isna()].tolist() == [0] * 5
        assert "no value for 5 of the intervals" in result.notes[0]


def test_any_policy_ends_on_a_target_or_reports_the_shortfall():
    assert run(GRID, market(), "receding-horizon", final_kwh=9).final_state.battery_kwh >= 9 - 1e-9
    short = run(GRID, market(), "no-battery", end="2025-01-21T00:30", final_kwh=9)
    assert "2.14 kWh short" in short.notes[0]


def test_curtailed_output_is_not_learned_as_low_sun():
    curtailed = pd.Series(DATA.index >= pd.Timestamp(MIDDLE), DATA.index)
    measured = DATA.assign(pv=DATA["pv"].mask(curtailed, 0.0))
    sun_kw = home(measured, curtailed=curtailed).values["pv_kw"]
    assert np.sort(sun_kw[-48:]) == pytest.approx(np.sort(DATA["pv"][~curtailed][-48:]))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: run(GRID, market(), "default", "2024-01-01"), "outside the data"),
        (lambda: run(GRID, market(), "default", END, START), "start must come before"),
        (lambda: run(GRID, Conditions(load_kw=DATA["load"]), "default"), "needs spot prices"),
        (lambda: Conditions(DATA["price"], DATA["load"][::2]), "different steps"),
        (lambda: Conditions(DATA["price"][:9], DATA["load"][9:]), "no interval in common"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_the_solar_home_benchs_published_costs_are_reproduced(reference):
    from benchmarks import solarhome as bench

    for name, published in ("perfect-foresight", 0.353734), ("self-consumption", 0.563307):
        result = run(bench.SITE, bench.conditions(), name, bench.START, bench.END, final_kwh=4)
        assert result.cost / 30 == pytest.approx(published, abs=1e-6)
