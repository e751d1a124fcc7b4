import numpy as np
import pandas as pd
import pytest

from dispatch import (
    Battery,
    Conditions,
    DemandCharge,
    Flat,
    Period,
    PriceSeries,
    Site,
    TimeOfUse,
    make_policy,
    next_setpoint,
    replay,
)

INDEX = pd.date_range("2025-07-01", periods=48 * 8, freq="30min", tz="+10:00")
START = INDEX[48 * 3]
LARGE = Battery(power_kw=10, capacity_kwh=40, initial_soc=0)
FREE = Period(
    start="11:00", end="14:00", price_per_kwh=0.6, blocks=[{"kwh": 12, "price_per_kwh": 0}]
)
BONUS = Period(
    start="18:00", end="21:00", price_per_kwh=0, blocks=[{"kwh": 8, "price_per_kwh": 0.5}]
)
FREE_MIDDAY = TimeOfUse(buy_per_kwh=0.3, buy_periods=[FREE])
CHEAP_NIGHT = Period(start="00:00", end="05:00", price_per_kwh=0.1)
EVENING_BONUS = TimeOfUse(buy_per_kwh=0.55, buy_periods=[CHEAP_NIGHT], sell_periods=[BONUS])
STEPPED = Flat(buy_per_kwh=0.5, buy_blocks=[{"kwh": 20, "price_per_kwh": 0.2}])
DECLINING = Flat(buy_per_kwh=0.1, buy_blocks=[{"kwh": 25, "price_per_kwh": 0.4}])


def series(values):
    return pd.Series(values, INDEX, float)


def load(seed=0):
    return series(np.random.default_rng(seed).uniform(0.8, 1.2, len(INDEX)))


def run(tariff, name="default", conditions=None, battery=LARGE):
    site = Site(battery=battery, tariff=tariff)
    return replay(site, conditions or Conditions(load_kw=load()), make_policy(name), START)


def daily_kwh(result, start, end):
    return result.schedule["grid_kw"].between_time(start, end).resample("D").sum() / 2


@pytest.mark.parametrize("name", ["perfect-foresight", "default"])
def test_a_policy_fills_a_free_window_and_stops_at_its_cap(name):
    assert daily_kwh(run(FREE_MIDDAY, name), "11:00", "13:30")[:-1].between(11, 12.6).all()


@pytest.mark.parametrize("name", ["perfect-foresight", "default"])
def test_a_policy_exports_a_feed_in_allowance_and_no_more(name):
    assert daily_kwh(run(EVENING_BONUS, name), "18:00", "20:30").between(-8.6, -7).all()


@pytest.mark.parametrize("tariff", [FREE_MIDDAY, EVENING_BONUS, STEPPED, DECLINING])
def test_perfect_foresight_is_the_bound_under_blocks(tariff):
    bound = run(tariff, "perfect-foresight")
    assert bound.notes == ()
    for name in "default", "no-battery":
        assert bound.cost <= run(tariff, name).cost + 1e-3 * abs(bound.cost)


def test_perfect_foresight_buys_on_fewer_days_when_the_price_falls_with_use():
    # 120 kWh in all: a day's first 25 kWh cost $10, and a store can move two days' into a third.
    assert run(DECLINING, "no-battery").cost == pytest.approx(48, rel=0.02)
    assert run(DECLINING, "perfect-foresight").cost < 33


def test_overlapping_demand_charges_are_each_tracked_and_planned():
    spiky = load().mask(INDEX.hour == 18, 6.0).mask(INDEX.hour == 7, 4.0)
    charges = [
        DemandCharge(start="17:00", end="20:00", price_per_kw_day=0.5),
        DemandCharge(price_per_kw_day=0.2),
    ]
    tariff, conditions = Flat(buy_per_kwh=0.2, demand_charges=charges), Conditions(load_kw=spiky)
    resting = run(tariff, "no-battery", conditions)
    assert (resting.final_state.peak_kw, *resting.final_state.other_peaks_kw) == (6, 6)
    best = run(tariff, "perfect-foresight", conditions)
    assert best.final_state.peak_kw == pytest.approx(0, abs=1e-6)
    assert 1.5 < best.final_state.other_peaks_kw[0] < 2.2


def test_the_battery_cannot_reach_a_controlled_load():
    heater = series(3.0 * (INDEX.hour == 1))
    tariff = Flat(buy_per_kwh=0.3, controlled_load={"price_per_kwh": 0.15})
    conditions = Conditions(load_kw=series(0), pv_kw=series(1), controlled_kw=heater)
    result = run(tariff, "self-consumption", conditions)
    assert result.schedule["battery_kw"].min() == 0
    assert result.bill.items["controlled_load"] == pytest.approx(5 * 3 * 0.15)


def test_a_net_meters_import_and_export_in_one_interval_are_both_billed():
    conditions = Conditions(load_kw=series(1), pv_kw=series(3), net_meter=True)
    result = run(Flat(buy_per_kwh=0.3, sell_per_kwh=0.05), "no-battery", conditions)
    assert result.cost == pytest.approx(5 * 24 * (0.3 - 3 * 0.05))


def retail(future=1.0):
    sell = series(60 + 40 * np.sin(np.arange(len(INDEX)) / 7))
    buy = 1.1 * sell + np.where(INDEX.hour >= 17, 400, 50)
    later = np.where(np.arange(len(INDEX)) >= 250, future, 1.0)
    return Conditions(sell * later, load() * later, buy_price=buy * later**2)


def test_a_policy_learns_the_margin_in_a_series_of_prices():
    conditions = retail()
    result = run(PriceSeries(), "receding-horizon", conditions)
    assert daily_kwh(result, "17:00", "23:30").max() < 0.5
    grid_kwh = result.schedule["grid_kw"].to_numpy() / 2
    buy, sell = (conditions.values[name][-len(grid_kwh) :] for name in ("buy_price", "price"))
    assert result.bill.total == pytest.approx(grid_kwh @ np.where(grid_kwh > 0, buy, sell) / 1000)


@pytest.mark.parametrize("tariff", [PriceSeries(), STEPPED, FREE_MIDDAY])
def test_no_rate_that_a_policy_sees_depends_on_the_future(tariff):
    class Watcher:
        name, sees_future, memory = "watcher", False, None

        def decide(self, now):
            if now.position == 250:
                self.memory = np.array([now.rates.import_rate, now.rates.export_rate])
            return make_policy("self-consumption").decide(now)

    seen = [Watcher(), Watcher()]
    for watcher, future in zip(seen, (1.0, 9.0), strict=True):
        replay(Site(battery=LARGE, tariff=tariff), retail(future), watcher, START)
    np.testing.assert_array_equal(*(watcher.memory for watcher in seen))


def test_a_live_setpoint_under_blocks_is_the_replays():
    site, now = Site(battery=LARGE, tariff=FREE_MIDDAY), 48 * 5 + 24
    whole, policy = run(FREE_MIDDAY), make_policy()
    so_far = Conditions(load_kw=load()[:now])
    state = replay(site, so_far, policy, START).final_state
    assert state.block_kwh[0] > 0
    setpoint = next_setpoint(site, so_far, policy, state)
    followed_kw = np.clip(-load().iloc[now], setpoint.lowest_kw, setpoint.highest_kw)
    assert followed_kw == pytest.approx(whole.schedule["battery_kw"][INDEX[now]])
