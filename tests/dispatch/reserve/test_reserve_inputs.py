import zipfile

import numpy as np
import pandas as pd
import pytest

from dispatch.applications.reserve.market import reserve_market
from dispatch.applications.reserve.synthetic import synthetic_deviation_hz, synthetic_reserve_price
from feeders.errors import InputError
from feeders.frequency import read_frequency
from feeders.options import ReadOptions

HELSINKI = ReadOptions(timezone="Europe/Helsinki")


def write(path, hertz, start="2020-09-04", step="1s", header="Time,Value"):
    times = pd.date_range(start, periods=len(hertz), freq=step) if step else start
    rows = (
        f"{time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + f",{hz}"
        for time, hz in zip(times, hertz, strict=True)
    )
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def test_tenths_of_a_second_are_averaged_across_the_files_of_an_archive(tmp_path):
    hertz = (50 + 0.001 * np.arange(60)).round(3)
    with zipfile.ZipFile(tmp_path / "month.zip", "w") as archive:
        archive.write(
            write(tmp_path / "b.csv", hertz[30:], "2020-09-04 00:00:03", "100ms"), "b.csv"
        )
        archive.write(write(tmp_path / "a.csv", hertz[:30], step="100ms"), "a.csv")
    read = read_frequency(tmp_path / "month.zip", options=HELSINKI)
    assert read.index[0] == pd.Timestamp("2020-09-03T21:00Z")
    assert list(read[1:6]) == pytest.approx([0.0095, 0.0195, 0.0295, 0.0395, 0.0495], abs=1e-6)


def test_the_hour_that_comes_twice_is_kept_twice(tmp_path):
    times = pd.date_range("2020-10-24T23:59Z", periods=7320 * 2, freq="500ms")
    hertz = (49.9 + 1e-5 * np.arange(len(times))).round(5)
    path = write(tmp_path / "f.csv", hertz, times.tz_convert("Europe/Helsinki"), None)
    read = read_frequency(path, options=HELSINKI)
    assert len(read) == 7321 and read.notna().all()
    # The last half second before clocks go back rounds to 04:00, and so joins a later second.
    assert (abs(read - np.linspace(-0.1, 0.0464, 7321)) > 3e-5).sum() <= 1


def test_short_gaps_are_held_and_dropouts_are_gaps(tmp_path):
    notes = []
    path = write(tmp_path / "f.csv", [60.02, "", 0, 59.97, *[0] * 15, 60], header="time,Hz")
    read = read_frequency(path, 60, notes=notes)
    expected = [0.02] * 3 + [-0.03] * 11 + [np.nan] * 5 + [0]
    assert list(read) == pytest.approx(expected, nan_ok=True)
    assert "16 readings left out" in notes[0] and "held for 12 seconds" in notes[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hertz": [60.01] * 3}, "about 60.01.*nominal_hz"),
        ({"hertz": [12, -30, 8]}, "must be in Hz"),
        ({"hertz": [50] * 3, "step": "3min"}, "180 s apart"),
        ({"hertz": [50, "high", 50]}, "line 3"),
        ({"hertz": ["50,50"] * 3, "header": "time,north,south"}, "any of north, south"),
        (
            {"hertz": [50] * 4, "start": pd.to_datetime([0, 1, 2, 4e7], unit="s"), "step": None},
            "400 days",
        ),
    ],
    ids=["nominal", "millihertz", "coarse", "text", "two columns", "too long"],
)
def test_a_file_that_is_no_frequency_is_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=f"f.csv.*{message}"):
        read_frequency(write(tmp_path / "f.csv", **settings))


def test_days_with_gaps_are_left_out_and_named(series):
    prices, deviation_hz = (each.copy() for each in series)
    prices["2025-03-04 05:00"] = np.nan
    deviation_hz["2025-03-05 01:00":"2025-03-05 02:30"] = np.nan
    deviation_hz.iloc[5 * 86_400 : 5 * 86_400 + 90] = np.nan
    notes = []
    market = reserve_market(prices, deviation_hz, "profile", notes=notes)
    assert list(market.starts.day) == [2, 3, 6, 7, 8]
    assert ["2025-03-04" in notes[0], "2025-03-05" in notes[1], "90 seconds" in notes[2]] == [
        True
    ] * 3
    assert not market.deviation_hz[2, :90].any()
    assert market.deviation_hz[2, 90] == deviation_hz["2025-03-06 00:01:30"]


def test_a_day_starts_at_the_markets_own_midnight(series):
    prices, deviation_hz = series
    market = reserve_market(prices, deviation_hz, "profile", "Europe/Helsinki")
    assert market.starts[0].isoformat() == "2025-03-02T00:00:00+02:00"
    assert market.price_per_mw[0, 0] == prices["2025-03-02 08:00"]
    assert market.deviation_hz[0, 0] == deviation_hz["2025-03-02 08:00:00"]


def test_series_that_make_no_market_are_refused(series):
    prices, deviation_hz = series
    for message, inputs in {
        "a price of energy": (prices - 30, deviation_hz),
        "hourly": (prices[::2], deviation_hz),
        "each second": (prices, deviation_hz[::2]),
        "subtract 50": (prices, deviation_hz + 50),
        "no day has": (prices.shift(30, "D"), deviation_hz),
    }.items():
        with pytest.raises(InputError, match=message):
            reserve_market(*inputs, "profile")


def test_the_synthetic_series_have_their_stated_size_and_extend(series):
    prices, deviation_hz = series
    assert deviation_hz.std() == pytest.approx(0.042, abs=0.003) and 10 < prices.mean() < 40
    assert synthetic_deviation_hz(prices.index[0], 1, 7).equals(deviation_hz[:86_400])
    assert synthetic_reserve_price(prices.index[0], 1, 7).equals(prices[:24])
