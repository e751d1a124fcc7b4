import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from feeders.services.mqtt import Broker, MqttMessage
from pipelines.live.connections.mqtt import Mqtt
from pipelines.live.overrides import Mode
from tests.mosquitto import Listener, Mosquitto, eventually

HOME = "gridcast/home"


def now():
    return pd.Timestamp.now(MARKET_TZ)


@pytest.fixture
def overrides():
    return []


@pytest.fixture
def site(broker, deployment, overrides):
    """An open connection, which has subscribed."""
    connection = Mqtt(url=broker.url, readings=["soc", "load"]).connect(deployment)
    connection.open(overrides.append)
    connection.publish("status", {"status": "ok"})
    yield connection
    connection.close()


@pytest.fixture
def equipment(broker):
    with Listener(broker.url) as listener:
        yield listener


def send(equipment, topic, text, retain=False):
    equipment.publish(MqttMessage(f"{HOME}/{topic}", text.encode(), retain))


def test_a_late_subscriber_gets_the_status_but_never_old_orders(broker, equipment, site, plan_of):
    plan = plan_of("export", 4)
    site.publish("plan", plan)
    setpoint = equipment.next(f"{HOME}/setpoint").json()
    assert (setpoint["battery_kw"], setpoint["expires"]) == (-4, plan["expires"])
    assert equipment.next(f"{HOME}/plan").json() == plan
    assert equipment.next(f"{HOME}/prices").json()["buy_per_kwh"] == 0.3125
    with Listener(broker.url, f"{HOME}/#") as late:
        assert set(late.heard) == {f"{HOME}/status", f"{HOME}/availability"}


