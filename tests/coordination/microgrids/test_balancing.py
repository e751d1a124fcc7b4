from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from coordination.homes import Homes
from coordination.microgrids import control
from coordination.microgrids.balancing import balance
from coordination.microgrids.day_ahead import DayAhead, Equipment, plan_day
from coordination.microgrids.district import MicrogridNetwork, homes_at_buses, shaped
from coordination.microgrids.fleet import Fleet, StoreGroup
from coordination.microgrids.slot import Slot
from dispatch.model.devices import Battery
from dispatch.model.tariffs import Flat
from feeders.clock import parse_time
from feeders.errors import InputError

MIDNIGHT, SLOT = parse_time("2025-01-05"), pd.Timedelta(minutes=15)
TARIFF = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)


@pytest.fixture(scope="module")
def district(town):
    return MicrogridNetwork.of(town, homes_at_buses(town), Homes.sample(5, 5, step="30min"), 0.3)


@pytest.fixture(scope="module")
def plan(district):
    """Planned on the metered day itself, so that each test chooses the forecast's error."""
    times, prices = pd.date_range(MIDNIGHT, periods=96, freq=SLOT), np.full(96, 0.3)
    day = DayAhead(times, SLOT, prices, prices / 6, *district.actual(MIDNIGHT, 96 * SLOT, SLOT))
    return plan_day(Equipment(), district.homes, day)


@pytest.fixture
def swinging(district):
    def actual(slot, pv_share=1.0, slices=60, seed=0):
        load, pv = district.swings(slices, SLOT / slices, seed)
        ones = np.ones((slices, 1))
        return shaped(ones * slot.load_kw, load, slices), shaped(
            ones * slot.pv_kw * pv_share, pv, slices
        )

    return actual


def faults(outcome):
    figures = outcome.figures()
    return [figures[name] for name in ("overloaded_slices", "device_violations", "stores_off_plan")]


def test_the_plan_balances_and_charges_the_evs(plan):
    for slot in plan:
        fleet = Fleet(slot.stores, 8)
        used_kw = slot.load_kw - slot.pv_kw + fleet.total(fleet.steady_kw(fleet.start_kwh, 0.25))
        assert slot.market_kw == pytest.approx(used_kw, abs=1e-6)
    leaving = max(plan[27].stores, key=lambda group: group.count)
    assert leaving.target_kwh == pytest.approx(0.7 * 58)
    assert sum(group.count for group in plan[48].stores) < len(Fleet(plan[0].stores, 8).microgrid)


def test_the_forecasts_know_nothing_of_their_day_and_a_low_quantile_has_less_sun(district):
    meters = district.meters.select(["3"])
    later = (meters.load_kw.index >= MIDNIGHT)[:, None]
    rewritten = replace(meters, load_kw=meters.load_kw + 99 * later, pv_kw=meters.pv_kw * ~later)
    first, second, cautious = (
        replace(district, meters=each).day_ahead(MIDNIGHT, SLOT, TARIFF, pv_quantile=level)
        for each, level in ((meters, 0.5), (rewritten, 0.5), (meters, 0.1))
    )
    assert np.array_equal(first.load_kw, second.load_kw)
    assert np.array_equal(first.pv_kw, second.pv_kw)
    assert cautious.pv_kw[48] < first.pv_kw[48]


def test_slices_keep_the_metered_energy(district):
    start, step = MIDNIGHT + 49 * SLOT, pd.Timedelta(seconds=36)
    load_kw, _ = district.actual(start, 2 * SLOT, step)
    metered = district.meters.load_kw.loc[start - SLOT : start + SLOT].to_numpy()
    swung = shaped(load_kw, district.swings(50, step, 0)[0], 25)
    assert swung.reshape(2, 25, 8).mean(axis=1) == pytest.approx(metered)
    assert swung.std(axis=0).min() > 0


@pytest.mark.parametrize("method", ["spread", "paper", "naive"])
def test_control_ignores_the_future(plan, lines, swinging, method):
    load_kw, pv_kw = swinging(plan[48])
    tight = replace(lines, limit_kw=0.9 * abs(lines.flow(plan[48].market_kw)) + 5)
    later = (np.arange(60) >= 30)[:, None]
    first = balance(plan[48], tight, load_kw, pv_kw, method)
    second = balance(plan[48], tight, load_kw + 50 * later, pv_kw * ~later, method)
    assert np.array_equal(first.drawn_kw[:30], second.drawn_kw[:30])
    assert np.array_equal(first.market_kw[:30], second.market_kw[:30])
    assert faults(first)[1:] == faults(second)[1:] == [0, 0]


