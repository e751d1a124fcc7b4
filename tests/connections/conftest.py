import os
from datetime import timedelta

import pandas as pd
import pytest

from dispatch.model.site import Site
from feeders.clock import MARKET_TZ
from feeders.services.home_assistant import TOKEN_VARIABLE
from pipelines.live.connection import Deployment
from tests.connections.home_assistant import RealHomeAssistant
from tests.mosquitto import Mosquitto

CAR = {"kind": "ev", "name": "car", "power_kw": 7, "capacity_kwh": 60, "arrival_soc": 0.6}
CAR |= {"target_soc": 0.8, "windows": [{"start": "18:00", "end": "07:00"}]}


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GRIDCAST_MQTT")]:
        monkeypatch.delenv(name)


@pytest.fixture
def deployment(tmp_path):
    battery = {"power_kw": 5, "capacity_kwh": 13.5, "efficiency": 0.95}
    site = Site.model_validate({"battery": battery, "appliances": [CAR]})
    return Deployment("home", tmp_path, timedelta(seconds=30), site)


@pytest.fixture
def plan_of():
    """Makes the document that a cycle publishes."""

    def plan(mode, power_kw=None, lasting="7min", **more):
        now = pd.Timestamp.now(MARKET_TZ).floor("s")
        battery_kw = (power_kw or 0.0) * (-1 if mode == "export" else 1)
        prices = {"price_per_mwh": 95.5, "buy_per_kwh": 0.3125, "sell_per_kwh": 0.0955}
        times = {"start": now, "end": now, "expires": now + pd.Timedelta(lasting)}
        return {
            "version": 1,
            "status": "ok",
            "synthetic": False,
            "mode": mode,
            "mode_kw": power_kw,
            "summary": f"The mode is {mode}.",
            "override": None,
            "setpoint": {"battery_kw": battery_kw},
            "plan": [{"battery_kw": -4.9999, "energy_kwh": 12.3456} | prices] * 576,
            **prices,
            **{name: time.isoformat() for name, time in times.items()},
            **more,
        }

    return plan


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture(scope="session")
def shared_broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as mosquitto:
        yield mosquitto


@pytest.fixture(scope="session")
def running_home_assistant(tmp_path_factory, shared_broker):
    with RealHomeAssistant(tmp_path_factory.mktemp("home_assistant")) as real:
        real.join_broker(shared_broker.port)
        yield real


@pytest.fixture
def hass(running_home_assistant, monkeypatch):
    """Home Assistant, with a half-full battery that has never been commanded."""
    real = running_home_assistant
    monkeypatch.setenv(TOKEN_VARIABLE, real.token)
    real.call("input_text.set_value", "input_text.gridcast_command", value="")
    real.call("timer.cancel", "timer.gridcast_plan")
    real.call("automation.turn_on", "automation.gridcast_plan_expired")
    real.call("input_boolean.turn_off", "all")
    real.call("input_select.select_option", "input_select.inverter_mode", option="auto")
    real.call("input_number.set_value", "input_number.stored_kwh", value=6.75)
    real.call("counter.reset", "counter.inverter_writes")
    return real
