"""What a forecast can take beside its target: the weather, AEMO's runs, and other regions."""

import json

import pandas as pd
import pytest

from feeders import InputError, ReadOptions, Store, read
from tests.aemo_stand_in import mms_report
from tests.feeders.samples import at, noted, prices, table, times, wall

HOURS = times("2025-01-02T10:00", 3, "h")
HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
STAMPS = [stamp.replace(" ", "T") for stamp in wall("2025-01-02", 3, "h")]  # the same, in UTC


def response(units=None, more=None, **hourly):
    place = {"latitude": -33.87, "longitude": 151.21, "utc_offset_seconds": 0}
    return place | {"hourly_units": units or {}, "hourly": {"time": STAMPS} | hourly} | (more or {})


def by_label(dataset):
    return {series.label: series for series in dataset.issued_series()}


def test_a_table_of_weather_forecasts_is_read_among_other_files_and_kept_in_a_store(
    write, tmp_path
):
    header = "issued,time,temperature_2m,shortwave_radiation,wind_speed_10m (m/s)"
    weather = write(
        table(header, HOURS - DAY, HOURS, [20, 21, 22], [500, 600, 700], [10] * 3), "w.csv"
    )
    # The options are for a meter's file, and change nothing in the weather's.
    dataset = read(
        [write(prices("2025-01-02", [1, 2])), weather], ReadOptions(label="end", unit="Wh")
    )
    Store(tmp_path / "store").add(dataset)
    for each in dataset, read(tmp_path / "store"):
        temperature, sun, wind = each.issued_series()
        assert each.names == ["price", "demand"] and set(wind.table["value"]) == {36}
        assert temperature.is_instant and temperature.table["time"].tolist() == list(HOURS)
        assert not sun.is_instant and sun.table["time"].tolist() == list(HOURS - HOUR)
        assert sun.table["issued"].tolist() == list(HOURS - DAY) and sun.product == "weather"
        assert sun.on("30min")["value"].tolist() == [500, 500, 600, 600, 700, 700]


def test_any_other_table_with_issue_times_holds_forecasts(load):
    dataset = load(table("issued,time,pv_w,wind", HOURS - DAY, HOURS, [500] * 3, [7] * 3))
    held = {series.name: set(series.table["value"]) for series in dataset.issued_series()}
    assert held == {"pv": {0.5}, "wind": {7}} and not dataset.names


def test_previous_runs_are_dated_by_their_days_and_the_latest_is_never_early(load):
    runs = {"temperature_2m": [68, 68, 68], "temperature_2m_previous_day1": [50, None, 59]}
    places = [
        response(dict.fromkeys(runs, "°F"), {"latitude": north}, **runs)
        for north in (-33.87, -32.9)
    ]
    first, second = load(json.dumps(places)).issued_series()
    assert (first.name, first.place, second.place) == (
        "temperature_2m",
        "-33.9,151.2",
        "-32.9,151.2",
    )
    leads = first.table["time"] - first.table["issued"]
    assert first.table["value"][leads == DAY].tolist() == pytest.approx([10, 15])
    assert set(leads) == {DAY, 0 * DAY}


def test_one_run_is_dated_when_it_was_fetched_or_else_with_a_note(load):
    sun = {"shortwave_radiation_instant": [1, 2, 3], "snow_depth": [0, 0, 0]}
    dated = load(
        json.dumps(
            response(more={"issued": "2025-01-02T00:40Z", "utc_offset_seconds": 3600}, **sun)
        )
    )
    (series,) = dated.issued_series()
    assert set(series.table["issued"]) == {at("2025-01-02T10:40")} and noted(dated, "snow_depth")
    assert (series.name, series.is_instant) == ("shortwave_radiation", True)
    assert series.table["time"].tolist() == list(HOURS - HOUR)
    assert noted(load(json.dumps(response(**sun))), "no issue time")


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (response(temperature_2m=[1, 2]), "2 values for 3 times"),
        (response(temperature_2m=[1, "hot", 3]), "not a whole Open-Meteo response"),
        (response({"temperature_2m": "K"}, temperature_2m=[1, 2, 3]), "is in K"),
    ],
)
def test_a_faulty_response_is_refused(load, document, cause):
    with pytest.raises(InputError, match=f"weather.json: .*{cause}"):
        load(json.dumps(document), "weather.json")


def test_predispatch_and_p5min_stay_apart_and_wait_to_be_published(load, tmp_path):
    stamp, end = at("2025-01-01T11:31"), at("2025-01-01T12:00")
    row = {"REGIONID": "NSW1", "INTERVENTION": 0, "LASTCHANGED": stamp}
    report = {
        "PREDISPATCH,REGION_PRICES,2": [row | {"PREDISPATCHSEQNO": 1, "RRP": 80, "DATETIME": end}],
        "P5MIN,REGIONSOLUTION,9": [
            row | {"RUN_DATETIME": stamp, "INTERVAL_DATETIME": end, "RRP": 90}
        ],
    }
    Store(tmp_path / "store").add(load(mms_report(report)))
    held = {
        label: each.table.values.tolist()
        for label, each in by_label(read(tmp_path / "store")).items()
    }
    assert held == {
        "price (p5min)": [[at("2025-01-01T11:33"), at("2025-01-01T11:55"), 90]],
        "price (predispatch)": [[at("2025-01-01T11:42"), at("2025-01-01T11:30"), 80]],
    }


def test_the_other_regions_stay_as_neighbours(write):
    files = [
        write(prices("2025-01-01", [n, n], region=r), f"{r}.csv")
        for n, r in enumerate(("NSW1", "VIC1"))
    ]
    dataset = read(files, ReadOptions(region="NSW1", columns={"price": "RRP"}))
    for each in dataset, dataset.copy().for_region("NSW1"):
        assert each.regions == ["NSW1"] and each.series("price").tolist() == [0, 0]
        assert {r: d.series("price").tolist() for r, d in each.neighbours.items()} == {
            "VIC1": [1, 1]
        }
    assert read(files[0]).neighbours == {}


def test_a_price_that_is_not_firm_gives_way_to_the_monthly_files(write):
    row = {"SETTLEMENTDATE": at("2025-01-01T00:05"), "REGIONID": "NSW1", "RRP": 999}
    row |= {"LASTCHANGED": at("2025-01-01"), "PRICE_STATUS": "NOT FIRM"}
    files = (
        write(prices("2025-01-01", [5, 6])),
        write(mms_report({"DISPATCH,PRICE,5": [row]}), "d.csv"),
    )
    assert read(files).series("price").tolist() == [5, 6]


def test_real_weather_forecasts_put_the_sun_at_noon(reference):
    sun = by_label(read(reference / "weather/sydney_forecasts.csv.gz"))[
        "shortwave_radiation (forecast)"
    ].table
    middle_h = (sun["time"].dt.hour + 0.5) @ sun["value"] / sun["value"].sum()
    assert middle_h == pytest.approx(11.92, abs=0.2)  # Sydney's mean solar noon, in market time
    alps = read(reference / "weather/open-meteo-forecast-15min.json").issued_series()
    assert {series.step for series in alps} == {pd.Timedelta("15min")} and len(alps) == 8