@pytest.mark.parametrize("slices", [15, 60, 900])
def test_a_pv_shortfall_is_spread_and_not_left_for_the_end(plan, lines, swinging, slices):
    actual = swinging(plan[48], 0.9, slices)
    ours, paper = (balance(plan[48], lines, *actual, method) for method in ("spread", "paper"))
    assert abs(ours.deviation_kw).max() < abs(paper.deviation_kw).max() / 4
    assert abs(paper.deviation_kw[: slices // 2]).max() < 1e-6
    assert faults(ours) == [0, 0, 0]


def test_a_steady_shortfall_is_met_almost_as_hindsight_would(plan, lines):
    slot, ones = plan[48], np.ones((60, 1))
    actual = ones * slot.load_kw, ones * slot.pv_kw * 0.9
    ours, best = (balance(slot, lines, *actual, how).deviation_kw for how in ("spread", "offline"))
    assert best == pytest.approx(0.1 * slot.pv_kw.sum(), rel=1e-3)
    assert abs(ours).max() < 1.3 * best.max()


def test_a_surplus_is_shed_and_the_market_sees_nothing(plan, lines, swinging):
    outcome = balance(plan[48], lines, *swinging(plan[48], 1.6))
    assert abs(outcome.deviation_kw[15:]).max() < 1e-6
    assert outcome.figures()["curtailed_kwh"] > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_binding_line_is_respected_where_hindsight_can(plan, lines, swinging, seed):
    slot = replace(plan[48], market_kw=plan[48].market_kw + 0.3 * plan[48].pv_kw)
    actual, limit_kw = swinging(slot, seed=seed), lines.limit_kw.copy()
    free_kw = abs(lines.flow(balance(slot, lines, *actual).drawn_kw)).max(axis=0)
    limit_kw[[1, 7]] = 0.8 * free_kw[[1, 7]]
    tight = replace(lines, limit_kw=limit_kw)
    ours, best = (balance(slot, tight, *actual, method) for method in ("spread", "offline"))
    assert faults(best) == faults(ours) == [0, 0, 0]
    assert ours.repaired.any() and ours.sent_kwh.sum() > 0
    assert best.figures()["rms_deviation_kw"] <= ours.figures()["rms_deviation_kw"] + 1e-3


def test_a_line_too_small_gets_the_least_overload(plan, lines):
    slot, ones = plan[80], np.ones((60, 1))
    actual, limit_kw = (ones * slot.load_kw, ones * slot.pv_kw), lines.limit_kw.copy()
    limit_kw[0] = slot.market_kw.sum() / 2
    tight = replace(lines, limit_kw=limit_kw)
    ours, paper, best = (balance(slot, tight, *actual, m) for m in ("spread", "paper", "offline"))
    assert best.overload_kw.max() == pytest.approx(limit_kw[0], rel=1e-2)
    assert ours.overload_kw.max() == pytest.approx(best.overload_kw.max(), rel=1e-2)
    assert paper.overload_kw.max() > 3 * ours.overload_kw.max()
    assert faults(ours)[1:] == [0, 0]


def test_microgrids_without_stores_pass_their_swings_on(plan, lines, swinging):
    slot = replace(plan[80], stores=())
    load_kw, pv_kw = swinging(slot)
    outcome = balance(slot, lines, load_kw, pv_kw * 0)
    assert outcome.market_kw.sum(axis=1) == pytest.approx(load_kw.sum(axis=1))


def test_a_controller_that_cheats_is_caught(plan, lines, swinging, monkeypatch):
    monkeypatch.setattr(control, "fill", lambda total, edges, centre, least, most: most + 1)
    assert min(faults(balance(plan[48], lines, *swinging(plan[48])))[1:]) > 0


def test_bad_actuals_are_refused(plan, lines, swinging):
    load_kw, pv_kw = swinging(plan[48])
    with pytest.raises(InputError, match="8 columns"):
        balance(plan[48], lines, load_kw[:, 1:], pv_kw[:, 1:])
    with pytest.raises(InputError, match="must be numbers"):
        balance(plan[48], lines, load_kw * np.nan, pv_kw)


def test_a_surplus_is_kept_against_a_late_cloud_behind_a_closed_line(plan, lines):
    slot, ones = plan[48], np.ones((60, 1))
    needed_kw = slot.market_kw + slot.pv_kw
    clouded = np.where(np.arange(60) < 45, 1.5, 0.7)[:, None]
    closed = replace(lines, limit_kw=0 * lines.limit_kw + 1)
    outcome = balance(slot, closed, ones * slot.load_kw, clouded * needed_kw)
    assert faults(outcome) == [0, 0, 0]


def test_a_charging_store_takes_a_swing_before_an_idle_one_cycles(plan, lines):
    battery, load_kw = Battery(power_kw=20, capacity_kwh=40, efficiency=0.8), np.full(8, 10.0)
    stores = StoreGroup(0, battery, 20, 22), StoreGroup(0, battery, 20, 20)
    slot = Slot(0.25, load_kw + 10 * (np.arange(8) == 0), load_kw, 0 * load_kw, stores)
    swung_kw = load_kw + np.outer(np.resize([5, -5], 60), np.arange(8) == 0)
    outcome = balance(slot, lines, swung_kw, 0 * swung_kw)
    assert outcome.figures()["extra_purchase_kwh"] == pytest.approx(0, abs=0.01)
