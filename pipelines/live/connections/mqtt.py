"""A site on an MQTT broker: orders and status out, readings and overrides in."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field, SecretStr, field_validator

from dispatch.model.site import Site
from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.services.mqtt import Broker, MqttMessage, check_broker_address
from pipelines.live.connection import Connection, Deployment, Finding, Reading
from pipelines.live.connections.community import CommunityMqtt
from pipelines.live.connections.discovery import AUTOMATIC, discovery_messages
from pipelines.live.connections.mqtt_readings import HeardReadings
from pipelines.live.overrides import Override
from pipelines.scenario.study import Section, Span

Topic = Annotated[str, Field(pattern=r"^[^#+$/\x00-\x1f]+(/[^#+/\x00-\x1f]+)*$", max_length=200)]

_WITH_SETPOINT = ("version", "status", "mode", "mode_kw", "start", "end", "expires", "synthetic")
_PRICES = ("version", "start", "end", "price_per_mwh", "buy_per_kwh", "sell_per_kwh", "synthetic")


class Mqtt(Section):
    """A broker to publish to. Its login and certificates come from the environment."""

    url: SecretStr
    """The broker, as `mqtt://HOST:PORT`, or `mqtts://HOST:PORT` for TLS."""
    topic: Topic | None = None
    """What every topic starts with; by default `gridcast/NAME`, after the scenario's file."""
    discovery: Topic | None = "homeassistant"
    """The prefix of Home Assistant's discovery, or null to announce no entities."""
    readings: frozenset[Literal["soc", "load", "pv"]] = frozenset()
    """What the site relies on the broker for. With `soc`, trading stops if the charge goes
    unreported; `load` and `pv` are kept as the site's history, in place of a meter's files."""
    override_for: Span = pd.Timedelta(hours=1)
    """How long an override lasts if its message does not say."""

    @field_validator("url")
    @classmethod
    def _names_a_broker(cls, url: SecretStr) -> SecretStr:
        return SecretStr(check_broker_address(url.get_secret_value().strip()))

    def base_topic(self, deployment: Deployment) -> str:
        return self.topic or "gridcast/" + re.sub(r"[^\w.-]", "_", deployment.name)

    def broker(self, deployment: Deployment, with_will: bool = True) -> Broker:
        """A connection that has not been started."""
        availability = f"{self.base_topic(deployment)}/availability" if with_will else ""
        return Broker(self.url.get_secret_value(), availability, deployment.timeout.total_seconds())

    def connect(self, deployment: Deployment) -> Connection:
        if deployment.site is None:
            return CommunityMqtt(partial(self.broker, deployment), self.base_topic(deployment))
        return MqttConnection(self, deployment, deployment.site)


class MqttConnection(Connection):
    """Once open, it stays connected. Until then, each call connects for itself and leaves no will,
    so that entities stay available between the runs of a work pool."""

    name = "MQTT"

    def __init__(self, settings: Mqtt, deployment: Deployment, site: Site) -> None:
        self._settings, self._deployment = settings, deployment
        self._topic = settings.base_topic(deployment)
        self._readings = HeardReadings(f"{self._topic}/reading", site)
        self._broker: Broker | None = None
        self._steering = ThreadPoolExecutor(1)
        self.gives = frozenset(settings.readings)
        self.secrets = tuple(filter(None, [settings.broker(deployment).password]))

    def open(self, steer: Callable[[Override | None], None]) -> None:
        def take_override(message: MqttMessage) -> None:
            # Steering publishes a plan, which the connection's own thread may not do.
            self._steering.submit(self._steer, steer, message)

        self._broker = self._settings.broker(self._deployment)
        self._broker.subscribe(f"{self._topic}/reading/#", self._readings.hear)
        self._broker.subscribe(f"{self._topic}/override", take_override)
        self._broker.on_connect(self._discovery)
        self._broker.start()

    def close(self) -> None:
        if self._broker:
            self._broker.close()
        self._steering.shutdown(cancel_futures=True)

    def fetch(self, now: pd.Timestamp) -> Dataset | None:
        return self._readings.interval_means(self.gives - {"soc"}, now)

    def read(self, now: pd.Timestamp) -> Reading | None:
        if self._broker is None and self.gives:
            self._collect_retained()
        return self._readings.latest(now)

    def publish(self, name: str, document: Mapping[str, Any]) -> None:
        if name == "plan":
            setpoint = {key: document[key] for key in _WITH_SETPOINT} | document["setpoint"]
            prices = {key: document[key] for key in _PRICES}
            # None is retained, since a broker would replay it long after it had expired.
            documents = {"setpoint": setpoint, "plan": document, "prices": prices}
            messages = [MqttMessage.of_json(f"{self._topic}/{k}", v) for k, v in documents.items()]
        elif name == "status":
            messages = [MqttMessage.of_json(f"{self._topic}/status", document, retain=True)]
        else:
            return
        if self._broker:
            self._broker.publish(*messages)
            return
        with self._settings.broker(self._deployment, with_will=False) as broker:
            broker.publish(*self._discovery(), *messages)

    def check(self, now: pd.Timestamp) -> list[Finding]:
        try:
            self._collect_retained()
        except InputError as error:
            mend = (
                "check the address, GRIDCAST_MQTT_USERNAME and GRIDCAST_MQTT_PASSWORD, the "
                f"certificates, and that this user may read and write {self._topic}/#"
            )
            return [Finding("MQTT", str(error), mend)]
        findings = [Finding("MQTT", f"a message went out and came back under {self._topic}/")]
        reading = self._readings.latest(now)
        mend = f"mend what publishes to {self._topic}/reading"
        return findings + [Finding("MQTT", p, mend) for p in (reading.problems if reading else ())]

    def _collect_retained(self) -> None:
        with self._settings.broker(self._deployment, with_will=False) as broker:
            broker.hear_retained(f"{self._topic}/reading/#", self._readings.hear, self._topic)

    def _discovery(self) -> list[MqttMessage]:
        if self._settings.discovery is None:
            return []
        listening = self._broker is not None
        return discovery_messages(
            self._settings.discovery, self._topic, self._deployment.name, listening
        )

    def _steer(self, steer: Callable[[Override | None], None], message: MqttMessage) -> None:
        if not message.payload:  # which only clears a retained message
            return
        try:
            steer(self._override_in(message))
        except InputError as error:
            self._readings.report(message.topic, f"an override was refused: {error}")

    def _override_in(self, message: MqttMessage) -> Override | None:
        if message.retain:
            raise InputError("it was retained, so its age is unknown; publish it without retain")
        text = message.payload.decode(errors="replace").strip()
        order = message.json() if text.startswith(("{", '"')) else text
        order = order if isinstance(order, dict) else {"mode": order}
        if unknown := set(order) - {"mode", "duration", "power_kw"}:
            raise InputError(f"{min(unknown)[:40]!r} is not one of mode, duration and power_kw")
        if order.get("mode") == AUTOMATIC:
            return None
        duration = order.get("duration", self._settings.override_for)
        now = pd.Timestamp.now(MARKET_TZ)
        return Override.lasting(order.get("mode"), duration, now, order.get("power_kw"))
