"""One connection to an MQTT broker, which mends itself and never sends stale orders."""

import json
import logging
import ssl
import sys
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from threading import Event
from time import monotonic
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from feeders.errors import InputError
from feeders.services.web import token_in

LARGEST_MESSAGE_BYTES = 2**20
_USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MqttMessage:
    """A message, sent or received.

    Attributes:
        retain: when sending, whether the broker is to keep it for later subscribers. When
            receiving, whether it is such a kept message, which may be of any age.
    """

    topic: str
    payload: bytes
    retain: bool = False

    @classmethod
    def of_json(cls, topic: str, value: object, retain: bool = False) -> Self:
        return cls(topic, json.dumps(value, separators=(",", ":")).encode(), retain)

    def json(self) -> Any:
        """Raises InputError if the payload is not JSON."""
        if len(self.payload) > LARGEST_MESSAGE_BYTES:
            raise InputError(f"{self.topic}: a message may be 1 MiB at most")
        try:
            return json.loads(self.payload)
        except (ValueError, RecursionError):
            raise InputError(f"{self.topic}: the message is not JSON") from None


def check_broker_address(url: str) -> str:
    """Returns `url` if it names a broker. The refusal does not quote it, for its password."""
    try:
        address = urlsplit(url)
        if address.scheme in _USUAL_PORTS and address.hostname and address.port != 0:
            return url
    except ValueError:
        pass
    raise InputError("write the broker's address as mqtt://HOST:PORT or mqtts://HOST:PORT")


