"""`gridcast advise` on a year of 5-minute data, and what policies make of a capped free window.

`python -m benchmarks advice [speed|blocks]`
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks._datasets import homes
from benchmarks._support import check_parts, market_files, reference
from dispatch.model.devices import Battery
from dispatch.model.site import Site
from dispatch.model.tariffs import Block, Period, TimeOfUse
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, Policy
from dispatch.simulation.replaying import replay
from feeders.synthetic import synthetic_sample
from pipelines.output import write_csv
from pipelines.terminal import show_table

PLANS = "cdr-globird-zerohero.json", "cdr-red-time-of-use.json"
SIZES_KWH = 5, 10, 13.5, 20
FREE_HOURS = range(11, 14)
CAPPED = Site(
    battery=Battery(power_kw=10, capacity_kwh=30, wear_cost_per_kwh=0.02, initial_soc=0),
    tariff=TimeOfUse(
        buy_per_kwh=0.31,
        buy_periods=(
            Period(
                start="11:00",
                end="14:00",
                blocks=(Block(kwh=12, price_per_kwh=0.0),),
                price_per_kwh=0.31,
            ),
            Period(start="15:00", end="21:00", price_per_kwh=0.56),
        ),
        sell_per_kwh=0.02,
        sell_periods=(
            Period(
                start="18:00",
                end="21:00",
                blocks=(Block(kwh=10, price_per_kwh=0.15),),
                price_per_kwh=0.02,
            ),
        ),
    ),
)
HOMES, START, END = slice(0, 50, 10), "2012-05-01", "2012-08-01"


class Timer:
    """The simplest rule for a free window: charge in it, and otherwise self-consume."""

    name, sees_future = "timer", False

    def __init__(self) -> None:
        self.memory: Memory = {}

    def decide(self, now: Moment) -> Setpoint:
        if now.time.tz_convert(now.place.timezone).hour in FREE_HOURS:
            return Setpoint.fixed(now.physics.battery.charge_kw)
        return Setpoint.self_consumption()


def speed() -> dict[str, float]:
    """The whole command, on a synthetic home and NSW1's prices of 2025."""
    with tempfile.TemporaryDirectory() as scratch:
        meter, out = Path(scratch, "meter.csv"), Path(scratch, "out")
        home = synthetic_sample(365).frame(["load", "pv"]).add_suffix("_kw")
        write_csv(home.reset_index(), meter)
        command = [sys.executable, "-m", "pipelines", "advise", meter, "--out", out]
        command += market_files("NSW1", 2025, 2025)
        command += [f"--plan={reference('plans', name)}" for name in PLANS]
        command += [f"--battery-kwh={size}" for size in SIZES_KWH]
        before, started = _children_cpu_s(), time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        summary = json.loads((out / "summary.json").read_text())
    figures = {
        "days": summary["days"],
        "replays": len(summary["options"]),
        "seconds": seconds,
        "cpu_seconds": _children_cpu_s() - before,
    }
    show_table(pd.DataFrame([figures]), "Three plans and four sizes, on a synthetic home")
    return figures


def blocks() -> dict[str, float]:
    """Each policy's share of perfect foresight's saving, over some Ausgrid homes together."""
    costs = dict.fromkeys(["no-battery", "self-consumption", "timer", "default"], 0.0)
    costs["perfect-foresight"] = 0.0
    for load, pv in zip(homes("load")[HOMES], homes("pv")[HOMES], strict=True):
        conditions = Conditions(load_kw=load, pv_kw=pv)
        for name in costs:
            policy: Policy = Timer() if name == "timer" else make_policy(name)
            costs[name] += replay(CAPPED, conditions, policy, START, END).cost
    savings = costs["no-battery"] - pd.Series(costs)
    shares = savings / savings["perfect-foresight"]
    table = pd.DataFrame({"saving ($)": savings, "share": shares}).rename_axis("policy")
    show_table(table.reset_index(), "A free window of 12 kWh, and a feed-in allowance of 10 kWh")
    return {str(name): float(share) for name, share in shares.items()}


def run(*names: str) -> dict[str, Any]:
    parts = {"speed": speed, "blocks": blocks}
    check_parts(names, parts)
    return {name: parts[name]() for name in names or parts}


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