def test_the_last_will_says_that_a_killed_process_is_gone(broker, equipment):
    program = (
        "import time; from feeders.services.mqtt import Broker; "
        f"Broker({broker.url!r}, 'alive').start(); time.sleep(120)"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        try:
            assert equipment.next("alive").payload == b"online"
        finally:
            process.kill()
    assert equipment.next("alive").payload == b"offline"


def test_after_an_outage_it_reconnects_and_sends_nothing_stale(broker, site, plan_of):
    def refused():
        try:
            site.publish("plan", plan_of("charge", 5))
        except InputError as error:
            return str(error)

    broker.stop()
    assert eventually(refused).startswith(f"127.0.0.1:{broker.port}: ")
    broker.start()
    with Listener(broker.url) as equipment:
        assert equipment.next(f"{HOME}/availability").payload == b"online"
        equipment.next("homeassistant/select/gridcast_home/override/config")
        site.publish("plan", plan_of("hold"))
        assert equipment.next(f"{HOME}/setpoint").json()["mode"] == "hold"
        send(equipment, "reading/soc", "0.4")
        assert eventually(lambda: site.read(now())).soc == 0.4


def test_a_bad_reading_is_reported_once_and_the_good_one_stands(site, equipment):
    send(equipment, "reading", '{"soc_percent": 55, "load_kw": 1.5, "ev_soc": {"car": 0.3}}')
    reading = eventually(lambda: site.read(now()))
    assert (reading.soc, reading.load_kw, reading.ev_soc) == (0.55, 1.5, {"car": 0.3})
    for topic, text, cause in [
        ("reading/soc", "55", "outside 0 to 1"),
        ("reading/load_kw", "NaN", "not a number"),
        ("reading/ev_soc", '{"van": 0.5}', "no appliance named 'van'"),
        ("reading/lode_kw", "1", "has none of"),
        ("reading", "[" * 100_000, "not JSON"),
        ("reading", '{"soc": 0.1, "time": "2200-01-01"}', "in the future"),
    ]:
        send(equipment, topic, text)
        [problem] = eventually(lambda: site.read(now()).problems)
        assert cause in problem
    assert (site.read(now()).soc, site.read(now()).problems) == (0.55, ())


def test_readings_of_load_become_the_means_of_intervals_that_have_ended(site, equipment):
    start = now().floor("5min") - pd.Timedelta("10min")
    for minutes, load_kw in (0, 1), (4, 6), (10, 99):
        time = (start + pd.Timedelta(minutes=minutes)).isoformat()
        send(equipment, "reading", json.dumps({"load_kw": load_kw, "time": time}))
    eventually(lambda: (reading := site.read(now())) and reading.load_kw == 99)
    load = site.fetch(start + pd.Timedelta("11min")).series("load")
    assert load.index[0] == start and load.tolist() == [2, 6]


def test_overrides_come_as_a_word_or_as_json(site, equipment, overrides):
    for text in "hold", '{"mode": "charge", "duration": "3h", "power_kw": 2}', "automatic":
        send(equipment, "override", text)
    eventually(lambda: len(overrides) == 3)
    hold, charge, end = overrides
    assert (hold.mode, charge.mode, charge.power_kw, end) == (Mode.HOLD, Mode.CHARGE, 2, None)
    assert (charge.until - hold.until).round("h") == pd.Timedelta("2h")
    for text in "explode", '{"mode": "hold", "for": "1h"}', '{"mode": "hold", "duration": 5}':
        send(equipment, "override", text)
        assert "override was refused" in eventually(lambda: site.read(now())).problems[0]
    assert len(overrides) == 3


def test_what_the_broker_retained_is_trusted_only_with_a_time(broker, deployment, equipment):
    send(equipment, "override", "export", retain=True)
    send(equipment, "reading/load_kw", "3", retain=True)
    measured = now().floor("s") - pd.Timedelta("1h")
    send(equipment, "reading", json.dumps({"soc": 0.8, "time": measured.isoformat()}), retain=True)
    connection, overrides = Mqtt(url=broker.url, readings=["soc"]).connect(deployment), []
    reading = connection.read(now())
    assert (reading.soc, reading.time, reading.load_kw) == (0.8, measured, None)
    connection.open(overrides.append)
    problems = eventually(lambda: connection.read(now()).problems)
    connection.close()
    assert "it was retained" in problems[0] and overrides == []


def test_a_single_run_publishes_and_leaves_no_will(broker, deployment, equipment, plan_of):
    Mqtt(url=broker.url).connect(deployment).publish("plan", plan_of("hold"))
    assert equipment.next(f"{HOME}/setpoint").json()["mode"] == "hold"
    config = equipment.next("homeassistant/sensor/gridcast_home/mode/config").json()
    assert "availability_topic" not in config and f"{HOME}/availability" not in equipment.heard


def test_a_thousand_messages_go_in_one_call(broker, equipment):
    with Broker(broker.url, timeout_s=30) as sender:
        sender.publish(*(MqttMessage.of_json("homes", n, retain=n % 2 == 0) for n in range(1000)))
    assert sorted(equipment.next("homes").json() for _ in range(1000)) == list(range(1000))


def test_the_login_comes_from_the_environment_and_is_never_shown(tmp_path, deployment, monkeypatch):
    def finding(url):
        return Mqtt(url=url).connect(deployment).check(now())[0]

    with Mosquitto(tmp_path, login=("house", "s3cret")) as broker:
        refused = finding(broker.url.replace("//", "//guest:s3cret@"))
        assert "refused the login" in refused.found and "s3cret" not in str(refused)
        monkeypatch.setenv("GRIDCAST_MQTT_USERNAME", "house")
        monkeypatch.setenv("GRIDCAST_MQTT_PASSWORD", "s3cret")
        assert finding(broker.url).ok
    assert "cannot connect" in finding(broker.url).found


def test_tls_checks_the_broker_and_can_prove_the_client(tmp_path, deployment, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=broker"
    named = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *named], check=True, capture_output=True)
    settings = [f"cafile {certificate}", f"certfile {certificate}", f"keyfile {key}"]

    def finding():
        return Mqtt(url=broker.url.replace("mqtt", "mqtts")).connect(deployment).check(now())[0]

    with Mosquitto(tmp_path, settings=[*settings, "require_certificate true"]) as broker:
        assert "CERTIFICATE_VERIFY_FAILED" in finding().found
        monkeypatch.setenv("GRIDCAST_MQTT_CA", os.devnull)
        assert "GRIDCAST_MQTT_CA: not a usable" in finding().found
        monkeypatch.setenv("GRIDCAST_MQTT_CA", str(certificate))
        assert not finding().ok
        monkeypatch.setenv("GRIDCAST_MQTT_CERT", str(certificate))
        monkeypatch.setenv("GRIDCAST_MQTT_KEY", str(key))
        assert finding().ok
