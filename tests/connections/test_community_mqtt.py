import pandas as pd
import pytest

from coordination import Homes
from feeders.clock import parse_time
from feeders.services.mqtt import MqttMessage
from pipelines.live.jobs import market_now
from pipelines.live.opening import open_service
from tests.mosquitto import Listener, eventually

NOW = parse_time("2025-01-12T09:01")
TOPIC = "gridcast/community"
SOUND = {"time": "2025-01-12T09:00:40+10:00", "load_kw": 1.5, "pv_kw": 0, "energy_kwh": 3}
NAMES = {"a": "a", "unit 1/2 #+": "unit%201%2F2%20%23%2B", "c": "c", "d": "d"}


@pytest.fixture
def service(broker, tmp_path):
    homes = Homes.sample(4, 11, step="30min").fitted_to(list(NAMES))
    homes.load_kw.to_csv(meters := tmp_path / "load_kw.csv", index_label="time")
    changes = {"data.files": [str(meters)], "live.mqtt.url": broker.url, "live.timeout": "30s"}
    changes["data.options.series"] = "load"
    return open_service("community", changes | {"live.out": str(tmp_path / "live")})


@pytest.fixture
def link(service):
    """The open connection, once the day is committed."""
    (link,) = service.connections
    link.open(None)
    assert not service.run("day-ahead", NOW).degraded
    yield link
    link.close()


def reading(home, retain=False, **changes):
    values = {key: value for key, value in (SOUND | changes).items() if value is not None}
    return MqttMessage.of_json(f"{TOPIC}/homes/{home}/reading", values, retain)


def test_each_home_hears_its_commitment_and_controls(broker, service, link):
    with Listener(broker.url) as homes:
        homes.publish(*map(reading, NAMES.values()))
        eventually(lambda: len(link.readings()) == 4)
        assert not service.run("real-time", NOW).degraded
        meters_kw = []
        for home in NAMES.values():
            commitment = homes.next(f"{TOPIC}/homes/{home}/commitment")
            controls = homes.next(f"{TOPIC}/homes/{home}/controls").json()
            assert commitment.retain
            assert controls["committed_kw"] == commitment.json()["meter_kw"][18]
            assert controls["valid_until"] == "2025-01-12T09:07:00+10:00"
            assert controls["meter_kw"] == pytest.approx(1.5 + controls["battery_kw"], abs=1e-3)
            meters_kw.append(controls["meter_kw"])
        total_kw = homes.next(f"{TOPIC}/controls").json()["expected_kw"]
        assert total_kw == pytest.approx(sum(meters_kw), abs=1e-3)
    with Listener(broker.url) as late:
        late.next(f"{TOPIC}/commitment")
        assert not [topic for topic in late.heard if topic.endswith("controls")]


def test_a_silent_or_garbled_home_costs_only_itself(broker, service, link):
    topic = f"{TOPIC}/homes/c/reading"
    faults = {
        "not a JSON object": MqttMessage(topic, b"\xff{"),
        "1024 bytes at most": MqttMessage(topic, b"[" * 100_000),
        "must be numbers": reading("c", load_kw=True),
        "over 10,000": reading("c", load_kw=1e300),
        "outside 0 to 6": reading("c", energy_kwh=55),
        "not a time": reading("c", time="soon"),
        "no fresh reading from": reading("c", time="2025-01-12T07:00"),
    }
    with Listener(broker.url) as homes:
        for cause, fault in faults.items():
            homes.publish(fault, last := reading("a", pv_kw=len(cause) / 100))
            eventually(lambda: last.json()["pv_kw"] in [one.pv_kw for one in link.readings()])
            assert cause in service.run("real-time", NOW).message
            assert homes.next(f"{TOPIC}/controls").json()["silent"] == list(NAMES)[1:]
            assert homes.next(f"{TOPIC}/homes/a/controls").json()["battery_kw"] is not None
        assert f"{TOPIC}/homes/c/controls" not in homes.heard


def test_a_reading_without_a_time_is_as_old_as_its_arrival(broker, link):
    with Listener(broker.url) as homes:
        before = market_now()
        homes.publish(reading("a", time=None))
        (heard,) = eventually(link.readings)
    assert before <= heard.time <= market_now()


def test_a_single_run_uses_retained_readings_that_have_a_time(broker, service):
    service.run("day-ahead", NOW)
    with Listener(broker.url) as homes:
        homes.publish(reading("a", retain=True), reading("c", retain=True, time=None))
        assert "needs a time" in service.run("real-time", NOW).message
        assert homes.next(f"{TOPIC}/controls").json()["silent"] == list(NAMES)[1:]


def test_control_resumes_when_the_broker_comes_back(broker, service, link):
    broker.stop()
    eventually(lambda: "MQTT did not take the controls" in service.run("real-time", NOW).message)
    broker.start()
    with Listener(broker.url) as homes:
        eventually(lambda: homes.publish(reading("a")) or link.readings())
        service.run("real-time", NOW + pd.Timedelta("5min"))
        assert homes.next(f"{TOPIC}/homes/a/controls").json()["time"].startswith("2025-01-12T09:05")
