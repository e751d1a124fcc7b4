import numpy as np
import pandas as pd
import pytest

from dispatch import DemandCharge, Flat, Period, PriceSeries, TimeOfUse, Wholesale, settle

PEAK = Period(start="14:00", end="20:00", price_per_kwh=0.5)


def metered(start, values, step="30min"):
    return pd.Series(
        values, pd.date_range(start, periods=len(values), freq=step, tz="+10:00"), float
    )


def prices_paid(periods, grid_kw, timezone="Australia/Sydney"):
    tariff = TimeOfUse(buy_per_kwh=0.1, buy_periods=periods)
    return settle(tariff, grid_kw, timezone=timezone).intervals["import_charges"]


@pytest.mark.parametrize(
    ("day", "opens"),
    [("2025-04-05", 13), ("2025-04-06", 14), ("2025-10-04", 14), ("2025-10-05", 13)],
)
def test_windows_follow_the_wall_clock_across_daylight_saving(day, opens):
    paid = prices_paid([PEAK], metered(day, [2] * 48))
    assert np.flatnonzero(paid == 0.5).tolist() == list(range(2 * opens, 2 * opens + 12))


def test_a_window_may_cross_midnight_and_split_an_interval():
    night = Period(start="23:30", end="01:00", price_per_kwh=0.3)
    paid = prices_paid([night], metered("2025-07-01 22:00", [1] * 4, "1h"))
    assert paid.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.1])


def test_a_weekday_window_is_closed_on_saturday():
    weekdays = PEAK.model_copy(update={"days": "weekdays"})
    paid = prices_paid([weekdays], metered("2025-07-04", [2] * 96))
    assert (paid == 0.5).groupby(paid.index.day).sum().tolist() == [12, 0]


def test_a_wholesale_bill_is_itemised_and_exports_carry_no_gst():
    tariff = Wholesale(
        loss_factor=1.05,
        network_per_kwh=0.08,
        other_per_kwh=0.02,
        export_per_kwh=-0.01,
        daily_charge=2.4,
    )
    bill = settle(tariff, metered("2025-07-01", [4, -2]), [200, 100])
    assert bill.items.to_dict() == pytest.approx(
        {
            "spot_imports": 0.42,
            "import_charges": 0.2,
            "demand_charge": 0,
            "daily_charge": 0.1,
            "gst": 0.072,
            "spot_exports": -0.105,
            "export_charges": 0.01,
        }
    )


def test_the_demand_charge_is_on_each_months_highest_half_hour_in_the_window():
    grid_kw = metered("2025-06-30", [1] * 576, "5min")
    grid_kw[["2025-06-30 10:00", "2025-06-30 17:05", "2025-07-01 18:00"]] = [99, 13, 7]
    charge = DemandCharge(start="16:00", end="21:00", price_per_kw_day=0.5)
    bill = settle(Flat(buy_per_kwh=0, demand_charge=charge), grid_kw)
    assert bill.peaks_kw.to_dict() == {"2025-06": 3, "2025-07": 2}
    assert bill.total == pytest.approx(2.5)


@pytest.mark.parametrize("window", [{"start": "25:00"}, {"start": "7am"}, {"end": "00:00"}])
def test_an_impossible_window_is_refused(window):
    with pytest.raises(ValueError, match=r"time of day|start equals end"):
        Period(price_per_kwh=1, **window)


def test_a_free_window_is_capped_each_day_and_the_edge_splits_an_interval():
    free = Period(
        start="11:00", end="14:00", price_per_kwh=0.3, blocks=[{"kwh": 24, "price_per_kwh": 0}]
    )
    paid = prices_paid([free], metered("2025-07-01", [10] * 96))
    assert paid["2025-07-01 11:00":"2025-07-01 13:30"].tolist() == pytest.approx(
        [0, 0, 0, 0, 0.3, 1.5]
    )
    assert paid.groupby(paid.index.day).sum().tolist() == pytest.approx([21 + 1.8] * 2)


def test_a_feed_in_allowance_pays_less_once_it_is_used():
    allowance = [{"kwh": 10, "price_per_kwh": 0.1}, {"kwh": 5, "price_per_kwh": 0.05}]
    tariff = Flat(buy_per_kwh=0.3, sell_per_kwh=0.01, sell_blocks=allowance)
    assert settle(tariff, metered("2025-07-01", [-1] * 48)).total == pytest.approx(-1.34)


