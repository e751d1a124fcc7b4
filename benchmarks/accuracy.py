"""The default model on real data. Name parts to run only those: `accuracy price homes`."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _peers
from benchmarks._datasets import (
    DAY,
    HALF_HOUR,
    TEST_MONTHS,
    at_lead,
    homes,
    last_week_start,
    market,
)
from benchmarks._support import check_parts, market_files, peak_bytes, reference
from feeders.clock import parse_time
from feeders.options import ReadOptions
from feeders.reading import read
from forecasting.catalog import make_forecaster
from forecasting.evaluation.backtesting import backtest
from forecasting.evaluation.metrics import score
from forecasting.history import History, history_of
from pipelines.terminal import notice, show_table

Rows = dict[str, dict[str, Any]]

TO_THE_END_OF_2025: dict[str, Any] = {"horizon": "24h", "every": "6h", "end": "2026-01-01"}
QIU_RMSE_MW = {"January": (49.86, 541.53), "April": (69.55, 377.63), "July": (75.09, 322.04)}
LEAR_MAE = {"DE": 3.609, "NP": 1.738}


def price() -> Rows:
    """5-minute price, 2025, origins every 6 h, all leads to 24 h, from price and demand alone"""
    # A process for each region, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return {region: pool.submit(_price_alone, region).result() for region in ("NSW1", "VIC1")}


def _price_alone(region: str) -> dict[str, Any]:
    return _price_year(market(region, "price", 2022, 2025)) | {"peak_gb": peak_bytes() / 1e9}


def _price_year(history: History) -> dict[str, Any]:
    started = time.process_time()
    table = backtest("default", history, start="2025-01-01", **TO_THE_END_OF_2025)
    seconds = time.process_time() - started
    first = table[table["time"] == table["origin"]].set_index("time")
    persistence = (history.target.shift().reindex(first.index) - first["actual"]).abs().mean()
    scores = score(table)
    return {
        **{name: scores[name] for name in ("mae", "relative_mae", "crps", "coverage")},
        "5min_over_persistence": score(first)["mae"] / persistence,
        "spikes_forecast": table["p_spike"].mean(),
        "spikes_seen": (table["actual"] > 300).mean(),
        "cpu_seconds": seconds,
    }


def _with_inputs(target: str, step: str | None = None) -> History:
    """NSW1 from 2022, with Sydney's weather from March 2024 and VIC1 from January 2024."""
    files = [*market_files("NSW1", 2022, 2025), *market_files("VIC1", 2024, 2025)]
    weather = reference("weather", "sydney_forecasts.csv.gz")
    return history_of(read([*files, weather], ReadOptions(region="NSW1")), target, step)


def weather() -> Rows:
    """NSW1 demand, 30-minute, July to December 2025, origins every 6 h, all leads to 24 h"""
    history, rows = _with_inputs("demand", "30min"), {}
    for inputs, known in (("with inputs", history), ("alone", history.without_inputs())):
        for model in ("default", "rippr"):
            scores = score(backtest(model, known, start="2025-07-01", **TO_THE_END_OF_2025))
            rows[f"{model} {inputs}"] = {
                name: scores[name] for name in ("mae", "relative_mae", "coverage")
            }
    return rows


def inputs() -> Rows:
    """NSW1 5-minute price, 2025, as in `price`, with Sydney's weather and VIC1's price"""
    return {"default": _price_year(_with_inputs("price"))}


