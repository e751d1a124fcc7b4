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
import psutil
import pytest
import yaml

from feeders.synthetic import synthetic_sample
from pipelines.live.jobs import market_now

PATIENCE_S = 240


def eventually(find, serving):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        assert serving.poll() is None and time.monotonic() < deadline
        time.sleep(0.5)
    return found


def test_control_outlives_prefect_whose_schedules_and_history_carry_on(
    site, aemo, equipment, gridcast, tmp_path
):
    """Without a real server Prefect fires no schedule, and by default a stop pauses them all."""
    today = market_now().normalize()
    aemo.follow(synthetic_sample(7, start=today - pd.Timedelta("120h")), "NSW1", kept="30min")
    schedules = {"cycle": "5s", "refit": None, "tune": None, "scorecard": "32 0 1 1 *"}
    command = [sys.executable, "-m", "pipelines", "serve", site.path, "--port", "0"]
    command += ["--webhook", f"{equipment.url}/s3cret", "--page-port", "0"]
    command += [f"--set=live.schedules={json.dumps(schedules)}", "--set=live.history_days=4"]
    variables = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    with (log := tmp_path / "log").open("w") as file:
        # A test run in a shell's background would hand down its deafness to Ctrl-C.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        serving = subprocess.Popen(command, stdout=file, stderr=file, env=variables)
        signal.signal(signal.SIGINT, before)

    def addresses(label):
        return re.findall(rf"{label}: +(http://127.0.0.1:\d+)", log.read_text())

    def runs(state, job="cycle", **facts):
        wanted = {"flow_runs": {"state": {"name": {"any_": [state]}}}}  # an answer holds only 200
        return [
            run
            for run in api.post("/flow_runs/filter", json=wanted).json()
            if run["parameters"]["job"] == job and facts.items() <= run.items()
        ]

    try:
        [address] = eventually(lambda: addresses("Prefect"), serving)
        api = httpx.Client(base_url=f"{address}/api", timeout=60, trust_env=False)
        second = gridcast("serve", site.path)
        assert second.status == 2 and "being served already" in second.err
        eventually(lambda: runs("Completed", "refit"), serving)
        assert runs("Fallback", state_type="FAILED")
        before = eventually(lambda: runs("Completed", auto_scheduled=True), serving)

        # Two old runs: one as this version makes them, and one as 0.1.0 did, which must stay.
        facts = {key: before[0][key] for key in ("flow_id", "deployment_id", "parameters")}
        due = {"scheduled_time": (today - pd.Timedelta("960h")).isoformat()}
        facts["state"] = {"type": "SCHEDULED", "state_details": due}
        ours, older = (
            api.post("/flow_runs/", json=facts | {"tags": tags}).json()["id"]
            for tags in (before[0]["tags"], ["gridcast"])
        )
        eventually(lambda: runs("Cancelled", id=ours) and runs("Cancelled", id=older), serving)

        # Two runs for one time, as when the scheduler works on a schedule that is being replaced.
        cycle = f"/deployments/{before[0]['deployment_id']}"
        [held] = api.get(f"{cycle}/schedules").json()
        api.post(f"{cycle}/schedules", json=[{"schedule": held["schedule"]}]).raise_for_status()
        soon = pd.Timestamp.now("UTC").ceil("5s") + pd.Timedelta("200s")
        window = {"start_time": soon.isoformat(), "min_runs": 1, "max_runs": 1}
        api.post(f"{cycle}/schedule", json=window).raise_for_status()
        then = {"expected_start_time": dict.fromkeys(("after_", "before_"), soon.isoformat())}
        eventually(
            lambda: api.post("/flow_runs/count", json={"flow_runs": then}).json() == 1, serving
        )

        started = psutil.Process(serving.pid).children(recursive=True)
        [server] = [one for one in started if "pipelines.prefect_server" in one.cmdline()]
        server.kill()
        posted = len(equipment.requests)
        eventually(lambda: len(equipment.requests) > posted, serving)
        assert httpx.get(f"{addresses('Page')[0]}/health", trust_env=False).status_code == 200
        eventually(lambda: addresses("Prefect") == [address, address], serving)
        eventually(lambda: len(runs("Completed", auto_scheduled=True)) > len(before) + 1, serving)
        assert runs("Completed", id=before[0]["id"])
        assert runs("Cancelled", id=older) and not runs("Cancelled", id=ours)

        deployments = {one["name"]: one for one in api.post("/deployments/filter").json()}
        api.post(f"/deployments/{deployments['site-scorecard']['id']}/create_flow_run", json={})
        eventually(lambda: runs("Skipped", "scorecard") or runs("Completed", "scorecard"), serving)
        api.close()
        serving.send_signal(signal.SIGINT)
        assert serving.wait(PATIENCE_S) == 0
    finally:
        serving.terminate()
        serving.wait(PATIENCE_S)

    posted = json.loads(equipment.requests[-1][2])
    assert posted["status"] == "ok" and posted["price_per_mwh"] is not None
    assert set(deployments) == {f"site-{job}" for job in schedules}
    zones = {s["schedule"]["timezone"] for one in deployments.values() for s in one["schedules"]}
    assert zones == {"Australia/Brisbane"}
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", httpx.URL(address).port))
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
    from prefect.client.schemas.objects import ConcurrencyLimitConfig

    deployments = yaml.safe_load((Path(__file__).parents[3] / "prefect.yaml").read_text())
    listed = {d["parameters"]["job"]: d["schedules"][0]["cron"] for d in deployments["deployments"]}
    assert listed == {job.name: job.schedule for job in site.service.jobs}
    for deployment in deployments["deployments"]:  # or a pool would flood after downtime
        limit = ConcurrencyLimitConfig(**deployment["concurrency_limit"])
        assert (limit.limit, limit.collision_strategy.value) == (1, "CANCEL_NEW")
