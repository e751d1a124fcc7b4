from datetime import timedelta

import pandas as pd
import pytest

from feeders import Dataset, InputError, Store
from feeders.clock import MARKET_TZ
from feeders.services import web
from feeders.services.open_meteo import REGION_PLACES, OpenMeteoClient
from pipelines.live.connection import Deployment
from pipelines.live.connections.weather import WeatherConnection
from pipelines.scenario.sources import DataSource
from pipelines.scenario.weather import WeatherSource
from tests.feeders.samples import at, prices
from tests.open_meteo_stand_in import OpenMeteoStandIn

HOUR = pd.Timedelta("1h")
SYDNEY = [REGION_PLACES["NSW1"]["Sydney"]]


@pytest.fixture
def weather(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "sleep", lambda _: None)
    with OpenMeteoStandIn(now="2025-02-02T12:20") as stand_in:
        for name, value in stand_in.environment(tmp_path / "cache").items():
            monkeypatch.setenv(name, value)
        yield stand_in


@pytest.fixture
def price_file(tmp_path):
    (tmp_path / "prices.csv").write_text(prices(at("2025-01-10"), [1] * 12))
    return tmp_path / "prices.csv"


def table(dataset, name):
    return next(series for series in dataset.issued_series() if series.name == name).table


def test_earlier_runs_are_dated_by_when_they_could_be_had(weather):
    with OpenMeteoClient(SYDNEY) as client:
        for _ in range(2):
            dataset = Dataset(client.previous_runs(at("2025-01-20"), at("2025-03-09"), weather.now))
    temperature, sun = table(dataset, "temperature_2m"), table(dataset, "shortwave_radiation")
    leads = (temperature["time"] - temperature["issued"]) / HOUR
    assert set(zip(leads, (temperature["value"] % 1).round(1), strict=True)) == {
        (18, 0.1),
        (42, 0.2),
    }
    assert temperature["time"].max() == weather.now.floor("h")
    # Radiation is the mean of the hour that ends at its stamp.
    assert ((sun["time"] + HOUR).dt.tz_convert("UTC").dt.hour == sun["value"].astype(int)).all()
    assert [path[-10:] for path in weather.requests] == ["2025-01-31", "2025-02-02", "2025-02-02"]


@pytest.mark.parametrize("fault", [429, 503, "html", "cut", "short"])
def test_a_passing_fault_is_retried_and_a_lasting_one_is_never_cached(weather, tmp_path, fault):
    weather.fail("forecast", *[fault] * 5)
    with OpenMeteoClient(SYDNEY) as client:
        with pytest.raises(InputError, match=r"^127\.0\.0\.1"):
            client.latest(weather.now)
        assert not (tmp_path / "cache").exists()
        assert client.latest(weather.now)


def test_a_refusal_gives_its_reason_but_not_the_key(weather, monkeypatch):
    monkeypatch.setenv("GRIDCAST_OPEN_METEO_KEY", "s3cret")
    with pytest.raises(InputError, match=r"HTTP 400 \(Cannot initialize") as refusal:
        OpenMeteoClient(SYDNEY, "unknown").latest(weather.now)
    assert "apikey=s3cret" in weather.requests[0] and "s3cret" not in str(refusal.value)
    with pytest.raises(InputError, match="has no forecast"):
        OpenMeteoClient(SYDNEY, "suspended").latest(weather.now)


def test_a_deployment_asks_every_few_hours_and_bears_a_short_outage(weather, tmp_path):
    def fetch(hours):
        deployment = Deployment("home", tmp_path, timedelta(seconds=30), region="VIC1")
        return WeatherConnection(WeatherSource(), deployment).fetch(weather.now + hours * HOUR)

    for hours in 0, 2:
        forecast = table(fetch(hours), "temperature_2m")
        assert (forecast["issued"] == weather.now).all() and len(weather.requests) == 1
    assert forecast["time"].max() > weather.now + 48 * HOUR
    weather.fail("forecast", 503, 503)
    assert fetch(4) is None
    with pytest.raises(InputError, match="HTTP 503"):
        fetch(13)


def test_a_scenario_gets_weather_only_if_it_asks_and_runs_without_it(weather, price_file):
    assert DataSource(files=[price_file]).load().issued_series() == [] == weather.requests
    weather.fail("forecast", *[503] * 4)
    source = DataSource(files=[price_file], weather=True)
    assert "the weather is not used" in source.load().notes[-1]
    dataset = source.load()
    assert {series.place for series in dataset.issued_series()} == {"-33.9,151.2", "-33.8,150.7"}
    assert dataset.region == "NSW1" and len(dataset.series("price")) == 12


def test_ingest_stores_the_weather_for_its_files_or_for_the_present(weather, gridcast, price_file):
    store = price_file.with_name("store")
    run = gridcast("ingest", price_file, "--place=-35.28,149.13", "--store", store)
    assert run.status == 0 and "Open-Meteo" in run.err
    assert {series.place for series in Store(store).dataset().issued_series()} == {"-35.3,149.1"}
    weather.now = pd.Timestamp.now(MARKET_TZ).floor("s")
    run = gridcast("ingest", "--place=-35.28,149.13", "--latest", "--store", store)
    assert table(Store(store).dataset(), "temperature_2m")["issued"].max() >= weather.now
    run = gridcast("ingest", price_file, "--place", "149.13,-35.28", "--store", store)
    assert run.status == 2 and "latitude" in run.err