@pytest.mark.parametrize(
    ("per", "start", "days", "cheap_kwh"),
    [
        ("month", "2025-06-01", 61, 600),
        ("month", "2025-06-16", 15, 150),
        ("quarter", "2025-07-01", 46, 150),
        ("year", "2025-01-01", 73, 60),
        ("year", "2025-01-01", 365, 300),
    ],
)
def test_part_of_a_cycle_has_its_share_of_the_blocks(per, start, days, cheap_kwh):
    tariff = Flat(buy_per_kwh=1, buy_blocks=[{"kwh": 300, "price_per_kwh": 0}], blocks_per=per)
    bill = settle(tariff, metered(start, [1] * 24 * days, "1h"))
    assert bill.total == pytest.approx(24 * days - cheap_kwh)


@pytest.mark.parametrize(
    ("zone", "clock", "opens"),
    [
        ("Australia/Sydney", "local", "13:00"),
        ("Australia/Sydney", "standard", "14:00"),
        ("Australia/Adelaide", "local", "13:30"),
        ("Australia/Adelaide", "standard", "14:30"),
        ("Australia/Adelaide", "market", "14:00"),
    ],
)
def test_a_summer_window_follows_the_tariffs_clock(zone, clock, opens):
    tariff = TimeOfUse(buy_per_kwh=0, buy_periods=[PEAK], clock=clock)
    paid = settle(tariff, metered("2025-01-15", [2] * 48), timezone=zone).intervals[
        "import_charges"
    ]
    assert (f"{paid.idxmax():%H:%M}", paid.sum()) == (opens, 6)


def test_an_hour_that_adelaides_half_hour_splits_pays_the_mean():
    paid = prices_paid([PEAK], metered("2025-07-01 13:00", [1] * 3, "1h"), "Australia/Adelaide")
    assert paid.tolist() == pytest.approx([0.1, 0.3, 0.5])


@pytest.mark.parametrize(("state", "peak_days"), [(None, 5), ("AU-NSW", 5), ("AU-VIC", 4)])
def test_a_public_holiday_is_a_sunday_in_its_own_state(state, peak_days):
    weekdays = PEAK.model_copy(update={"days": "weekdays"})
    tariff = TimeOfUse(buy_per_kwh=0, buy_periods=[weekdays], public_holidays=state)
    cup_week = metered("2025-11-03", [2] * 48 * 7)
    assert settle(tariff, cup_week).total == pytest.approx(6 * peak_days)


def test_each_demand_charge_has_its_own_peak_and_season():
    grid_kw = metered("2025-03-30", [1] * 48 * 4)
    grid_kw[["2025-03-30 17:00", "2025-03-31 03:00", "2025-04-02 18:00"]] = [5, 9, 3]
    evening = {"start": "16:00", "end": "21:00"}
    charges = [
        DemandCharge(**evening, season=("11-01", "03-31"), price_per_kw_day=0.4),
        DemandCharge(**evening, months=(4, 5), price_per_kw_month=3),
        DemandCharge(price_per_kw_day=0.01, measured_over="day"),
    ]
    bill = settle(Flat(buy_per_kwh=0, demand_charges=charges), grid_kw)
    assert bill.months["demand_charge"].tolist() == pytest.approx(
        [5 * 0.4 * 2 + 0.14, 3 * 3 * 2 / 30 + 0.04]
    )


def test_a_seasons_peak_holds_across_the_new_year():
    grid_kw = metered("2024-12-31", [1] * 96)
    grid_kw.iloc[5] = 4
    charge = DemandCharge(months=(12, 1, 2), price_per_kw_day=1, measured_over="season")
    assert settle(Flat(buy_per_kwh=0, demand_charge=charge), grid_kw).total == pytest.approx(8)


@pytest.mark.parametrize(
    ("rates", "expected"), [({"price_per_kwh": 0.1, "daily_charge": 0.05}, 2.45), (None, 7.2)]
)
def test_a_controlled_load_is_billed_apart_and_never_netted_with_exports(rates, expected):
    tariff = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05, controlled_load=rates)
    items = settle(tariff, metered("2025-07-01", [-1] * 48), controlled_kw=np.ones(48)).items
    assert items[["controlled_load", "export_charges"]].tolist() == pytest.approx([expected, -1.2])


def test_a_series_of_prices_is_billed_as_given():
    tariff, grid_kw = PriceSeries(daily_charge=2.4), metered("2025-07-01", [4, -2])
    bill = settle(tariff, grid_kw, [80, -30], buy_per_mwh=[310, 70])
    assert bill.total == pytest.approx(0.62 + 0.03 + 0.11)
    with pytest.raises(ValueError, match="needs buying prices"):
        settle(tariff, grid_kw, [80, -30])
