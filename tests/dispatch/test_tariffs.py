import numpy as np
import pandas as pd
import pytest

from dispatch import DemandCharge, Flat, Period, TimeOfUse, Wholesale, settle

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
