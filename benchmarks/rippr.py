"""The swarm's speed, and the paper's Tables 4 and 5 beside our models on the same intervals."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks._datasets import DAY, HALF_HOUR, TEST_MONTHS, at_lead, last_week_start, market
from feeders.arrays import Floats
from feeders.clock import format_duration, parse_time
from forecasting.catalog import make_forecaster
from forecasting.history import History
from forecasting.rippr.elm import ELMRegressor
from forecasting.rippr.paper import LAGS, WINDOW
from forecasting.rippr.preprocessing import Scaler
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.tuning import tune
from forecasting.rippr.vmd import vmd
from pipelines.terminal import show_table

HOUR = 2 * HALF_HOUR
MODELS = ("rippr", "rippr-paper", "elm", "persistence")
LEAKING = "LEAKING: whole series decomposed"

# RMSE (MW), then MAPE (%), for January, April and July, each 30 minutes and 24 hours ahead.
TABLE_4 = {
    "paper: ELM": [
        (94.09, 754.18, 115.61, 567.33, 142.61, 583.75),
        (0.86, 6.94, 1.09, 5.67, 1.21, 4.51),
    ],
    "paper: VMD-ELM": [
        (37.82, 483.12, 46.33, 400.16, 37.47, 375.59),
        (0.35, 4.32, 0.46, 3.78, 0.31, 2.66),
    ],
    "paper: RIPPR": [
        (28.21, 420.19, 37.56, 352.23, 30.96, 318.15),
        (0.27, 4.01, 0.35, 2.89, 0.25, 2.39),
    ],
    "paper: Qiu et al.": [
        (49.86, 541.53, 69.55, 377.63, 75.09, 322.04),
        (0.53, 4.62, 0.65, 3.22, 0.7, 3.08),
    ],
}
# MAE, then MSE, one hour and 24 hours ahead.
TABLE_5 = {
    "paper: ELM": [(2.95, 7.85), (13.53, 119.01)],
    "paper: VMD-ELM": [(2.91, 7.48), (13.02, 112.09)],
    "paper: RIPPR": [(2.52, 4.63), (10.22, 50.08)],
    "paper: Peng et al.": [(3.19, 5.01), (15.44, 52.59)],
    "paper: Babu et al.": [(3.23, 5.32), (18.27, 53.0)],
}

Trial = dict[str, tuple[Floats, Floats]]


def run() -> dict[str, Any]:
    demand = market("NSW1", "demand", 2012, 2013)
    started = time.perf_counter()
    found = tune(demand.until(last_week_start("2013-01")), HALF_HOUR, particles=10, iterations=20)
    tuning = {
        "tune_seconds": time.perf_counter() - started,
        "modes": found.settings.modes,
        "alpha": found.settings.alpha,
        "fitness": found.fitness,
        "untuned_fitness": found.untuned_fitness,
    }
    show_table(pd.DataFrame([tuning]), "10 particles, 20 iterations, on demand before the test")

    weeks = {
        f"{name[:3]} {format_duration(lead)}": _trial(
            demand, last_week_start(month), 7, lead, found.settings
        )
        for name, month in TEST_MONTHS.items()
        for lead in (HALF_HOUR, DAY)
    }
    prices, june = market("NSW1", "price", 2012, 2013, "1h"), parse_time("2013-06-01")
    days = {
        "1h": _trial(prices, june - DAY, 1, HOUR, found.settings),
        "24h": _trial(prices, june - 7 * DAY, 7, DAY, found.settings),
    }
    return {
        **tuning,
        "demand_rmse": _shown("Table 4: NSW demand, 2013, RMSE in MW", weeks, "rmse", TABLE_4, 0),
        "demand_mape": _shown("Table 4: MAPE in %", weeks, "mape", TABLE_4, 1),
        "price_mae": _shown(
            "Table 5: hourly NSW price, end of May 2013, MAE", days, "mae", TABLE_5, 0
        ),
        "price_mse": _shown("Table 5: MSE", days, "mse", TABLE_5, 1),
    }


def _trial(
    history: History, start: pd.Timestamp, days: int, lead: pd.Timedelta, tuned: RipprSettings
) -> Trial:
    """Each model's forecasts of the test intervals, with the actuals."""
    end = start + days * DAY
    models = {name: make_forecaster(name) for name in MODELS}
    models["rippr, tuned on demand"] = make_forecaster("rippr", tuned)
    tables = {name: at_lead(model, history, start, end, lead) for name, model in models.items()}
    actual = tables["rippr"]["actual"].to_numpy()
    trial = {name: (table["forecast"].to_numpy(), actual) for name, table in tables.items()}
    series = history.until(end).target.to_numpy()[-WINDOW:]
    return {**trial, LEAKING: (_leaking(series, len(actual), lead // history.step), actual)}


def _leaking(series: Floats, tested: int, steps: int) -> Floats:
    """Algorithm 2's order: decompose everything, test intervals included, and only then split.

    Each mode then carries the future. It is here to show where the paper's figures can come from.
    """
    settings, scaler = RipprSettings(), Scaler.fit(series)
    total = np.zeros(tested)
    for mode in vmd(scaler.scale(series), settings.modes, settings.alpha, mirror=True).modes:
        samples = sliding_window_view(mode[:-tested], LAGS + steps)
        machine = ELMRegressor(settings.hidden_nodes, random_state=settings.seed)
        machine.fit(samples[:, :LAGS], samples[:, LAGS:])
        total += machine.outputs(sliding_window_view(mode[:-steps], LAGS)[-tested:])[:, -1]
    return scaler.unscale(total)


def _shown(
    title: str, trials: Mapping[str, Trial], metric: str, published: Mapping[str, Any], row: int
) -> dict[str, dict[str, float]]:
    ours = pd.DataFrame(
        {
            column: {model: _error(metric, *pair) for model, pair in trial.items()}
            for column, trial in trials.items()
        }
    )
    theirs = pd.DataFrame([rows[row] for rows in published.values()], list(published), list(trials))
    table = pd.concat([ours, theirs]).rename_axis("model").reset_index()
    show_table(table, title, dict.fromkeys(trials, ".2f"))
    return dict(ours.to_dict("index"))


def _error(metric: str, forecast: Floats, actual: Floats) -> float:
    miss = np.abs(forecast - actual)
    squared = np.mean(miss**2)
    errors = {
        "mae": miss.mean(),
        "mse": squared,
        "rmse": squared**0.5,
        "mape": 100 * np.mean(miss / actual),
    }
    return float(errors[metric])