class Broker:
    """A connection that runs in a thread of its own, and reconnects until it is closed.

    The login is GRIDCAST_MQTT_USERNAME and GRIDCAST_MQTT_PASSWORD, unless the address holds one.
    TLS is used for `mqtts://`, or if GRIDCAST_MQTT_CA names a file of trusted certificates or
    GRIDCAST_MQTT_CERT and GRIDCAST_MQTT_KEY name the client's.

    Args:
        availability_topic: holds `online` while connected; `offline` is the last will.
        timeout_s: the longest wait for the connection, or for a publication.

    Attributes:
        name: the broker's host and port, which are safe to show.
        password: for callers that blank secrets out of their own messages.
    """

    def __init__(self, url: str, availability_topic: str = "", timeout_s: float = 5.0) -> None:
        address = urlsplit(check_broker_address(url))
        self._host = address.hostname or ""
        self._port = address.port or _USUAL_PORTS[address.scheme]
        self._asks_for_tls = address.scheme == "mqtts"
        self._username = unquote(address.username or "") or token_in("GRIDCAST_MQTT_USERNAME")
        self.password = unquote(address.password or "") or token_in("GRIDCAST_MQTT_PASSWORD")
        self.name = f"{self._host}:{self._port}"
        self._availability_topic, self._timeout_s = availability_topic, timeout_s
        self._handlers: dict[str, Callable[[MqttMessage], None]] = {}
        self._greet: Callable[[], Iterable[MqttMessage]] = tuple
        self._client: Client | None = None
        self._answered = Event()
        self._failure = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def subscribe(self, topics: str, handler: Callable[[MqttMessage], None]) -> None:
        """Hand each message that matches a filter to `handler`. Call it before `start`.

        The handler runs in the connection's thread, so it must be quick and must not `publish`.
        """
        self._handlers[topics] = handler

    def on_connect(self, messages: Callable[[], Iterable[MqttMessage]]) -> None:
        """Send these messages on each connection, since a broker that restarts may forget all."""
        self._greet = messages

    def start(self) -> None:
        """Begin connecting, without waiting. Raises InputError if a TLS file cannot be used."""
        if self._client:
            return
        client = Client(CallbackAPIVersion.VERSION2, f"gridcast-{uuid.uuid4().hex[:12]}")
        if tls := self._tls():
            client.tls_set_context(tls)
        if self._username:
            client.username_pw_set(self._username, self.password or None)
        if self._availability_topic:
            client.will_set(self._availability_topic, b"offline", qos=1, retain=True)
        for topics, handler in self._handlers.items():
            client.message_callback_add(topics, _guarded(handler))
        client.on_connect, client.on_connect_fail = self._connected, self._not_connected
        client.on_disconnect = self._disconnected
        client.connect_timeout = self._timeout_s
        client.max_inflight_messages = 0  # no limit
        client.reconnect_delay_set(1, 30)
        client.connect_async(self._host, self._port, keepalive=30)
        client.loop_start()
        self._client = client

    def require_connection(self) -> None:
        """Start if need be, and wait for the first answer. Raises InputError with the cause."""
        self._connection()

    def publish(self, *messages: MqttMessage) -> None:
        """Send messages in order, or raise InputError. None is queued for a later connection."""
        client, deadline = self._connection(), monotonic() + self._timeout_s
        for receipt in [_send(client, message) for message in messages]:
            if not _is_taken(receipt, max(deadline - monotonic(), 0)):
                raise InputError(f"{self.name}: the broker did not take the messages")

    def hear_retained(self, topics: str, handler: Callable[[MqttMessage], None], base: str) -> None:
        """Start, and hand `handler` what the broker has kept. That arrives before a message of our
        own, which goes out and comes back under the topic `base`."""
        echo, topic = Event(), f"{base}/check/{uuid.uuid4().hex}"
        self.subscribe(topics, handler)
        self.subscribe(topic, lambda _: echo.set())
        self.publish(MqttMessage(topic, b"check"))
        if not echo.wait(self._timeout_s):
            raise InputError(f"{self.name}: a message that was published did not come back")

    def close(self) -> None:
        client, self._client = self._client, None
        if client is None:
            return
        if self._availability_topic and client.is_connected():
            # A broker drops the will of a client that leaves in good order.
            _send(client, MqttMessage(self._availability_topic, b"offline", retain=True))
        client.disconnect()
        client.loop_stop()
        self._answered.clear()

    def _connection(self) -> Client:
        self.start()
        self._answered.wait(self._timeout_s)
        if self._client is None or not self._client.is_connected():
            raise InputError(
                f"{self.name}: {self._failure or f'no answer in {self._timeout_s:g} s'}"
            )
        return self._client

    def _tls(self) -> ssl.SSLContext | None:
        trusted, certificate = token_in("GRIDCAST_MQTT_CA"), token_in("GRIDCAST_MQTT_CERT")
        if not (self._asks_for_tls or trusted or certificate):
            return None
        variables = "GRIDCAST_MQTT_CA"
        try:
            context = ssl.create_default_context(cafile=trusted or None)
            if certificate:
                variables = "GRIDCAST_MQTT_CERT and GRIDCAST_MQTT_KEY"
                # An empty passphrase, or a locked key would wait at a prompt.
                context.load_cert_chain(certificate, token_in("GRIDCAST_MQTT_KEY") or None, "")
        except OSError as error:
            raise InputError(f"{variables}: not a usable PEM file ({error.strerror})") from None
        return context

    def _connected(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        self._failure = f"the broker refused the login ({reason})" if reason.is_failure else ""
        if not reason.is_failure:
            for topics in self._handlers:
                client.subscribe(topics, qos=1)
            for message in self._greet():
                _send(client, message)
            if self._availability_topic:
                _send(client, MqttMessage(self._availability_topic, b"online", retain=True))
        self._answered.set()

    def _not_connected(self, *_: Any) -> None:
        # paho calls this while it handles the error, and gives no other way to it.
        self._failure = f"cannot connect ({sys.exception()})"
        self._answered.set()

    def _disconnected(self, *_: Any) -> None:
        self._failure = self._failure or "the broker closed the connection"
        self._answered.set()


def _send(client: Client, message: MqttMessage) -> MQTTMessageInfo:
    """What is not retained is sent at most once, so that no broker or client replays it later."""
    return client.publish(message.topic, message.payload, int(message.retain), message.retain)


def _is_taken(receipt: MQTTMessageInfo, timeout_s: float) -> bool:
    try:
        receipt.wait_for_publish(timeout_s)
        return receipt.is_published()
    except RuntimeError:  # the connection was lost
        return False


def _guarded(handler: Callable[[MqttMessage], None]) -> Callable[[Client, Any, MQTTMessage], None]:
    def receive(_: Client, __: Any, message: MQTTMessage) -> None:
        try:
            handler(MqttMessage(message.topic, bytes(message.payload), bool(message.retain)))
        except Exception as error:  # it would end the connection's thread
            _log.warning("an MQTT message was ignored: %s", error)

    return receive
