"""Weather, neighbours and AEMO's forecasts: how they come in, what they add, and life without."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pvlib import irradiance
from pvlib.location import Location

from feeders import ReadOptions, read, synthetic_sample
from forecasting import (
    History,
    backtest,
    history_of,
    load_forecaster,
    make_forecaster,
    save_forecaster,
    score,
)
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.issued import as_of
from forecasting.inputs.roof import Roof
from forecasting.vintages import Vintages

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
TIMES = pd.date_range("2025-02-01", periods=40 * 24, freq="1h", tz="+10:00")
WEEK = {"horizon": "6h", "every": "24h", "start": TIMES[-8 * 24 + 12], "end": TIMES[-24]}


def a_day_before(values):
    return pd.DataFrame({"issued": TIMES - DAY, "time": TIMES, "value": np.asarray(values)})


def by_day(seed):
    """Weather that changes from one day to the next, between 0 and 1."""
    return np.interp(np.arange(len(TIMES)) / 24, range(41), np.random.default_rng(seed).random(41))


@pytest.fixture(scope="module")
def cooled():
    """A synthetic load that is air conditioning above 22 degrees."""
    air = 16 + 14 * by_day(0) - 4 * np.cos(np.pi * TIMES.hour / 12)
    load = 1 + 0.3 * np.maximum(air - 22, 0) + np.random.default_rng(1).normal(0, 0.05, len(air))
    return History(pd.Series(load, TIMES), "load", forecasts={"temperature_2m": a_day_before(air)})


@pytest.fixture(scope="module")
def west_roof():
    """Synthetic: 5 kW tilted 30 degrees to the west in Adelaide, by pvlib's own solar position."""
    site, middles = Location(-34.9, 138.6), TIMES + HOUR / 2
    sun = site.get_solarposition(middles)
    ghi = site.get_clearsky(middles, solar_position=sun)["ghi"] * (0.3 + 0.7 * by_day(2))
    split = irradiance.erbs(ghi, sun["zenith"], middles)
    on_roof = irradiance.get_total_irradiance(
        30,
        270,
        sun["zenith"],
        sun["azimuth"],
        split["dni"],
        ghi,
        split["dhi"],
        1367,
        model="haydavies",
    )
    weather = {
        "shortwave_radiation": a_day_before(ghi),
        "direct_normal_irradiance": a_day_before(split["dni"]),
        "diffuse_radiation": a_day_before(split["dhi"]),
    }
    light = on_roof["poa_global"].to_numpy()
    output = pd.Series(0.005 * light * (1 - 0.004 * (light / 39 - 5)), TIMES)  # cells warm up
    return History(output, "pv", forecasts=weather)


@pytest.mark.parametrize("model", ["linear", "rippr"])
@pytest.mark.parametrize("series", ["cooled", "west_roof"])
def test_the_weather_cuts_the_error(request, series, model):
    history = request.getfixturevalue(series)
    told, blind = (backtest(model, one, **WEEK) for one in (history, history.without_inputs()))
    assert score(told)["mae"] < 0.7 * score(blind)["mae"]


def test_the_roof_and_where_it_stands_are_found_from_history(west_roof):
    roof = Roof.fit(HistoryArrays.of(west_roof, 24))
    assert (roof.latitude, roof.longitude) == pytest.approx((-34.9, 138.6), abs=1)
    assert (roof.tilt, roof.azimuth) == pytest.approx((30, 270), abs=4)
    assert roof.size == pytest.approx(5, rel=0.05)


@pytest.fixture(scope="module")
def fitted(cooled):
    neighbour = (2 * cooled.target).to_frame("next door")
    history = replace(cooled, observed=neighbour, known_ahead=neighbour.shift(30).add_prefix("x "))
    return history, make_forecaster().fit(history.until(WEEK["start"]), "6h")


def issued_before(history, time):
    table = history.forecasts["temperature_2m"].to_frame()
    return {"forecasts": {"temperature_2m": table[table["issued"] < time]}}


