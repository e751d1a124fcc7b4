import numpy as np
import pandas as pd
import pytest

from feeders import InputError
from forecasting import History, Place, history_of
from forecasting.inputs.calendar import calendar
from forecasting.inputs.gaps import fill_gaps

TIMES = pd.date_range("2025-01-01", periods=6, freq="30min", tz="+10:00")
SERIES = pd.Series(range(6), TIMES, name="load")


def test_a_deleted_row_becomes_a_gap_so_that_lags_stay_aligned():
    history = History(SERIES.drop(TIMES[3]))
    np.testing.assert_array_equal(history.target, [0, 1, 2, np.nan, 4, 5])
    assert history.origin == pd.Timestamp("2025-01-01 03:00+10:00")


def test_until_keeps_only_what_was_known():
    inputs = SERIES.to_frame()
    issued = pd.DataFrame({"issued": TIMES, "time": TIMES[-1], "value": 1})
    known = History(SERIES, "load", inputs, inputs, issued).until("2025-01-01T01:00", "1h")
    assert [len(part) for part in (known.target, known.observed, known.known_ahead)] == [2, 2, 4]
    assert known.issued["issued"].max() == known.origin


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: History(SERIES.tz_localize(None)), "time-zone-aware"),
        (lambda: History(SERIES[::-1]), "time order"),
        (lambda: History(SERIES[:1]), "at least two"),
        (lambda: History(SERIES.replace(2, np.inf)), "infinite at 2025-01-01T01:00"),
        (lambda: History(SERIES, "wind"), "kind must be"),
        (lambda: History(SERIES).until("2025-01-01T00:10"), "not the start of a 30min"),
        (lambda: History(SERIES).until("2026-01-01"), "runs from"),
        (lambda: Place("Sydney"), "not a time zone"),
        (lambda: Place(holidays="AU-XYZ"), "no holidays"),
        (lambda: Place(latitude=151, longitude=-34), "not a latitude"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_price_comes_with_demand_and_the_target_is_never_known_ahead(sample):
    assert list(history_of(sample, "price").observed) == ["demand", "rooftop-pv"]
    with pytest.raises(InputError, match="cannot also be known ahead"):
        history_of(sample, "price", known_ahead=["Price"])


def test_a_gap_is_held_for_an_hour_and_then_filled_from_the_day_before():
    values = np.arange(96.0)
    values[60:64] = np.nan
    assert fill_gaps(values, per_day=48)[59:65].tolist() == [59, 59, 59, 14, 15, 64]


def test_the_calendar_skips_the_hour_that_sydney_skips():
    start = pd.Timestamp("2025-10-05 00:00+10:00")
    days = calendar(Place.of_region("NSW1"), start, pd.Timedelta(hours=1), 48)
    assert days.hour[:4].tolist() == [0, 1, 3, 4]
    assert days.holiday[22:25].tolist() == [0, 1, 1]  # Labour Day begins at 23:00 market time
