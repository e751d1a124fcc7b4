from dataclasses import replace

import pandas as pd
import pytest

from dispatch.applications.load_shifting.signals import ShiftSignal, first_signal
from dispatch.model.tariffs import Flat, Period, TimeOfUse, Wholesale
from feeders.errors import InputError
from feeders.formats.load_shifting import read_pattern
from feeders.synthetic import synthetic_sample
from forecasting.history import history_of
from forecasting.place import Place

SYDNEY = Place.of_region("NSW1")
HOURS = ",".join(map(str, range(1, 25)))


@pytest.fixture(scope="module")
def prices():
    sample = synthetic_sample(30, step="30min", start="2025-03-12")
    return history_of(sample, "price", place=SYDNEY)


def forecast(prices):
    days = "2025-04-04T12:00", "2025-04-08T12:00"
    return ShiftSignal.from_forecasts(Wholesale(), prices, *days, model="profile")


def test_a_forecast_signal_asks_for_more_at_noon_and_covers_the_long_day(prices):
    level = forecast(prices).level
    assert len(level) == 5 * 48 + 2
    assert level.at_time("12:30").mean() >= 1 and level.at_time("19:00").mean() == -2


def test_rewriting_prices_after_a_signal_was_sent_does_not_change_it(prices):
    sent = pd.Timestamp("2025-04-06 12:00", tz=SYDNEY.timezone)
    rewritten = prices.target.mask(prices.target.index >= sent, -50 * prices.target)
    before, after = forecast(prices).level, forecast(replace(prices, target=rewritten)).level
    assert before[:"2025-04-07"].equals(after[:"2025-04-07"])
    assert not before["2025-04-08":].equals(after["2025-04-08":])


def test_the_first_signal_is_at_a_local_midnight_that_can_be_forecast(prices):
    first = first_signal(prices, "profile", "12h")
    signal = ShiftSignal.from_forecasts(Wholesale(), prices, first, first + prices.step, "profile")
    assert signal.level.index[0] == first and signal.level.index[0].hour == 0


def test_each_period_of_a_tariff_has_one_level_and_a_flat_tariff_asks_for_nothing():
    days = "2025-06-02", "2025-06-03"
    periods = (
        Period(start="10:00", end="14:00", price_per_kwh=0.1),
        Period(start="17:00", end="20:00", price_per_kwh=9),
    )
    level = ShiftSignal.from_tariff(TimeOfUse(buy_per_kwh=0.3, buy_periods=periods), *days).level
    assert list(level.iloc[::2]) == [0] * 10 + [2] * 4 + [0] * 3 + [-2] * 3 + [0] * 4
    assert not ShiftSignal.from_tariff(Flat(buy_per_kwh=0.3), *days).level.any()
    with pytest.raises(InputError, match="needs forecasts"):
        ShiftSignal.from_tariff(Wholesale(), *days)


def test_a_table_follows_the_month_the_local_hour_and_holidays(tmp_path):
    (path := tmp_path / "signal.csv").write_text(
        f"Months,Days,{HOURS}\nall,all,2{',0' * 23}\nJanuary,Non-working days,\u22121{',1' * 23}\n",
        "utf-8",
    )
    level = ShiftSignal.from_pattern(read_pattern(path), "2025-01-25", "2025-02-03", SYDNEY).level
    # Saturday, Sunday, Australia Day's Monday, four working days, and a weekend in February.
    assert list(level.at_time("00:30"))[:9] == [2, -1, -1, 2, 2, 2, 2, 2, 2]
    assert list(level.at_time("01:00"))[:4] == [0, 1, 1, 0]


FAULTS = {
    "level": ("1,all,3", "line 2.*a level is"),
    "month": ("13,all,0", "line 2.*not a month"),
    "twice": (f"1,all{',0' * 24}\n1,all,1", "line 3.*an earlier row"),
    "day": ("1,Mondays,0", "line 2.*not one of"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, fault):
    row, message = FAULTS[fault]
    (path := tmp_path / "signal.csv").write_text(f"month,days,{HOURS}\n{row}{',0' * 23}\n")
    with pytest.raises(InputError, match=message):
        read_pattern(path)


def test_a_price_is_not_taken_for_a_level(prices):
    with pytest.raises(InputError, match="levels run from -2"):
        ShiftSignal(prices.target)
