"""Running unattended: a served home's costs and faults, ingest, and 53 homes as a batch."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd
import yaml

from benchmarks import _cycle_costs, _faulty_month, _ingest
from benchmarks._support import market_files, peak_bytes, reference
from feeders.errors import InputError
from feeders.options import ReadOptions
from feeders.reading import read
from feeders.storage.store import Store
from pipelines.prefect_server import embedded_server
from pipelines.scenario.loading import settings_of
from pipelines.terminal import show_table

SPEEDUP_HOMES = 8
TARGETS = {
    "ingest_ratio": "at most 2",
    "ingest_growth": "at most 12",
    "intervals_without_plan": "0",
    "cycle_seconds": "at most 1",
    "cycle_written_kb": "at most 300",
    "year_growth_mb": "at most 500",
    "batch_seconds": "at most 600",
    "batch_worker_mb": "under 2,000",
    "batch_speedup": "at least 1.7",
}


def run(*parts: str) -> dict[str, Any]:
    """Any of `batch`, `speedup`, `cycle`, `month` and `ingest`; by default, all.

    The month takes most of an hour. `faults` meets the same faults in two days.
    """
    measures = {
        "batch": _batch,
        "speedup": _speedup,
        "cycle": _cycle_costs.measure,
        "month": _faulty_month.measure,
    }
    if unknown := set(parts) - {*measures, "ingest", "faults"}:
        raise InputError(
            f"there is no part {unknown.pop()}; choose from {', '.join(measures)}, ingest, faults"
        )
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, measure in measures.items():
            figures |= measure(Path(folder)) if name in parts or not parts else {}
        figures |= _faulty_month.measure(Path(folder), days=2) if "faults" in parts else {}
    figures |= _ingest.measure() if "ingest" in parts or not parts else {}
    rows = [(key, float(value), TARGETS.get(key, "")) for key, value in figures.items()]
    show_table(pd.DataFrame(rows, columns=["measure", "result", "target"]), "Operations")
    return figures


def _batch(folder: Path) -> dict[str, float]:
    """From the raw files to the report, with the Prefect server's start."""
    began = perf_counter()
    table = _run(_street(folder), folder / "all", "all", workers=2)
    seconds = perf_counter() - began
    savings = table[["policies.default.saving", "policies.perfect-foresight.saving"]].mean()
    return {
        "batch_homes": len(table),
        "batch_seconds": seconds,
        "batch_worker_mb": peak_bytes(of_children=True) / 1e6,
        "mean_saving": savings.iloc[0],
        "mean_saving_with_foresight": savings.iloc[1],
    }


def _speedup(folder: Path) -> dict[str, float]:
    """On a server that is running already, so each time is that of the workers, start included."""
    scenario, seconds = _street(folder), []
    sites = ",".join(Store(folder / "store").dataset().sites[:SPEEDUP_HOMES])
    with embedded_server():
        for workers in (2, 1):
            _run(scenario, out := folder / f"workers-{workers}", sites, workers)
            seconds.append(json.loads((out / "summary.json").read_text())["seconds"])
    two, one = seconds
    return {"one_worker_seconds": one, "two_workers_seconds": two, "batch_speedup": one / two}


def _street(folder: Path) -> Path:
    """The bundled home's battery and wholesale tariff, in each Ausgrid home's last year."""
    if (path := folder / "street.yaml").exists():
        return path
    store = Store(folder / "store")
    for series in ("load", "pv"):
        options = ReadOptions(series=series, unit="kWh", timezone="Australia/Sydney")
        store.add(read(reference("homes", "ausgrid", f"{series}_kwh.csv.gz"), options))
    store.add(read(market_files("NSW1", 2010, 2013)))
    changes = {
        "data": {"files": ["store"]},
        "start": "2012-07-01",
        "end": "2013-07-01",
        "control.policies": ["default"],
        "errors.levels": [],
    }
    path.write_text(yaml.safe_dump(settings_of("home", changes)), "utf-8")
    return path


def _run(scenario: Path, out: Path, sites: str, workers: int) -> pd.DataFrame:
    options = ["--out", str(out), "--sites", sites, "--workers", str(workers)]
    command = [sys.executable, "-m", "pipelines", "batch", str(scenario), *options]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return pd.read_csv(out / "results.csv")
