"""A real Home Assistant on loopback, with a simulated battery and Gridcast's package."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import httpx
import pytest
import yaml
from websockets.sync.client import connect

from pipelines.live.connections.home_assistant import PACKAGE
from tests.mosquitto import PATIENCE_S, eventually, free_port

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "home-assistant.md"


def guide_block(start):
    """The guide's block of code that begins with these words."""
    blocks = re.findall(r"```\w+\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    return next(block for block in blocks if block.startswith(start))


def _program():
    environment = os.environ.get("GRIDCAST_HOME_ASSISTANT_ENV")
    if not environment:
        pytest.skip("`make test-connections` installs Home Assistant and runs this test")
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    if {link["ifname"] for link in links if link} != {"lo"}:
        pytest.fail("Home Assistant probes its network, so it runs only where loopback alone is up")
    return Path(environment, "bin", "hass")


class RealHomeAssistant:
    def __init__(self, folder):
        self._program, self._folder, port = _program(), folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        self._http = httpx.Client(base_url=self.url, timeout=PATIENCE_S, trust_env=False)
        (folder / "packages").mkdir()
        for package in (PACKAGE, Path(__file__).with_name("simulated_battery.yaml")):
            shutil.copy(package, folder / "packages")
        (folder / "packages" / "guide.yaml").write_text(guide_block("script:"))
        settings = {"http": {"server_host": "127.0.0.1", "server_port": port}, "recorder": None}
        core = "  time_zone: Australia/Sydney\n  packages: !include_dir_named packages\n"
        (folder / "configuration.yaml").write_text(f"homeassistant:\n{core}{yaml.dump(settings)}")

    def __enter__(self):
        try:
            self.start(first_time=True)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        self._http.close()

    def start(self, first_time=False):
        with (self._folder / "output.log").open("a") as log:
            self._process = subprocess.Popen(
                [self._program, "--skip-pip", "--config", self._folder],
                env={"HOME": str(self._folder), "PATH": os.defpath},
                stdout=log,
                stderr=log,
            )
        if first_time:
            eventually(lambda: self._answer("/api/onboarding"), "Home Assistant")
            self._sign_up()
        eventually(lambda: self._answer("/api/config").get("state") == "RUNNING", "its start-up")

    def stop(self):
        """End it as a power cut would."""
        self._process.kill()
        self._process.wait(PATIENCE_S)

    @property
    def log(self):
        return (self._folder / "output.log").read_text()

    def entity(self, entity):
        return self._answer(f"/api/states/{entity}")

    def state(self, entity):
        return self.entity(entity).get("state")

    def call(self, service, entity, **fields):
        self._post(f"/api/services/{service.replace('.', '/')}", {"entity_id": entity, **fields})

    def join_broker(self, port):
        """Add the MQTT integration, as a person would in its settings."""
        flows = "/api/config/config_entries/flow"
        flow = self._post(flows, {"handler": "mqtt"})["flow_id"]
        entry = self._post(f"{flows}/{flow}", {"broker": "127.0.0.1", "port": port})
        assert entry["type"] == "create_entry", entry

    def remember(self, entity, unit, hourly, five_minute=None):
        """Give a sensor past statistics: means of power, or for Wh, the counter's sums."""
        column = "sum" if unit == "Wh" else "mean"
        metadata = {"statistic_id": entity, "unit_of_measurement": unit, "source": "recorder"}
        metadata |= {"name": None, "has_mean": column == "mean", "has_sum": column == "sum"}
        rows = [{"start": start.isoformat(), column: value} for start, value in hourly.items()]
        self._command("recorder/import_statistics", metadata=metadata, stats=rows)
        period = {"start_time": hourly.index[-1].isoformat(), "period": "hour"}
        eventually(
            lambda: self._command(
                "recorder/statistics_during_period", statistic_ids=[entity], **period
            )
        )
        if five_minute is None:
            return
        # The recorder imports only hours, and compiles five minutes only as they pass.
        path = self._folder / "home-assistant_v2.db"
        with closing(sqlite3.connect(path, timeout=PATIENCE_S)) as database, database:
            database.executemany(
                f"INSERT OR REPLACE INTO statistics_short_term (metadata_id, start_ts, {column}) "
                "SELECT id, ?, ? FROM statistics_meta WHERE statistic_id = ?",
                [(start.timestamp(), value, entity) for start, value in five_minute.items()],
            )

    def _sign_up(self):
        client = {"client_id": f"{self.url}/"}
        owner = {"name": "Owner", "username": "owner", "password": "password", "language": "en"}
        code = self._post("/api/onboarding/users", client | owner)["auth_code"]
        grant = client | {"grant_type": "authorization_code", "code": code}
        self.token = self._http.post("/auth/token", data=grant).json()["access_token"]
        self.token = self._command(
            "auth/long_lived_access_token", client_name="Gridcast", lifespan=1
        )
        self._http.headers["Authorization"] = f"Bearer {self.token}"

    def _answer(self, path):
        assert self._process.poll() is None, self.log
        try:
            response = self._http.get(path)
        except httpx.TransportError:
            return {}
        return response.json() if response.is_success else {}

    def _post(self, path, body):
        return self._http.post(path, json=body).raise_for_status().json()

    def _command(self, command, **fields):
        with connect(f"ws{self.url.removeprefix('http')}/api/websocket", proxy=None) as socket:
            socket.recv()
            socket.send(json.dumps({"type": "auth", "access_token": self.token}))
            socket.recv()
            socket.send(json.dumps({"id": 1, "type": command, **fields}))
            reply = json.loads(socket.recv())
        assert reply["success"], reply
        return reply["result"]
