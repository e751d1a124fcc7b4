"""How time and memory grow at ten times the years, the homes and the inputs. Synthetic data.

Each case runs in a process of its own, after a warm-up. Memory is the rise of the peak over what
the warm-up left.
"""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._markets import SITE
from benchmarks._support import check_parts, peak_bytes
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.synthetic import synthetic_sample
from forecasting.ensemble import TRAINING_DAYS
from forecasting.evaluation.backtesting import backtest
from forecasting.history import History, history_of
from pipelines.terminal import show_table

_DAY = pd.Timedelta(days=1)
_STEP = "30min"


def years(count: float, days_before: int = 0) -> None:
    """The default policy trades a grid battery, on the default model's forecasts."""
    prices = history_of(synthetic_sample(days_before + round(365 * count), step=_STEP), "price")
    replay(SITE, Conditions(prices), make_policy(), prices.start + max(days_before, 7) * _DAY)


def later_months(count: float) -> None:
    """The same, once the history is as long as a model learns from, so that fits stop growing."""
    years(count / 12, TRAINING_DAYS)


def homes(count: float) -> None:
    """One default model forecasts each home's load, every day for four weeks."""
    loads = [
        history_of(synthetic_sample(88, seed, step=_STEP), "load", inputs=False)
        for seed in range(max(round(count), 1))
    ]
    _last_weeks([replace(one, target=one.target.rename(f"{n}")) for n, one in enumerate(loads)])


def inputs(count: float) -> None:
    """The default model forecasts the price for four weeks, from a year of history and inputs."""
    prices = history_of(synthetic_sample(393, step=_STEP), "price", inputs=False)
    noise = np.random.default_rng(0).normal(size=(len(prices.target), max(round(count), 1)))
    _last_weeks([replace(prices, observed=pd.DataFrame(noise, prices.target.index))])


USUAL: dict[Callable[[float], None], int] = {years: 1, later_months: 6, homes: 53, inputs: 5}


def _last_weeks(histories: list[History]) -> None:
    end = histories[0].origin
    backtest("default", histories, horizon="24h", every="24h", start=end - 28 * _DAY, end=end)


def _cost(case: Callable[[float], None], count: int) -> tuple[float, float]:
    case(0.1)
    held, began = peak_bytes(), time.process_time()
    case(count)
    return time.process_time() - began, (peak_bytes() - held) / 1e6


def run(*names: str) -> dict[str, Any]:
    cases = {case.__name__: case for case in USUAL}
    check_parts(names, cases)
    rows = {}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in names or cases:
            case, usual = cases[name], USUAL[cases[name]]
            seconds, mb = pool.submit(_cost, case, usual).result()
            more_seconds, more_mb = pool.submit(_cost, case, 10 * usual).result()
            rows[name] = {
                "usual": usual,
                "cpu_seconds": seconds,
                "time_ratio": more_seconds / seconds,
                "mb": mb,
                "mb_at_ten_times": more_mb,
            }
    show_table(pd.DataFrame(rows).T.reset_index(names=""), "At ten times the usual (synthetic)")
    return rows
