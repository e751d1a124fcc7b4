import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
import yaml

from feeders.synthetic import synthetic_sample
from pipelines.live.opening import open_service
from tests.aemo_stand_in import AemoStandIn

BATTERY = {"power_kw": 5, "capacity_kwh": 10, "efficiency": 0.9}


@pytest.fixture(autouse=True)
def only_loopback(aemo, tmp_path, monkeypatch):
    """Whatever a test serves, AEMO is the stand-in."""
    for name, value in aemo.environment(tmp_path / "cache").items():
        monkeypatch.setenv(name, value)
    for name in ("SOC", "WEBHOOK", "SOC_TOKEN", "WEBHOOK_TOKEN"):
        monkeypatch.delenv(f"GRIDCAST_{name}", raising=False)


@pytest.fixture(scope="session")
def sample():
    return synthetic_sample(16)


@pytest.fixture
def aemo(sample):
    with AemoStandIn() as stand_in:
        stand_in.follow(sample, "NSW1", now="2025-01-15T00:10", kept="30min")
        yield stand_in


@pytest.fixture
def scenario_file(tmp_path):
    """A small battery that follows NSW1, on quick models."""
    settings = {
        "kind": "grid-battery",
        "data": {"region": "NSW1"},
        "site": {"battery": BATTERY},
        "control": {"policies": ["receding-horizon"], "horizon": "6h"},
        "live": {"out": "out", "model": "profile", "history_days": 14, "price_wait": "1s"},
    }
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(settings))
    return tmp_path / "site.yaml"


class Site:
    """A service whose clock is the stand-in's. Each run opens it anew, as a new process would."""

    def __init__(self, path, aemo):
        self.path, self.aemo, self.changes, self.out = path, aemo, {}, path.parent / "out"

    @property
    def service(self):
        return open_service(self.path, self.changes)

    def run(self, job):
        return self.service.run(job, self.aemo.now + pd.Timedelta(seconds=2))

    def cycle(self, minutes_later=0):
        self.aemo.now += pd.Timedelta(minutes=minutes_later)
        self.outcome = self.run("cycle")
        return json.loads((self.out / "plan.json").read_text())


@pytest.fixture
def site(scenario_file, aemo):
    return Site(scenario_file, aemo)


@pytest.fixture
def fitted(site):
    site.run("refit")
    return site


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        equipment = self.server
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        equipment.requests.append((self.path, self.headers["Authorization"], body))
        self.send_response(equipment.status)
        self.end_headers()
        for byte in equipment.answer:
            self.wfile.write(bytes([byte]))
            time.sleep(equipment.pause_s)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def equipment():
    """The operator's own server: it records `requests`, and gives `status` and `answer`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        vars(server).update(requests=[], status=200, answer=b"", pause_s=0)
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
