"""What a user waits for, beside the last release: the same commands on the same inputs, in turn.

`python -m benchmarks speed [sample|year|backtest|batch|small_batch]...` needs this repository's
history, and Linux for the memory.

Each side runs once on a little data first, so that its kernels are compiled.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from benchmarks._commands import CHECKOUT, gridcast
from benchmarks._datasets import homes
from benchmarks._support import check_parts, market_files, reference
from feeders.errors import InputError
from pipelines.scenario.loading import settings_of
from pipelines.terminal import show_table

RELEASE = "d3161c1"
Figures = dict[str, float]


def sample(code: Path, out: Path) -> Figures:
    return _main_job(code, out)


def year(code: Path, out: Path) -> Figures:
    return _main_job(code, out, "--data", *market_files("NSW1", 2025, 2025))


def backtest(code: Path, out: Path) -> Figures:
    """The default model through 2025, with the history from 2022."""
    period = "--from", "2025-01-01", "--to", "2026-01-01", "--horizon", "24h", "--every", "6h"
    files = market_files("NSW1", 2022, 2025)
    cost = gridcast(code, "backtest", *files, "--target", "price", *period, "--out", f"{out}.csv")
    table = pd.read_csv(f"{out}.csv", usecols=["forecast", "actual"])
    return cost | {"mae": (table["forecast"] - table["actual"]).abs().mean()}


def batch(code: Path, out: Path, every: int = 1) -> Figures:
    """The Ausgrid homes, each for a year."""
    sites = ",".join(str(one.name) for one in homes("load")[::every])
    cost = gridcast(code, "batch", _street(code, out), "--sites", sites, "--out", out / "out")
    results = pd.read_csv(out / "out" / "results.csv")
    return cost | {"dollars": results["policies.default.saving"].mean()}


def small_batch(code: Path, out: Path) -> Figures:
    """Every fourth of them."""
    return batch(code, out, every=4)


def _main_job(code: Path, out: Path, *options: object) -> Figures:
    cost = gridcast(code, "run", "--out", out, *options)
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    mae = summary["forecast"]["scores"]["default"]["mae"]
    return cost | {"mae": mae, "dollars": summary["policies"]["default"]["revenue"]}


def _street(code: Path, folder: Path) -> Path:
    """The bundled home's battery and wholesale tariff, in each Ausgrid home's last year."""
    for series in ("load", "pv"):
        file = reference("homes", "ausgrid", f"{series}_kwh.csv.gz")
        options = "--series", series, "--unit", "kWh", "--timezone", "Australia/Sydney"
        gridcast(code, "ingest", file, *options, "--store", folder / "store")
    gridcast(code, "ingest", *market_files("NSW1", 2010, 2013), "--store", folder / "store")
    changes = {"data": {"files": ["store"]}, "start": "2012-07-01", "end": "2013-07-01"}
    scenario = settings_of("home", changes | {"control.policies": ["default"], "errors.levels": []})
    (path := folder / "street.yaml").write_text(yaml.safe_dump(scenario), "utf-8")
    return path


PARTS: dict[str, Callable[[Path, Path], Figures]] = {
    part.__name__: part for part in (sample, year, backtest, batch, small_batch)
}


def run(*names: str) -> dict[str, Any]:
    check_parts(names, PARTS)
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = {"release": _release(folder / "release"), "now": CHECKOUT}
        for code in sides.values():
            little = "--set", "data.synthetic_days=45", "--set", "step=30min"
            gridcast(code, "run", *little, "--out", folder / "warm-up")
        for name in names or PARTS:
            rows = {
                side: PARTS[name](code, folder / f"{name}-{side}") for side, code in sides.items()
            }
            speed_up = rows["release"]["seconds"] / rows["now"]["seconds"]
            table = pd.DataFrame(rows).T.reset_index(names="")
            show_table(table, f"{name}: {speed_up:.2f} times as fast")
            figures[name] = rows | {"speed_up": speed_up}
    return figures


def _release(folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        raise InputError(f"this checkout lacks commit {RELEASE}; clone it with its history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder
