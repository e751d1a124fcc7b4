"""A community on an MQTT broker: each home's readings in, and its commitment and controls out."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import pandas as pd

from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from feeders.services.mqtt import Broker, MqttMessage
from pipelines.live.connection import Connection, Finding
from pipelines.live.overrides import Override
from pipelines.live.readings import HomeReading

LARGEST_READING_BYTES = 1024
MOST_TOPICS = 200_000


class _Heard(NamedTuple):
    message: MqttMessage
    at: pd.Timestamp


class CommunityMqtt(Connection):
    """Each home has the topics TOPIC/homes/NAME/reading, /commitment and /controls.

    Args:
        broker: makes a connection that has not been started, with a last will or without.
    """

    name = "MQTT"

    def __init__(self, broker: Callable[[bool], Broker], topic: str) -> None:
        self._new_broker, self._topic = broker, topic
        self._broker: Broker | None = None
        self._heard: dict[str, _Heard] = {}
        self.secrets = tuple(filter(None, [broker(False).password]))

    def open(self, steer: Callable[[Override | None], None] | None = None) -> None:
        self._broker = self._new_broker(True)
        self._broker.subscribe(f"{self._topic}/homes/+/reading", self._hear)
        self._broker.start()

    def close(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            broker.close()

    def readings(self) -> list[HomeReading]:
        """The last that each home has sent. Until it is open, only retained ones can be heard."""
        if self._broker is None:
            self._collect_retained()
        return [_reading(heard) for heard in self._heard.copy().values()]

    def publish(self, name: str, document: Mapping[str, Any]) -> None:
        """Commitments are retained, for a home that restarts. Controls expire, so they are not."""
        if name == "controls":
            by_home, shared = document["homes"], ("version", "synthetic", "time", "valid_until")
            whole = {key: value for key, value in document.items() if key != "homes"}
        elif name == "commitment":
            by_home = {home: {"meter_kw": kw} for home, kw in document["meter_kw"].items()}
            shared = ("version", "synthetic", "start", "step")
            whole = {key: value for key, value in document.items() if key != "meter_kw"}
        else:
            return
        head, retain = {key: document[key] for key in shared}, name == "commitment"
        messages = [
            MqttMessage.of_json(f"{self._topic}/homes/{quote(home, '')}/{name}", head | own, retain)
            for home, own in by_home.items()
        ]
        with self._connected() as broker:
            broker.publish(*messages, MqttMessage.of_json(f"{self._topic}/{name}", whole, retain))

    def check(self, now: pd.Timestamp) -> list[Finding]:
        try:
            self._collect_retained()
        except InputError as error:
            mend = f"check the address and the login, and that it may use {self._topic}/#"
            return [Finding(self.name, str(error), mend)]
        return [Finding(self.name, f"a message went out and came back under {self._topic}/")]

    def _hear(self, message: MqttMessage) -> None:
        """Only keep the message, so that a burst from all homes is taken in quickly."""
        if not message.payload:  # it clears a retained reading
            self._heard.pop(message.topic, None)
        elif message.topic in self._heard or len(self._heard) < MOST_TOPICS:
            payload = message.payload[: LARGEST_READING_BYTES + 1]
            kept = MqttMessage(message.topic, payload, message.retain)
            self._heard[message.topic] = _Heard(kept, pd.Timestamp.now(MARKET_TZ))

    @contextmanager
    def _connected(self) -> Iterator[Broker]:
        if self._broker:
            yield self._broker
        else:
            with self._new_broker(False) as broker:
                yield broker

    def _collect_retained(self) -> None:
        with self._new_broker(False) as broker:
            broker.hear_retained(f"{self._topic}/homes/+/reading", self._hear, self._topic)


def _reading(heard: _Heard) -> HomeReading:
    message = heard.message
    place, (*_, home, _) = message.topic[:200], message.topic.split("/")
    if len(message.payload) > LARGEST_READING_BYTES:
        return HomeReading(place, fault=f"a reading may be {LARGEST_READING_BYTES} bytes at most")
    try:
        given = message.json()
    except InputError:
        given = None
    if not isinstance(given, dict):
        return HomeReading(place, fault="the message is not a JSON object")
    if message.retain and "time" not in given:
        return HomeReading(place, fault="a retained reading may be old, so it needs a time")
    time = str(given["time"]) if "time" in given else heard.at
    load_kw, pv_kw, energy_kwh = given.get("load_kw"), given.get("pv_kw"), given.get("energy_kwh")
    return HomeReading(place, unquote(home), time, load_kw, pv_kw, energy_kwh)
