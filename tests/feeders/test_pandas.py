import numpy as np
import pandas as pd
import pytest

from feeders import InputError, ReadOptions, read
from feeders.messages import Flag
from tests.feeders.samples import prices, times

INDEX = times("2025-01-01", 6)
LOAD = pd.Series([0.1, 1 / 3, np.nan, 2.0, 1e-7, 4.0], INDEX, name="load")


def test_a_series_comes_back_exactly_from_any_zone():
    dataset = read(LOAD.tz_convert("Australia/Perth"))
    pd.testing.assert_series_equal(dataset.series("load"), LOAD, check_exact=True)
    assert dataset.flags == {Flag.ASSUMED_METER_UNIT}
    assert read(LOAD.rename(None)).series("price").iloc[-1] == 4


def test_a_frame_is_read_as_its_file_would_be(write):
    frame = pd.DataFrame({"load_kwh": 0.5, "Solar (W)": 300, "remark": "fine"}, INDEX)
    market = write(prices("2025-01-01", [10, 20]))
    for table in frame, frame.reset_index():
        dataset = read([table, market])
        assert dataset.frame(["load", "pv"]).iloc[0].tolist() == [1.0, 0.3]
        assert dataset.series("price").tolist() == [10, 20] and not dataset.flags
    assert read(pd.read_csv(market)).series("price").index[0] == INDEX[0]


def test_an_index_without_a_zone_needs_one():
    with pytest.raises(InputError, match="the Series: its index has no time zone"):
        read(LOAD.tz_localize(None))
    sydney = read(LOAD.tz_localize(None), ReadOptions(timezone="Australia/Sydney"))
    assert sydney.series("load").index[0] == INDEX[0] - pd.Timedelta("1h")


def test_a_missing_row_is_a_gap_but_an_uneven_index_is_refused():
    assert read(LOAD.dropna()).series("load").isna().sum() == 1
    uneven = LOAD.set_axis(INDEX + pd.to_timedelta([0, 0, 0, 0, 7, 0], "min"))
    with pytest.raises(InputError, match="leaves its regular step at 2025-01-01 02:07"):
        read(uneven)
    assert read(uneven, ReadOptions(interval="30min")).series("load").iloc[0] == 0.1


@pytest.mark.parametrize(
    ("data", "cause"),
    [(pd.Series([1.0, 2.0]), "no column of times"), ([3.5], "cannot read a float")],
)
def test_what_is_no_time_series_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)