FAULTS = {
    "weather six hours late": lambda known: issued_before(known, known.origin - 6 * HOUR),
    "weather that ceased": lambda known: issued_before(known, known.origin - 6 * DAY),
    "weather that is empty": lambda known: issued_before(known, TIMES[0] - 2 * DAY),
    "a late neighbour": lambda known: {"observed": known.observed[:-50]},
    "a short column": lambda known: {"known_ahead": known.known_ahead[:-12]},
    "no input": lambda known: {"observed": None, "known_ahead": None, "forecasts": {}},
    "a new input": lambda known: {"observed": known.observed.assign(new=1.0)},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", FAULTS)
def test_an_input_that_fails_costs_accuracy_and_never_the_forecast(fitted, fault):
    history, model = fitted
    misses, naive = [], []
    for origin in pd.date_range(WEEK["start"], WEEK["end"], freq="24h"):
        known = history.until(origin, "6h")
        made = model.predict(replace(known, **FAULTS[fault](known)))
        actual = history.target[made.times].to_numpy()
        misses.append(np.abs(made.median - actual).mean())
        naive.append(np.abs(known.target.to_numpy()[-24:-18] - actual).mean())
    assert np.mean(misses) < 1.15 * np.mean(naive)


def test_weather_that_begins_after_the_first_fit_is_taken_up_at_the_next(cooled):
    table = cooled.forecasts["temperature_2m"].to_frame()
    history = replace(cooled, forecasts={"temperature_2m": table[table["time"] > TIMES[24 * 20]]})
    model = make_forecaster("linear").fit(history.until(TIMES[24 * 15]), "6h")
    assert (model.layout.forecasts, model.effects) == ([], {})
    logged = len(model.residuals[history.name].entries)
    assert model.fit(history, "6h").effects
    assert len(model.residuals[history.name].entries) == logged


def test_homes_share_a_model_though_one_is_dark_and_one_is_new(west_roof, tmp_path):
    sunny, dark, new = (
        replace(west_roof, target=(size * west_roof.target).rename(name)).until(TIMES[-24])
        for name, size in (("sunny", 1), ("dark", 0), ("new", 2))
    )
    save_forecaster(make_forecaster("linear").fit([sunny, dark], "24h"), tmp_path / "model")
    model = load_forecaster(tmp_path / "model")
    assert not model.predict(dark).quantiles.any()
    assert model.predict(new).median == pytest.approx(2 * west_roof.target[-24:].to_numpy(), abs=1)


def test_the_number_of_threads_changes_nothing(cooled, monkeypatch):
    made = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        made.append(make_forecaster().fit(cooled, "6h").predict(cooled).quantiles)
    assert np.array_equal(*made)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.dictionaries(st.tuples(st.integers(0, 6), st.integers(0, 6)), st.integers(0, 99), min_size=1)
)
def test_a_look_up_gives_the_latest_issue_by_the_origin(said):
    rows = [(TIMES[issued], TIMES[time], value) for (issued, time), value in said.items()]
    series = Vintages.of(pd.DataFrame(rows, columns=["issued", "time", "value"]), HOUR)
    origins, times = np.indices((9, 9)).reshape(2, -1) - 1
    start_ns = TIMES[0].value
    found = series.at(start_ns + origins * HOUR.value, start_ns + times * HOUR.value, HOUR.value)
    latest = [
        max((key for key in said if key[0] <= origin and key[1] == time), default=None)
        for origin, time in zip(origins, times, strict=True)
    ]
    np.testing.assert_array_equal(found, [said.get(key, np.nan) for key in latest])


def price_and_demand(folder, region, offset):
    table = synthetic_sample(days=3).frame(["price", "demand"])
    ends = (table.index + pd.Timedelta("5min")).strftime("%Y/%m/%d %H:%M:%S")
    columns = {
        "SETTLEMENTDATE": ends,
        "TOTALDEMAND": table["demand"],
        "RRP": table["price"] + offset,
    }
    pd.DataFrame({"REGION": region, **columns, "PERIODTYPE": "TRADE"}).to_csv(
        folder / f"{region}.csv", index=False
    )


