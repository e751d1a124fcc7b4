import logging
from dataclasses import replace

import pandas as pd
import pytest

from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from feeders.services.home_assistant import TOKEN_VARIABLE
from pipelines.live.connections.home_assistant import HomeAssistant
from pipelines.live.connections.mqtt import Mqtt
from pipelines.live.overrides import Mode
from tests.mosquitto import eventually

SCRIPTS = {"self-consume": "script.battery_auto"} | {
    mode: f"script.battery_{mode}" for mode in ("hold", "charge", "export")
}


def now():
    return pd.Timestamp.now(MARKET_TZ)


@pytest.fixture
def connect(hass, deployment):
    """Makes a new connection each time, as a restarted Gridcast would."""

    def connection(**changes):
        settings = {"url": hass.url, "soc": "sensor.battery_level", "scripts": SCRIPTS}
        return HomeAssistant(**settings | changes).connect(deployment)

    return connection


def inverter(hass):
    mode, watts = (
        hass.state("input_select.inverter_mode"),
        hass.state("input_number.inverter_power"),
    )
    return mode, float(watts), int(hass.state("counter.inverter_writes"))


def test_entities_are_read_in_their_own_units(hass, connect):
    car = {"soc": "sensor.car_level", "plugged_in": "input_boolean.car_plugged_in"}
    connection = connect(
        load=["sensor.house_power", "sensor.house_power"],
        pv="sensor.shed_energy",
        battery="sensor.battery_power",
        battery_positive="discharging",
        vehicles={"car": car},
    )
    eventually(lambda: hass.state("sensor.battery_power") == "-800.0")
    reading = connection.read(now())
    assert reading.soc == pytest.approx(0.5, abs=0.01) and reading.ev_soc == {}
    assert (reading.load_kw, reading.pv_kw, reading.battery_kw) == (1.6, None, 0.8)
    hass.call("input_boolean.turn_on", "input_boolean.car_plugged_in")
    assert connection.read(now()).ev_soc == {"car": 0.62}


def test_an_entity_that_fails_is_named_and_the_others_are_still_read(hass, connect):
    hass.call("input_boolean.turn_on", "input_boolean.inverter_offline")
    eventually(lambda: hass.state("sensor.battery_level") == "unavailable")
    wrong = {"pv": "sensor.misspelt", "battery": "sensor.car_level"}
    reading = connect(load="sensor.house_power", **wrong).read(now())
    assert (reading.soc, reading.load_kw) == (None, 0.8)
    assert reading.problems == (
        "sensor.battery_level is 'unavailable'",
        "sensor.car_level is in %, not in W, kW, MW",
        "there is no entity sensor.misspelt",
    )


def test_history_comes_from_statistics_of_power_or_of_energy(hass, connect):
    hours = pd.date_range("2024-01-01", periods=6, freq="h", tz=MARKET_TZ)
    minutes = pd.date_range(hours[-1], periods=12, freq="5min")
    watts, recent_watts = pd.Series(1000.0, hours), pd.Series(range(1200, 2400, 100), minutes)
    hass.remember("sensor.house_power", "W", watts, recent_watts)
    counted = pd.Series([0.0, 500, 1000, 1500, 2000, 4000], hours).drop(hours[3])
    hass.remember("sensor.shed_energy", "Wh", counted)
    connection = connect(load="sensor.house_power", pv="sensor.shed_energy")
    end = hours[-1] + pd.Timedelta("1h")

    history = connection.history(hours[0], end)
    load = history.series("load", "5min")
    assert (load[: hours[4]] == 1).all() and load[minutes].tolist() == pytest.approx(
        (recent_watts / 1000).tolist()
    )
    # The hour after the gap counts the gap's energy too, so it is left out.
    assert history.series("pv").dropna().to_dict() == {hours[1]: 0.5, hours[2]: 0.5, hours[5]: 2}
    ended = connection.fetch(end - pd.Timedelta("1min")).series("load")
    assert ended.index[-1] == minutes[-2]


def test_nothing_is_commanded_until_control_is_on(hass, connect, plan_of):
    connect().publish("plan", plan_of("charge", 5))
    shown = hass.entity("sensor.gridcast_plan")
    assert (shown["state"], shown["attributes"]["dry_run"]) == ("charge", True)
    hass.call("automation.trigger", "automation.gridcast_plan_expired", skip_condition=False)
    assert inverter(hass)[2] == 0
    for unfit in ({"synthetic": True}, {"lasting": "-1s"}):
        with pytest.raises(InputError, match=r"synthetic data|had expired"):
            connect(control=True).publish("plan", plan_of("charge", 5, **unfit))
    assert inverter(hass)[2] == 0


