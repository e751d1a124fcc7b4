"""`gridcast serve` as an operator runs it: a real Prefect server, on the real clock."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import httpx
import pandas as pd
import pytest
import yaml

from feeders.synthetic import synthetic_sample
from pipelines.live.service import market_now

PATIENCE_S = 240


def eventually(find, serving):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        assert serving.poll() is None and time.monotonic() < deadline
        time.sleep(0.5)
    return found


def test_a_schedule_fires_on_a_real_server_and_stays_on_after_a_stop(
    site, aemo, equipment, gridcast, tmp_path
):
    """Without a real server Prefect fires no schedule, and by default a stop pauses them all."""
    today = market_now().normalize()
    aemo.follow(synthetic_sample(7, start=today - pd.Timedelta("120h")), "NSW1", kept="30min")
    site.changes["live.history_days"] = 4
    site.service.run("refit")
    site.service.run("cycle", market_now() - pd.Timedelta("5min"))
    schedules = {"cycle": "20s", "refit": None, "tune": None, "scorecard": "32 0 1 1 *"}
    command = [sys.executable, "-m", "pipelines", "serve", site.path, "--port", "0"]
    command += [
        "--webhook",
        f"{equipment.url}/s3cret",
        f"--set=live.schedules={json.dumps(schedules)}",
    ]
    variables = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    with (log := tmp_path / "log").open("w") as file:
        serving = subprocess.Popen(command, stdout=file, stderr=file, env=variables)
    try:
        found = eventually(
            lambda: re.search(r"Prefect: +(http://127.0.0.1:(\d+))", log.read_text()), serving
        )
        with httpx.Client(base_url=f"{found[1]}/api", timeout=60, trust_env=False) as api:
            second = gridcast("serve", site.path)
            assert second.status == 2 and "being served already" in second.err

            def fired():
                runs = api.post("/flow_runs/filter").json()
                return [r for r in runs if r["auto_scheduled"] and r["state_name"] == "Completed"]

            assert eventually(fired, serving)[0]["parameters"]["job"] == "cycle"
            deployments = api.post("/deployments/filter").json()
        serving.send_signal(signal.SIGINT)
        assert serving.wait(PATIENCE_S) == 0
    finally:
        serving.terminate()
        serving.wait(PATIENCE_S)

    posted = json.loads(equipment.requests[-1][2])
    assert posted["status"] == "ok" and posted["price_per_mwh"] is not None
    assert {one["name"] for one in deployments} == {f"site-{job}" for job in schedules}
    zones = {s["schedule"]["timezone"] for one in deployments for s in one["schedules"]}
    assert zones == {"Australia/Brisbane"}
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(found[2])))
    with closing(sqlite3.connect(site.out / "prefect" / "prefect.db")) as database:
        assert database.execute("select active from deployment_schedule").fetchall() == [(1,)] * 2
        assert database.execute("select distinct paused from deployment").fetchall() == [(0,)]
        assert "s3cret" not in "".join(database.iterdump())
    said = log.read_text()
    assert f"Output:    {site.out}" in said and "Stopped." in said
    assert "Traceback" not in said and "s3cret" not in said


def test_a_busy_port_is_refused(site, gridcast, monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "PREFECT" not in k})
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = gridcast("serve", site.path, "--port", taken.getsockname()[1])
    assert run.status == 2 and "choose another with --port" in run.err


def test_prefect_yaml_has_the_jobs_and_schedules_that_are_served(site):
    deployments = yaml.safe_load((Path(__file__).parents[3] / "prefect.yaml").read_text())
    listed = {d["parameters"]["job"]: d["schedules"][0]["cron"] for d in deployments["deployments"]}
    assert listed == {job.name: job.schedule for job in site.service.jobs}
