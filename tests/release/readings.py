"""What is read from each stored file: once by the release, and since then by the tests."""

import itertools
import json
import os
from unittest import mock

import pandas as pd

from coordination import Commitment, real_time_step
from dispatch import (
    Battery,
    Conditions,
    Site,
    SiteState,
    Wholesale,
    make_policy,
    next_setpoint,
    restore_policy,
)
from feeders import Store, synthetic_sample
from forecasting import history_of, load_forecaster, make_forecaster
from tests.aemo_stand_in import AemoStandIn
from tests.release import internals

FITTED_AT, RESUMED_AT = "2025-01-21T16:00+10:00", "2025-01-21T19:00+10:00"
SITE = Site(battery=Battery(power_kw=4, capacity_kwh=10), tariff=Wholesale(network_per_kwh=0.1))
_SHORT = {"data.synthetic_days": 9, "step": "1h"}
_QUICK = {"control.policies": ["receding-horizon"], "errors.levels": [0.5]}
STUDIES = {
    "market": _SHORT
    | {"forecast.models": ["elm", "persistence"], "forecast.every": "24h"}
    | {"dispatch.policies": ["receding-horizon"], "dispatch.model": "persistence"},
    "grid-battery": _SHORT | _QUICK,
    "home": _SHORT | _QUICK,
    "community": {"data.synthetic_days": 9, "step": "2h", "days": 1, "real_time.step": "1h"},
    "feeder": {
        "step": "4h",
        "days": 1,
        "tree": {"homes": [1], "points": [{"name": "a", "limit_kw": 5, "homes": [2, 3]}]},
        "devices": {"batteries": [1], "heat_pumps": 1},
    },
    "peer-market": {"step": "2h"},
    "microgrids": {"data.synthetic_days": 9, "plan.slot": "1h", "control.slice": "60s"},
    "appliances": {"days": 1, "homes": [{"name": "home 1"}], "weights": {"load_factor": 0}},
    "energy-hub": _SHORT
    | {"days": {"summer": "2025-01-08"}, "mesh": {"charges": 10, "controls": 10}},
    "heat-store": {"data.files": ["../weather.csv"], "district.most_curtailed": 0.9},
    "load-shifting": {
        "data.synthetic_days": 9,
        "synthetic_homes": 1,
        "signal.model": "persistence",
    },
    "reserve": {"data.synthetic_days": 9, "model": "profile", "epochs": 1, "sweep": [110]},
}


def flattened(value, key=""):
    """Nested values by dotted key."""
    if isinstance(value, dict | list | tuple):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for name, part in parts for k, v in flattened(part, f"{key}.{name}").items()}
    return {key[1:]: value}


def _digest(table):
    """For each column, a count and a sum that depends on the order, or else its distinct values."""
    digest = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            column = (column - pd.Timestamp(FITTED_AT)) / pd.Timedelta("1h")
        if pd.api.types.is_numeric_dtype(column):
            weighted = column * range(1, len(column) + 1)
            digest[name] = [int(column.count()), float(weighted.sum())]
        else:
            digest[name] = sorted(set(column))
    return digest


def store(path):
    kept = Store(path)
    data = kept.dataset()
    found = {"synthetic": data.synthetic, "regions": data.regions}
    for name in data.names:
        found[name] = _digest(data.series(name).rename("value").reset_index())
        found[name]["unit"] = data.unit(name)
        if (issued := data.issued(name)) is not None:
            found[f"issued {name}"] = _digest(issued)
    tables = {"forecasts": kept.forecasts("price"), "schedules": kept.schedules()}
    return found | {name: _digest(table) for name, table in tables.items() if len(table)}


def history(folder, until=None):
    whole = history_of(Store(folder / "store").dataset(), "price")
    return whole.until(until) if until else whole


def forecaster(folder, name):
    forecast = load_forecaster(folder / f"{name}.model").predict(history(folder, RESUMED_AT))
    return forecast.to_frame()[["forecast", "mean", "q10", "q90"]].to_dict("list")


def conditions(folder, until=None):
    home = Store(folder / "store").dataset().frame(["load", "pv"])
    home = home[home.index < until] if until else home
    return Conditions(history(folder, until), home["load"], home["pv"])


def new_policy(name):
    """`POLICY+MODEL` plans on that price forecaster, which its memory then holds."""
    name, _, model = name.partition("+")
    models = {"price": make_forecaster(model)} if model else None
    return make_policy(name, models, horizon="6h", refresh="2h")


def policy(folder, name):
    """The next setpoint at several prices and charges: one alone seldom shows its memory."""
    past, found = conditions(folder, RESUMED_AT), {}
    for energy_kwh, price in itertools.product((1.0, 3.0), (20.0, 60.0, 100.0, 180.0)):
        restore_policy(restored := new_policy(name), folder / f"{name}.policy")
        found["memory"] = dict.fromkeys(restored.memory, True)
        setpoint = next_setpoint(SITE, past, restored, SiteState(energy_kwh), price)
        found[f"{energy_kwh:g} kWh at {price:g}"] = setpoint._asdict()
    return found


def commitment(folder):
    kept = Commitment.load(folder / "day.commitment")
    readings = pd.DataFrame({"load_kw": 1.0, "pv_kw": 1.5, "energy_kwh": 3.0}, kept.homes)
    steps = [real_time_step(kept, time, readings) for time in kept.times]
    return _digest(pd.concat(steps).reset_index())


def run_jobs(folder, *jobs):
    """Run a deployment's jobs, each a name and a time, against a local stand-in for AEMO."""
    secrets = {"GRIDCAST_SOC": "", "GRIDCAST_WEBHOOK": ""}
    with (
        AemoStandIn() as aemo,
        mock.patch.dict(os.environ, aemo.environment(folder / "cache") | secrets),
    ):
        sample = synthetic_sample(16)
        for name, time in jobs:
            aemo.follow(sample, "NSW1", now=time, kept="30min")
            service = internals.open_service(folder / "deployment.yaml")
            outcome = service.run(name, aemo.now + pd.Timedelta("2s"))
    return outcome


def next_cycle(folder):
    outcome = run_jobs(folder, ("cycle", "2025-01-15T18:10"))
    plan = json.loads((folder / "deployment" / "plan.json").read_text())
    # The plan now moves the forecast by the latest price. The store has it as the model gave it.
    made = Store(folder / "deployment" / "store").forecasts("price", since=plan["start"])
    first, second = plan["plan"][0], plan["plan"][1] | {"price": round(made["mean"][1], 4)}
    return plan | {"plan": [first, second], "degraded": outcome.degraded}


def summary_keys(folder, name, out):
    scenario = internals.load_scenario(folder / "scenarios" / f"{name}.yaml", STUDIES[name])
    internals.run_study(internals.study_of(scenario.kind), scenario, out, internals.directly)
    return sorted(_keys(json.loads((out / "summary.json").read_text())))


def _keys(summary, prefix=""):
    for key, value in summary.items():
        yield from _keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]
