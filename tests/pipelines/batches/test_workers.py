"""`gridcast batch` and `gridcast run` on real workers, of which one is killed midway."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest
import yaml

from pipelines.batches.planning import plan_batch
from pipelines.batches.running import run_batch
from pipelines.running import run

psutil = pytest.importorskip("psutil", reason="comes with the dask extra")

PATIENCE_S = 300
SWEEP = {"site.battery.capacity_kwh": [2, 4, 6, 8]}
MARKET = {
    "kind": "market",
    "data": {"synthetic_days": 40},
    "start": "2025-01-06",
    "forecast": {"models": ["profile", "seasonal-naive", "persistence"], "every": "24h"},
    "dispatch": {"policies": ["receding-horizon"], "model": "profile", "refresh": "12h"},
}


@pytest.fixture
def start(tmp_path):
    """Start a Python module, which is stopped when the test ends."""
    variables = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    variables |= {"PREFECT_HOME": str(tmp_path / "prefect"), "DO_NOT_TRACK": "1"}
    variables |= {"OMP_NUM_THREADS": "1", "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    with ExitStack() as stack:

        def started(name, *arguments):
            log = stack.enter_context((tmp_path / f"{name}.log").open("w"))
            command = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(command, stdout=log, stderr=log, env=variables)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield started


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def batch_with_a_kill(start, street, victim, *options):
    """Kill a worker once a few jobs are done, and check the results against a run in-process."""
    folder, sweep = street.parent, "site.battery.capacity_kwh=2,4,6,8"
    out = folder / "out"
    batch = start("batch", "pipelines", "batch", street, "--out", out, "--sweep", sweep, *options)
    wait_until(lambda: len(list(out.glob("jobs/*.json"))) >= 3, batch)
    children = psutil.Process(batch.pid).children()
    victim(children).kill()
    assert len(list(out.glob("jobs/*.json"))) < 20
    assert batch.wait(PATIENCE_S) == 1  # for the dead meter

    run_batch(plan_batch(street, {"batch.sweep": SWEEP}), folder / "expected")
    results, expected = (pd.read_csv(path / "results.csv") for path in (out, folder / "expected"))
    pd.testing.assert_frame_equal(results, expected)
    assert (results["status"] == "ok").sum() == 20
    said = (folder / "batch.log").read_text()
    assert "20 of 24 jobs finished" in said and "Traceback" not in said
    assert psutil.wait_procs(children, timeout=30)[1] == []


def test_local_processes_survive_a_killed_worker(start, street):
    def worker(children):
        return next(child for child in children if "spawn_main" in " ".join(child.cmdline()))

    batch_with_a_kill(start, street, worker, "--workers", 2)


def start_market(start, folder, *options):
    (scenario := folder / "market.yaml").write_text(yaml.safe_dump(MARKET))
    return start("run", "pipelines", "run", scenario, "--out", folder / "market", *options)


def assert_as_in_one_process(process, folder):
    assert process.wait(PATIENCE_S) == 0, (folder / "run.log").read_text()
    run(MARKET, out=folder / "alone")
    for name in "summary.json", "forecasts.csv", "schedule.csv":
        assert (folder / "market" / name).read_bytes() == (folder / "alone" / name).read_bytes()


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_run_gives_the_same_results_with_a_second_worker(start, tmp_path, is_killed):
    process = start_market(start, tmp_path, "--workers", 2)

    def workers():
        children = psutil.Process(process.pid).children()
        return [child for child in children if "spawn_main" in " ".join(child.cmdline())]

    wait_until(workers, process)
    if is_killed:
        workers()[0].kill()
    assert_as_in_one_process(process, tmp_path)


def test_a_dask_cluster_survives_a_killed_worker(start, street, tmp_path):
    pytest.importorskip("prefect_dask")
    card, private = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    private += ["--dashboard-address", "127.0.0.1:0"]
    listing = ["--port", 0, "--scheduler-file", card]
    scheduler = start("scheduler", "dask", "scheduler", *private, *listing)
    wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"), scheduler)
    address = json.loads(card.read_text())["address"]
    alone = ["--nthreads", 1, "--no-nanny", *private]
    workers = [start(f"worker{n}", "dask", "worker", address, *alone) for n in range(2)]
    batch_with_a_kill(start, street, lambda _: workers[0], "--dask", address)
    assert workers[0].wait(PATIENCE_S) < 0 and workers[1].poll() is None
    assert_as_in_one_process(start_market(start, tmp_path, "--dask", address), tmp_path)
