"""A community of 1,000 homes, served over mosquitto on loopback."""

import tempfile
import time
from pathlib import Path
from queue import Queue
from typing import Any

import numpy as np
import pandas as pd

from feeders.services.mqtt import Broker, MqttMessage
from pipelines.live.connections.community import CommunityMqtt
from pipelines.live.jobs import market_now
from pipelines.live.opening import open_service
from pipelines.terminal import show_table
from tests.mosquitto import Mosquitto

SERVED_HOMES, STEPS = 1000, 10
_PATIENCE_S = 60


def run() -> dict[str, Any]:
    """From the first reading sent to the last control received. One client, in this process,
    stands for all the synthetic homes."""
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as mosquitto:
        changes = {"homes": SERVED_HOMES, "data.synthetic_days": 3, "live.mqtt.url": mosquitto.url}
        service = open_service("community", changes | {"live.out": str(Path(folder, "live"))})
        (link,) = (one for one in service.connections if isinstance(one, CommunityMqtt))
        start, controls = market_now().normalize() + pd.Timedelta(hours=9), Queue[MqttMessage]()
        link.open()
        service.run("day-ahead", start)
        with Broker(mosquitto.url) as homes:
            homes.subscribe("gridcast/community/homes/+/controls", controls.put)
            homes.publish(MqttMessage("ready", b"", retain=True))
            walls, processors = [], []
            for now in pd.date_range(start, periods=STEPS, freq="5min"):
                readings = _readings(now)
                wall, processor = time.perf_counter(), time.process_time()
                homes.publish(*readings)
                _await_readings(link, now.isoformat())
                service.run("real-time", now)
                for _ in readings:
                    controls.get(timeout=_PATIENCE_S)
                walls.append(time.perf_counter() - wall)
                processors.append(time.process_time() - processor)
        link.close()
    figures = {
        "median_seconds": np.median(walls),
        "slowest_seconds": max(walls),
        "median_processor_seconds": np.median(processors),
    }
    show_table(pd.DataFrame({"figure": list(figures), "measured": list(figures.values())}))
    return figures


def _readings(now: pd.Timestamp) -> list[MqttMessage]:
    values = np.random.default_rng(now.minute).uniform(0, 4, (SERVED_HOMES, 3)).round(3).tolist()
    return [
        MqttMessage.of_json(
            f"gridcast/community/homes/synthetic-{number}/reading",
            {"time": now.isoformat(), "load_kw": load, "pv_kw": pv, "energy_kwh": energy},
        )
        for number, (load, pv, energy) in enumerate(values, start=1)
    ]


def _await_readings(link: CommunityMqtt, sent: str) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while sum(reading.time == sent for reading in link.readings()) < SERVED_HOMES:
        if time.monotonic() > deadline:
            raise TimeoutError("the broker lost readings")
        time.sleep(0.02)
