import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from feeders import Dataset, InputError, ReadOptions, read
from feeders.clock import MARKET_TZ
from feeders.series.track import from_series
from tests.feeders.samples import at, noted, prices, table, times, wall


@pytest.fixture
def mixed(write):
    before = write(prices("2021-09-30T23:00", [10, 20], "30min"), "september.csv")
    return read([write(prices("2021-10-01", list(range(1, 13))), "october.csv"), before])


def test_a_series_is_named_floats_on_a_regular_market_index(load):
    series = load(prices("2025-01-01", [1, 2, 3])).series(" PRICE ")
    assert (series.name, series.dtype, series.index.unit) == ("price", float, "ns")
    assert series.index.tz == MARKET_TZ and series.index.freq == "5min"


def test_mixed_resolutions_use_the_coarser_step_and_say_so(mixed):
    assert mixed.series("price").tolist() == [10, 20, 3.5, 9.5]
    assert noted(mixed, "5min and 30min", "step used is 30min")
    assert not noted(mixed, "before its interval has ended")


def test_a_finer_step_says_that_it_shows_values_early(mixed):
    assert mixed.series("price", "5min").tolist() == [10] * 6 + [20] * 6 + list(range(1, 13))
    assert noted(mixed, "up to 2021-10-01T00:00:00+10:00", "before its interval has ended")


def test_a_delayed_series_shows_no_value_before_its_interval_ends(load):
    dataset = load(prices("2020-01-01", [10, 20, 30], "30min"))
    series = dataset.series("price", "5min", delayed=True)
    first_seen = series.index.to_series().groupby(series).min() + pd.Timedelta("5min")
    assert first_seen.tolist() == list(times("2020-01-01T00:30", 3))
    assert dataset.notes == []


def test_one_deleted_row_is_a_reported_gap_that_keeps_lags_aligned(load):
    lines = prices("2025-01-01", [1, 2, 3, 4, 5]).splitlines(keepends=True)
    dataset = load("".join(lines[:3] + lines[4:]))
    np.testing.assert_array_equal(dataset.series("price"), [1, 2, np.nan, 4, 5])
    assert noted(dataset, "1 5min interval missing", "2025-01-01T00:10:00+10:00")


def test_a_coarser_step_drops_intervals_that_the_data_starts_or_ends_inside(load):
    series = load(prices("2025-01-01T00:25", list(range(12)))).series(
        "price", pd.Timedelta("30min")
    )
    assert series.to_dict() == {at("2025-01-01T00:30"): 3.5}


def test_a_mean_needs_most_of_its_interval(load):
    values = [1, 2, "", 4, 5, 8, 1, "", "", 1, 1, 1]
    dataset = load(table("time,value", wall("2025-01-01", 12, "5min"), values))
    np.testing.assert_array_equal(dataset.series("load", "30min"), [4, np.nan])
    assert noted(dataset, "some readings are missing")


@given(st.lists(st.floats(-1e3, 2e4), min_size=36, max_size=90), st.sampled_from([10, 15, 60, 180]))
def test_resampling_agrees_with_pandas(values, minutes):
    series = pd.Series(values, times("2025-03-01", len(values), "5min"))
    dataset = Dataset([from_series(series, pd.Timedelta("5min"), name="x", unit="")])
    expected = series.resample(f"{minutes}min").mean()[: len(values) * 5 // minutes]
    np.testing.assert_allclose(dataset.series("x", f"{minutes}min"), expected, atol=1e-9)


def test_an_unnamed_column_answers_to_any_target_but_is_not_all_of_them(load):
    dataset = load(table("time,value", wall("2025-01-01", 2), [1, 2]))
    assert dataset.series("demand").tolist() == [1, 2]
    assert (dataset.unit("price"), dataset.unit("pv")) == ("$/MWh", "kW")
    assert "demand" not in dataset
    with pytest.raises(InputError, match="cannot be both load and pv"):
        dataset.frame(["load", "pv"])


def test_an_unnamed_column_in_kilowatts_is_no_price(load):
    dataset = load(table("time,kW", wall("2025-01-01", 2), [1500, 2000]))
    assert dataset.series("demand").tolist() == [1.5, 2]
    with pytest.raises(InputError, match="in kW, which cannot be turned into"):
        dataset.series("price")


def test_an_unknown_name_lists_what_there_is(load):
    with pytest.raises(
        InputError, match=r"data.csv: there is no series 'pv'; there is price, demand"
    ):
        load(prices("2025-01-01", [1, 2])).series("pv")


def test_a_frame_joins_on_time_at_the_coarsest_step(write):
    home = write(table("time,load_kw", wall("2025-01-01 00:30", 2), [1, 2]), "home.csv")
    frame = read([write(prices("2025-01-01", [6] * 12)), home]).frame(["price", "load"])
    np.testing.assert_array_equal(frame, [[6, np.nan], [6, 1], [np.nan, 2]])


def test_notes_about_one_site_reach_the_whole_dataset(load):
    dataset = load(table("time,1,2", wall("2025-01-01", 3), [1, "", 3], [4, 5, 6]), "load_kw.csv")
    dataset.for_site("1").series("load")
    assert noted(dataset, "load of 1", "missing")
    with pytest.raises(InputError, match="any of 1, 2; choose one with --site"):
        dataset.series("load")
    with pytest.raises(InputError, match="no site '3'; the sites are 1, 2"):
        dataset.for_site("3")


def test_a_mistyped_year_is_refused_before_it_fills_the_memory(load):
    stamps = ["1925-01-01 00:00:00", *(f"2025-01-01 00:00:{second:02}" for second in range(9))]
    with pytest.raises(InputError, match="check the dates"):
        load(table("time,value", stamps, range(10))).series("load")


@pytest.mark.parametrize(
    "options",
    [
        {"units": "kW"},
        {"unit": "amps"},
        {"timezone": "Sydney"},
        {"region": "WA"},
        {"encoding": "hex"},
        {"interval": "5"},
        {"first_time": "noon"},
    ],
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


def test_options_survive_a_scenario_file():
    options = ReadOptions(region="nsw", site=13, unit={"GC": "KWH"}, interval="0.5h")
    assert (options.region, options.site, options.interval) == ("NSW1", "13", "30min")
    assert ReadOptions.model_validate_json(options.model_dump_json()) == options