def aemo_run(folder, table, time_column, stamp, minutes, price):
    run_column, run = (
        ("RUN_DATETIME", "2025/01/03 11:45:00")
        if minutes == 5
        else ("PREDISPATCHSEQNO", 2025010316)
    )
    ends = pd.date_range("2025-01-03 12:00", periods=7, freq=f"{minutes}min")[1:]
    rows = [
        f"D,{table},1,{end:%Y/%m/%d %H:%M:%S},NSW1,0,{price},2025/01/03 {stamp},{run}"
        for end in ends
    ]
    header = f"I,{table},1,{time_column},REGIONID,INTERVENTION,RRP,LASTCHANGED,{run_column}"
    lines = ["C,NEMP.WORLD", header, *rows, f'C,"END OF REPORT",{len(rows) + 3}']
    (folder / f"{minutes}_{price}.csv").write_text("\n".join(lines))


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    price_and_demand(folder, "NSW1", 0)
    price_and_demand(folder, "VIC1", 7)
    aemo_run(folder, "P5MIN,REGIONSOLUTION", "INTERVAL_DATETIME", "11:40:00", 5, 55)
    aemo_run(folder, "PREDISPATCH,REGION_PRICES", "DATETIME", "11:45:00", 30, 30)
    aemo_run(folder, "PREDISPATCH,REGION_PRICES", "DATETIME", "11:58:00", 30, 31)
    hours = pd.date_range("2025-01-01", periods=96, freq="1h", tz="+10:00")
    weather = {"issued": hours - DAY, "time": hours, "temperature_2m": np.arange(96.0) / 4}
    pd.DataFrame(weather).to_csv(folder / "weather.csv", index=False)
    return read(folder, ReadOptions(region="NSW1"))


def test_history_of_takes_every_input_and_says_so(dataset):
    prices = history_of(dataset, "price")
    assert {*prices.input_names} == {
        "demand",
        "VIC1 price",
        "p5min",
        "predispatch",
        "temperature_2m",
    }
    assert f"inputs for price: {', '.join(prices.input_names)}" in dataset.notes
    assert (prices.observed["VIC1 price"] - prices.target).to_numpy() == pytest.approx(7)
    assert history_of(dataset, "demand").input_names == ["VIC1 demand", "temperature_2m"]
    assert history_of(dataset, "price", inputs=False).input_names == ["demand"]
    # Instants are interpolated to the middle of each interval.
    assert as_of(prices.until("2025-01-03"), "temperature_2m", 2) * 4 == pytest.approx(
        [48 + 1 / 24, 48 + 3 / 24]
    )


def test_a_later_predispatch_run_neither_hides_p5min_nor_shows_before_it_was_listed(dataset):
    known = history_of(dataset, "price").until("2025-01-03T12:00")
    made = make_forecaster("aemo").fit(known, "1h").predict(known)
    assert made.median.tolist() == [55] * 6 + [30] * 6


def test_a_files_own_columns_are_observed_inputs():
    table = pd.DataFrame({"load": 1.0, "pv": 0.0, "occupants": np.arange(48) % 3}, TIMES[:48])
    assert history_of(read(table), "load").input_names == ["occupants"]


def test_too_many_columns_are_left_out_with_a_note():
    table = pd.DataFrame(1.0, TIMES[:48], ["load", *(f"sensor {n}" for n in range(25))])
    dataset = read(table)
    assert history_of(dataset, "load").input_names == []
    assert any("other columns are not inputs" in note for note in dataset.notes)


def test_aemos_demand_forecast_follows_its_series_under_either_name(reference):
    file = reference / "aemo/forecasts/day_ahead_demand_pv_2025.csv.gz"
    dataset = read(file, ReadOptions(region="NSW1"))
    for name in ("demand", "operational_demand"):
        assert "operational_demand forecast" in history_of(dataset, name).input_names