def mlforecast() -> Rows:
    """mlforecast with LightGBM on the history, inputs, origins and refits of `inputs`"""
    from benchmarks._mlforecast import BandedLightGbm

    history, start = _with_inputs("price"), parse_time("2025-01-01")
    origins = pd.date_range(start, history.origin, freq="6h", inclusive="left")
    padded = np.append(history.target.to_numpy(), np.full(288, np.nan))
    times = ((origins - history.start) // history.step).to_numpy()[:, None] + np.arange(288)
    started = time.process_time()
    settings = BandedLightGbm(history.until(start)).tuned(start)
    tuned = time.process_time()
    notice(f"tuned on the last twelve weeks of 2024: {settings}")
    misses = np.abs(BandedLightGbm(history).backtest(list(origins), settings) - padded[times])
    row = {
        "mae": np.nanmean(misses),
        "relative_mae": np.nanmean(misses)
        / np.nanmean(np.abs(padded[times - 288] - padded[times])),
        "cpu_seconds": time.process_time() - tuned,
        "tuning_cpu_seconds": tuned - started,
    }
    return {"mlforecast": row}


def demand() -> Rows:
    """NSW demand, days 22 to 28, 2013: RMSE in MW beside Qiu et al."""
    history, rows = market("NSW1", "demand", 2010, 2013), {}
    for name, month in TEST_MONTHS.items():
        start = last_week_start(month)
        for label, lead, qiu in zip(
            ("30min", "24h"), (HALF_HOUR, DAY), QIU_RMSE_MW[name], strict=True
        ):
            rmse = score(at_lead(make_forecaster(), history, start, start + 7 * DAY, lead))["rmse"]
            rows[f"{name} {label}"] = {"rmse": rmse, "qiu_rmse": qiu, "ratio": rmse / qiu}
    mean = np.exp(np.mean([np.log(row["ratio"]) for row in rows.values()]))
    return {**rows, "geometric mean": {"ratio": mean}}


def markets() -> Rows:
    """Day-ahead markets, the last 728 days: MAE beside the published LEAR ensemble"""
    rows = {}
    for name, lear in LEAR_MAE.items():
        dataset = read(reference("other", "day_ahead_markets", f"{name}.csv.gz"))
        history = history_of(dataset, "OT", known_ahead=[n for n in dataset.names if n != "OT"])
        end = history.origin
        table = backtest(
            make_forecaster(), history, horizon="24h", every="24h", start=end - 728 * DAY, end=end
        )
        scores = score(table)
        peer = np.abs(_peers.lear(history, 728).ravel() - table["actual"]).mean()
        rows[name] = {
            "mae": scores["mae"],
            "published_lear_mae": lear,
            "lear_on_this_file_mae": peer,
            "coverage": scores["coverage"],
        }
    return rows


def households() -> Rows:
    """53 Ausgrid homes, one shared model, a day ahead, July 2012 to June 2013"""
    rows = {}
    for target in ("load", "pv"):
        table = backtest(
            make_forecaster(),
            homes(target),
            horizon="24h",
            every="24h",
            start="2012-07-01",
            end="2013-07-01",
        )
        scores = score(table)
        uncertain = score(table[table["q90"] > 0])  # PV's nights would flatter the coverage
        rows[target] = {
            "mae_kw": scores["mae"],
            "relative_mae": scores["relative_mae"],
            "coverage": uncertain["coverage"],
        }
    return rows


def mstl() -> Rows:
    """NSW1 5-minute price alone, 56 origins from 1 March 2025, leads to 24 h, fitting included"""
    history = market("NSW1", "price", 2023, 2025)
    origins = list(pd.date_range(parse_time("2025-03-01"), periods=56, freq="6h"))
    actual = np.array([history.target[origin:].iloc[:288] for origin in origins])

    def ours(history: History, origins: list[pd.Timestamp], steps: int) -> np.ndarray:
        model = make_forecaster().fit(history.until(origins[0]), steps * history.step)
        return np.array([model.predict(history.until(origin)).median for origin in origins])

    rows = {}
    contenders: dict[str, Callable[..., np.ndarray]] = {"gridcast": ours, "MSTL": _peers.mstl}
    for name, forecast in contenders.items():
        forecast(history.until(origins[0]), [history.start + 15 * DAY], 2)  # warm up
        started = time.process_time()
        mae = np.abs(forecast(history, origins, 288) - actual).mean()
        rows[name] = {"mae": mae, "cpu_seconds": time.process_time() - started}
    return rows


def aemo() -> Rows:
    """MAE beside AEMO's own forecasts, on the intervals that they cover"""
    folder = reference("aemo", "forecasts")
    files = [*market_files("NSW1", 2019, 2021), folder / "predispatch_price_202101_NSW1.csv.gz"]
    prices = history_of(read(files), "price", "30min")
    rows = {
        "NSW1 price, January 2021, to 16 h": _beside_aemo(
            prices, 0 * DAY, horizon="16h", every="3h", start="2021-01-08", end="2021-02-01"
        )
    }
    for region in ("NSW1", "VIC1"):
        dataset = read(folder / "day_ahead_demand_pv_2025.csv.gz", ReadOptions(region=region))
        for target, kind in (("operational_demand", "load"), ("rooftop-pv", "pv")):
            rows[f"{region} {target}, July to December 2025, next day"] = _beside_aemo(
                history_of(dataset, target, kind=kind),  # type: ignore[arg-type]
                pd.Timedelta(hours=7),  # the file's forecasts are those of 17:00 for the next day
                horizon="31h",
                every="24h",
                start="2025-07-01T17:00",
                end="2025-12-31",
            )
    return rows


def _beside_aemo(history: History, first_lead: pd.Timedelta, **period: Any) -> dict[str, float]:
    def scores(model: str, known: History) -> dict[str, float]:
        table = backtest(make_forecaster(model), known, refit_every="14d", **period)
        return score(table[table["time"] - table["origin"] >= first_lead])

    theirs = scores("aemo", history)
    return {
        "aemo": theirs["mae"],
        "ours_alone": scores("default", history.without_inputs())["mae"],
        "ours_with_aemo": scores("default", history)["mae"],
        "yesterday": theirs["mae"] / theirs["relative_mae"],
    }


def latency() -> Rows:
    """A new 24 h forecast of 5-minute price from a fitted model, in milliseconds"""
    history, start = market("NSW1", "price", 2024, 2025), parse_time("2025-03-01")
    model, timings = make_forecaster().fit(history.until(start), "24h"), []
    for origin in pd.date_range(start, periods=241, freq="1h"):
        started = time.perf_counter()
        model.predict(history.until(origin)).to_frame()
        timings.append(1000 * (time.perf_counter() - started))
    return {"default": {"median_ms": np.median(timings[1:]), "slowest_ms": max(timings[1:])}}


PARTS = {
    "price": price,
    "inputs": inputs,
    "mlforecast": mlforecast,
    "weather": weather,
    "demand": demand,
    "markets": markets,
    "homes": households,
    "mstl": mstl,
    "aemo": aemo,
    "latency": latency,
}


def run(*names: str) -> dict[str, Any]:
    check_parts(names, PARTS)
    figures = {}
    for name in names or PARTS:
        figures[name] = rows = PARTS[name]()
        show_table(
            pd.DataFrame([{"": key, **row} for key, row in rows.items()]), PARTS[name].__doc__
        )
    return figures
