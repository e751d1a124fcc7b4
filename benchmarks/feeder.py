"""Feeder dispatch on the Ausgrid homes: each method's loss, feasible days and speed.

`python -m benchmarks feeder [FIRST_DAY [DAYS [MODEL]]]` takes every fourth day from the first. The
model `blended-error` gives the thesis's setting, whose predictions and target see the future.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks._homes import ausgrid
from coordination.feeder.day import FeederDay
from coordination.feeder.dispatching import METHODS, dispatch_feeder
from coordination.feeder.model import Feeder
from coordination.feeder.scores import by_day, by_method, shared_losses_kwh
from coordination.feeder.tree import ieee_european_lv
from coordination.predictions import Forecasts, Predictor
from feeders.clock import parse_time
from pipelines.terminal import progress, show_table

PAIRS = {
    "central_ratio": ("receding-horizon", "perfect-information"),
    "paper_central_ratio": ("receding-horizon-paper", "perfect-information"),
    "local_ratio": ("local-look-ahead", "receding-horizon"),
    "rules_ratio": ("local-rules", "receding-horizon"),
}


def run(first: str = "2012-07-01", count: str = "90", model: str = "auto") -> dict[str, Any]:
    feeder, homes = Feeder.allocated(ieee_european_lv()), ausgrid().coarser("1h")
    homes = homes.fitted_to(feeder.tree.all_homes)
    predictor = Predictor(homes, Forecasts(model=model))
    dates = homes.complete_days[homes.complete_days >= parse_time(first)][::4][: int(count)]
    tables = []
    seconds: dict[str, list[float]] = {method: [] for method in METHODS}
    for date in progress(dates, "Days"):
        day = FeederDay.of(feeder, predictor, date)
        schedules = [dispatch_feeder(day, method) for method in METHODS]
        tables.append(by_day(schedules))
        for schedule in schedules:
            seconds[schedule.method].extend(schedule.step_seconds)
    days = pd.concat(tables)
    methods = by_method(days).assign(step_seconds=[np.median(seconds[name]) for name in METHODS])
    title = f"{len(homes.names)} homes, {len(dates)} days, {predictor.forecasts.label}"
    show_table(methods.reset_index(), title, {"feasible_share": ".0%"})
    ratios = pd.DataFrame([_ratio(days, key, *pair) for key, pair in PAIRS.items()])
    show_table(ratios, "Mean loss on the days that both methods kept feasible")
    return {
        **dict(zip(ratios["key"], ratios["ratio"], strict=True)),
        "step_seconds": methods["step_seconds"].drop("perfect-information").max(),
        "feasible_shares": methods["feasible_share"].to_dict(),
        "loss_kwh": methods["loss_kwh"].to_dict(),
        "violation_kwh": methods["violation_kwh"].to_dict(),
        "days": len(dates),
        "sees_future": predictor.forecasts.sees_future,
    }


def _ratio(days: pd.DataFrame, key: str, method: str, against: str) -> dict[str, Any]:
    shared = shared_losses_kwh(days, (method, against))
    every = days.groupby("method")["loss_kwh"].mean()
    return {
        "key": key,
        "method": method,
        "against": against,
        "days": len(shared),
        "ratio": shared[method].mean() / shared[against].mean(),
        "on_every_day": every[method] / every[against],
    }
