"""What a deployment makes of a connection, and of the inputs in its files."""

import json

import pandas as pd
import pytest

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.storage.store import Store
from pipelines.live.connection import Connection, Reading
from pipelines.live.opening import ServedScenario
from tests.aemo_stand_in import monthly_csv

CAR = {"kind": "ev", "name": "car", "power_kw": 7, "capacity_kwh": 60, "arrival_soc": 0.2}


class House(Connection):
    name, gives, secrets = "the house", frozenset({"load", "soc"}), ("s3cret",)

    def __init__(self, sample):
        [self.load] = sample.matching("load")
        self.age, self.car, self.published, self.is_down = pd.Timedelta(0), 1.0, {}, False

    def history(self, since, now):
        return Dataset([self.load.take(self.load.start + 300 <= now.timestamp())])

    def read(self, now):
        return Reading(now - self.age, soc=0.25, load_kw=1.5, ev_soc={"car": self.car})

    def publish(self, name, document):
        if self.is_down:
            raise InputError("it refused the token s3cret")
        self.published[name] = document


def test_a_connection_gives_the_load_and_the_charges_and_takes_the_plan(site, sample):
    house, now = House(sample), site.aemo.now
    car = CAR | {"windows": [{"start": "00:00", "end": "06:00"}], "target_soc": 0.7}
    changes = {"kind": "home", "site.appliances": [car], "site.tariff": {"kind": "wholesale"}}
    service = ServedScenario(site.path, changes, (house,)).open_checked(now)
    service.run("refit", now)
    assert not service.run("cycle", now).degraded
    plan, status = house.published["plan"], house.published["status"]
    assert plan == json.loads((site.out / "plan.json").read_text())
    assert (plan["soc"], plan["soc_source"], status["reading"]["load_kw"]) == (
        0.25,
        "measured",
        1.5,
    )
    assert set(status["feeds"]) == {"price", "load", "charge"}
    assert plan["setpoint"]["appliance_kw"] == {"car": 0}  # it is full already

    house.car, house.is_down = 0.05, True
    site.aemo.now = now = now + pd.Timedelta("5min")
    outcome = service.run("cycle", now)
    written = (site.out / "plan.json").read_text()
    assert json.loads(written)["setpoint"]["appliance_kw"] == {"car": pytest.approx(7)}
    assert json.loads(written)["status"] == "degraded" and "refused the token ***" in written
    assert "s3cret" not in outcome.message + written + (site.out / "status.json").read_text()

    house.age = pd.Timedelta("20min")
    assert "the reading is 20min old" in service.run("cycle", now + pd.Timedelta("5min")).message


def test_the_weather_and_another_region_are_used_and_named(site, sample, tmp_path):
    market = sample.frame(["price", "demand"]).loc["2025-01-05":"2025-01-15T00:05"]
    (tmp_path / "vic.csv").write_text(monthly_csv(market * 0.9, "VIC1"))
    (tmp_path / "nsw.csv").write_text(monthly_csv(market, "NSW1"))
    hours = pd.date_range("2025-01-05T00:00Z", "2025-01-16T00:00Z", freq="h")
    weather = {"issued": hours - pd.Timedelta("24h"), "time": hours, "temperature_2m": hours.hour}
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    site.changes = {"data.files": ["nsw.csv", "vic.csv", "weather.csv"], "live.model": "linear"}
    assert "VIC1 price" in site.run("refit").message
    assert {"VIC1 price", "temperature_2m"} <= set(site.cycle()["inputs"])
    assert Store(site.out / "store").regions == ["NSW1", "VIC1"]
