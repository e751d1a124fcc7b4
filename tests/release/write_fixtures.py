"""Write `surface.json`, `expected.json` and `files.zip` with the code of the release, d3161c1.

They are a record: never write them again to make a test pass. To add to them, copy this folder
into a checkout of the release, point the copy's `internals.py` at that checkout's modules, and run
this there, with FOLDER the original of this folder:

    touch tests/__init__.py    # or a dependency's stray `tests` package is found first
    python -m tests.release.write_fixtures FOLDER
"""

import json
import shutil
import sys
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from coordination import (
    Commitment,
    Community,
    Forecasts,
    Homes,
    Predictor,
    Tomorrow,
    plan_day_ahead,
)
from dispatch import replay, save_policy
from feeders import Store, synthetic_sample
from forecasting import RipprSettings, make_forecaster, save_forecaster
from pipelines.cli import main
from tests.release import internals, readings, surface

MODELS = ("default", "rippr", "seasonal-naive")
DEPLOYMENT = {
    "kind": "grid-battery",
    "data": {"region": "NSW1"},
    "site": {"battery": {"power_kw": 5, "capacity_kwh": 10, "efficiency": 0.9}},
    "control": {"policies": ["default"], "horizon": "2h"},
    "live": {"out": "deployment", "model": "profile", "history_days": 14, "price_wait": "1s"},
}
BATCH = {
    "kind": "home",
    "data": {"synthetic_days": 9},
    "step": "1h",
    "site": {"battery": {"power_kw": 5, "capacity_kwh": 10}},
    "control": {"policies": ["self-consumption"]},
    "errors": {"levels": []},
    "batch": {"sweep": {"site.battery.capacity_kwh": [5, 10]}},
}


def public_surface():
    scenarios = sorted(Path("data/scenarios").glob("*.yaml"))
    kinds = sorted({yaml.safe_load(path.read_text())["kind"] for path in scenarios})
    paths = [*surface.public_paths(), *surface.DOCUMENTED]
    return {
        "api": {path: surface.describe(path) for path in paths},
        "commands": surface.commands(),
        "names": {"models": internals.MODEL_NAMES, "policies": internals.POLICY_NAMES},
        "scenarios": {kind: surface.scenario_keys(kind) for kind in [*kinds, "live:", "batch:"]},
    }


def write_models(folder):
    Store(folder / "store").add(synthetic_sample(22, step="1h"))
    for name in MODELS:
        model = make_forecaster(name, RipprSettings(modes=2, hidden_nodes=8))
        model.fit(readings.history(folder, readings.FITTED_AT), "6h")
        save_forecaster(model, folder / f"{name}.model")
    period = readings.FITTED_AT, readings.RESUMED_AT
    for name in (*internals.POLICY_NAMES, "receding-horizon+linear"):
        policy = readings.new_policy(name)
        replay(readings.SITE, readings.conditions(folder), policy, *period)
        if policy.memory and not policy.sees_future:
            save_policy(policy, folder / f"{name}.policy")


def write_commitment(folder):
    homes = Homes.sample(3, 2, step="2h").fitted_to(list("abc"))
    date = homes.complete_days[1]
    prediction = Predictor(homes, Forecasts(model="smooth-error")).predict(date)
    tomorrow = Tomorrow.of(Community(homes.names), homes.day_from(date), prediction)
    Commitment.of(plan_day_ahead(tomorrow)).save(folder / "day.commitment")


def write_weather(folder):
    """Not a stored format: the heat store's default, a whole year, is too slow for a test."""
    times = pd.date_range("2021-05-03", periods=48, freq="h", name="time")
    weather = {"outdoor_c": 8.0, "wind_m_per_s": (8 + 5 * np.cos(np.arange(48) / 4)).round(1)}
    pd.DataFrame(weather, times).to_csv(folder / "weather.csv")


def write_deployment(folder):
    (folder / "deployment.yaml").write_text(yaml.safe_dump(DEPLOYMENT))
    jobs = ("refit", "18:00"), ("cycle", "18:00"), ("cycle", "18:05")
    readings.run_jobs(folder, *((name, f"2025-01-15T{time}") for name, time in jobs))
    shutil.rmtree(folder / "cache")


def write_by_command(folder, scratch):
    (folder / "batch.yaml").write_text(yaml.safe_dump(BATCH))
    _command("batch", folder / "batch.yaml", "--workers", 1, "--out", folder / "batch")
    (folder / "batch" / "report.html").unlink()
    swarm = "--horizon", "2h", "--particles", 2, "--iterations", 1
    _command("tune", folder / "store", "--target", "price", *swarm, "--out", scratch / "tuned")
    shutil.copy(scratch / "tuned" / "settings.yaml", folder)


def _command(*arguments):
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        if stop.code:
            raise


def expected_values(folder, scratch):
    policies = sorted(path.stem for path in folder.glob("*.policy"))
    return {
        "release": {"version": version("gridcast")},
        "stores": {name: readings.store(folder / name) for name in ("store", "deployment/store")},
        "forecasters": {name: readings.forecaster(folder, name) for name in MODELS},
        "policies": {name: readings.policy(folder, name) for name in policies},
        "commitment": readings.commitment(folder),
        "cycle": readings.next_cycle(folder),
        "rippr": internals.load_settings(folder / "settings.yaml").model_dump(mode="json"),
        "summaries": {
            name: readings.summary_keys(folder, name, scratch / name) for name in readings.STUDIES
        },
    }


def write_json(path, sections):
    """One line for each entry of a section."""
    blocks = []
    for name, section in sections.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        blocks.append(f' "{name}": {{\n' + ",\n".join(lines) + "\n }")
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def write_all(out, scratch):
    write_json(out / "surface.json", public_surface())
    shutil.copytree("data/scenarios", (folder := scratch / "files") / "scenarios")
    write_models(folder)
    write_commitment(folder)
    write_weather(folder)
    write_deployment(folder)
    write_by_command(folder, scratch)
    with zipfile.ZipFile(out / "files.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and path.suffix != ".lock":
                archive.write(path, path.relative_to(folder))
    write_json(out / "expected.json", expected_values(folder, scratch))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write_all(Path(sys.argv[1]), Path(temporary))
