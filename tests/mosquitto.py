"""A real MQTT broker on loopback, and a client that listens to it.

with Mosquitto(tmp_path) as broker, Listener(broker.url, "gridcast/#") as heard:
    ...
    assert heard.next("gridcast/home/status").json()["status"] == "ok"
"""

import os
import shutil
import socket
import subprocess
import time
from collections import defaultdict
from queue import Queue

import pytest

from feeders.services.mqtt import Broker, MqttMessage

PATIENCE_S = 60


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, what="the condition", patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {patience_s} s for {what}"
        time.sleep(0.1)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """Debian's broker. `login` is a name and password to require; `settings` are more lines."""

    def __init__(self, folder, login=None, settings=()):
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self._program:
            pytest.skip("mosquitto is not installed; `make test-connections` installs it")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # Started by root, it would become a user who cannot read `folder`.
        lines = ["user root", f"listener {self.port} 127.0.0.1", *settings]
        if login:
            subprocess.run(
                ["mosquitto_passwd", "-c", "-b", folder / "passwords", *login], check=True
            )
        lines.append(f"password_file {folder / 'passwords'}" if login else "allow_anonymous true")
        self._settings = folder / "mosquitto.conf"
        self._settings.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = [self._program, "-c", self._settings]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        eventually(lambda: is_listening(self.port), "mosquitto")

    def stop(self):
        """End it without warning. It forgets what it retained."""
        self._process.kill()
        self._process.wait()


class Listener(Broker):
    """A client that keeps what it hears, by topic. It is subscribed once its block is entered."""

    def __init__(self, url, topics="#"):
        super().__init__(url, timeout_s=PATIENCE_S)
        self.heard = defaultdict(Queue)
        self.subscribe(topics, lambda message: self.heard[message.topic].put(message))

    def __enter__(self):
        self.publish(MqttMessage("listener", b"", retain=True))  # acknowledged after subscribing
        return self

    def next(self, topic):
        eventually(lambda: topic in self.heard, topic)
        return self.heard[topic].get(timeout=PATIENCE_S)