def test_the_inverter_is_written_to_only_on_a_change(hass, connect, plan_of):
    for plan, expected in [
        (("charge", 4.0), ("charge", 4000, 1)),
        (("charge", 4.0), ("charge", 4000, 1)),
        (("charge", 4.3), ("charge", 4000, 1)),
        (("charge", 4.6), ("charge", 4600, 2)),
        (("export", 4.6), ("export", 4600, 3)),
        (("hold",), ("hold", 0, 4)),
        (("curtail",), ("auto", 0, 5)),  # it has no script
        (("self-consume",), ("auto", 0, 5)),
    ]:
        connect(control=True).publish("plan", plan_of(*plan))
        assert inverter(hass) == expected


def test_an_expired_plan_gives_the_battery_back_and_the_next_takes_it_again(hass, connect, plan_of):
    connect(control=True).publish("plan", plan_of("export", 5))
    eventually(lambda: connect().read(now()).soc < 0.4998, "the battery to discharge")
    connect(control=True).publish("plan", plan_of("export", 5, lasting="4s"))
    eventually(lambda: hass.state("input_text.gridcast_command") == "self-consume")
    assert inverter(hass) == ("auto", 0, 2)
    connect(control=True).publish("plan", plan_of("export", 5))
    assert inverter(hass) == ("export", 5000, 3)


def test_a_plan_expires_although_home_assistant_loses_power(hass, connect, plan_of):
    connect(control=True).publish("plan", plan_of("charge", 5, lasting="4s"))
    hass.stop()
    hass.start()
    eventually(lambda: hass.state("input_text.gridcast_command") == "self-consume")
    assert inverter(hass)[0] == "auto"


def test_a_script_that_fails_expires_the_plan(hass, connect, plan_of):
    connect(control=True).publish("plan", plan_of("charge", 5))
    hass.call("input_boolean.turn_on", "input_boolean.inverter_offline")
    with pytest.raises(InputError, match="battery_export failed"):
        connect(control=True).publish("plan", plan_of("export", 5))
    eventually(lambda: hass.state("input_text.gridcast_command") == "self-consume")
    assert inverter(hass)[0] == "auto"


def test_no_command_is_given_without_the_expiry_automation(hass, connect, plan_of):
    hass.call("automation.turn_off", "automation.gridcast_plan_expired")
    with pytest.raises(InputError, match="gridcast_plan_expired is turned off"):
        connect(control=True).publish("plan", plan_of("charge", 5))
    assert inverter(hass)[2] == 0


def test_a_check_says_what_to_mend_and_commands_nothing(hass, connect):
    assert [f for f in connect(load="sensor.house_power").check(now()) if not f.ok] == []
    scripts = SCRIPTS | {"curtail": "script.absent"}
    findings = connect(pv="sensor.battery_power", scripts=scripts, control=True).check(now())
    assert [finding.found.rpartition(": ")[2] for finding in findings if not finding.ok] == [
        "sensor.battery_power has no statistics of power or energy",
        "there is no script.absent",
    ]
    assert inverter(hass)[2] == 0


def test_a_refused_token_is_named_but_never_shown(connect, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv(TOKEN_VARIABLE, "s3cret")
    [finding] = connect().check(now())
    assert "HTTP 401" in finding.found and TOKEN_VARIABLE in finding.mend
    with pytest.raises(InputError, match="was refused") as refusal:
        connect(load="sensor.house_power").fetch(now())
    assert "s3cret" not in f"{finding} {refusal.value} {caplog.text}"


def test_mqtt_discovery_makes_entities_that_show_and_steer(
    hass, shared_broker, deployment, plan_of
):
    overrides = []
    connection = Mqtt(url=shared_broker.url).connect(replace(deployment, name="flat"))
    connection.open(overrides.append)

    def shown(name):
        return hass.state(f"sensor.gridcast_flat_{name}")

    def published():
        connection.publish("plan", plan_of("export", 3.5, price_per_mwh=None))
        connection.publish("status", {"status": "ok", "problems": [], "savings": None})
        steerable = hass.state("select.gridcast_flat_override") == "automatic"
        return steerable and shown("status") == "ok" and shown("sell_price") == "0.0955"

    try:
        eventually(published)
        assert (shown("mode"), shown("battery_setpoint")) == ("export", "-3.5")
        assert shown("spot_price") == shown("savings") == "unknown"
        assert len(hass.entity("sensor.gridcast_flat_plan")["attributes"]["battery_kw"]) == 288
        hass.call("select.select_option", "select.gridcast_flat_override", option="hold")
        assert eventually(lambda: overrides)[0].mode is Mode.HOLD
    finally:
        connection.close()
    eventually(lambda: shown("mode") == "unavailable")
    assert "gridcast_flat" not in hass.log
