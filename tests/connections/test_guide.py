"""The guide to Home Assistant, followed as written, on the real clock and synthetic data."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest

from feeders.clock import MARKET_TZ
from feeders.services.mqtt import MqttMessage
from feeders.synthetic import synthetic_sample
from tests.amber_stand_in import AmberStandIn
from tests.connections.home_assistant import guide_block
from tests.mosquitto import Listener, eventually
from tests.open_meteo_stand_in import OpenMeteoStandIn

DAYS = 21
SLOW_S = 200


@pytest.fixture
def home(hass, tmp_path, monkeypatch):
    """A folder with the guide's scenario, for a home that has three weeks behind it."""
    now = pd.Timestamp.now(MARKET_TZ)
    sample = synthetic_sample(DAYS + 2, start=now.normalize() - pd.Timedelta(days=DAYS))
    for entity, name in ("sensor.house_power", "load"), ("sensor.solar_power", "pv"):
        hourly = 1000 * sample.series(name, "1h")[: now - pd.Timedelta("1h")]
        recent = 1000 * sample.series(name)[now - pd.Timedelta("48h") : now - pd.Timedelta("10min")]
        hass.remember(entity, "W", hourly, recent)
    scenario = guide_block("kind: home").replace("http://homeassistant.local:8123", hass.url)
    (tmp_path / "home.yaml").write_text(scenario)
    with AmberStandIn(sample) as amber, OpenMeteoStandIn() as weather:
        for name, value in (amber.environment() | weather.environment(tmp_path / "cache")).items():
            monkeypatch.setenv(name, value)
        yield tmp_path


@contextmanager
def running(command, folder, **variables):
    """One of the guide's commands, which is stopped at the end of the block."""
    arguments = [sys.executable, "-m", "pipelines", *shlex.split(command)[1:]]
    inherited = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(
            arguments, cwd=folder, env=inherited | variables, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(SLOW_S)
        print((folder / "log").read_text())


def test_from_nothing_to_a_running_battery(home, hass, shared_broker):
    check, serve = guide_block("gridcast check").splitlines()
    plan_file = home / "live" / "home" / "plan.json"

    def plan():
        return json.loads(plan_file.read_text()) if plan_file.exists() else {}

    def optimised_plan():
        return (latest := plan()).get("status") == "ok" and latest

    def timer_ends_with_the_plan():
        ends = pd.Timestamp(hass.entity("timer.gridcast_plan")["attributes"]["finishes_at"])
        return abs(ends - pd.Timestamp(plan()["expires"])) < pd.Timedelta("30s")

    def writes():
        return int(hass.state("counter.inverter_writes"))

    with running(check, home) as checking:
        assert checking.wait(SLOW_S) == 0

    with running(serve, home):
        best = eventually(optimised_plan, "an optimised plan", SLOW_S)
        eventually(lambda: hass.entity("sensor.gridcast_plan")["attributes"]["status"] == "ok")
        assert httpx.get("http://127.0.0.1:8080/health", trust_env=False, timeout=60).is_success
    assert best["soc_source"] == "measured" and best["soc"] == pytest.approx(0.5, abs=0.02)
    assert best["buy_per_kwh"] == pytest.approx(1.1 * best["sell_per_kwh"] + 0.12, abs=1e-3)
    assert any("temperature" in name for name in best["inputs"]) and writes() == 0

    scenario = home / "home.yaml"
    scenario.write_text(scenario.read_text().replace("control: false", "control: true"))
    with (
        Listener(shared_broker.url, "gridcast/home/#") as heard,
        running(f"{serve} --no-prefect --mqtt {shared_broker.url}", home),
    ):
        eventually(writes, "the first command")
        assert heard.next("gridcast/home/availability").payload == b"online"
        order = {"mode": "charge", "power_kw": 1.5}
        heard.publish(MqttMessage.of_json("gridcast/home/override", order))
        eventually(lambda: hass.state("sensor.battery_power") == "1500.0", "the override")
        eventually(timer_ends_with_the_plan)

    hass.call("timer.finish", "timer.gridcast_plan")  # in place of waiting for it
    eventually(lambda: hass.state("input_select.inverter_mode") == "auto")
    written = (home / "log").read_text() + plan_file.read_text()
    assert hass.token not in written and "s3cret" not in written and "Traceback" not in written
