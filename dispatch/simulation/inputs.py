"""A history's inputs as a table, whose every row holds only what was known when its interval ended.

Prices are given against the history's own, and other series against the same time on recent days,
since a policy already knows what recent days were like.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from forecasting.history import History
from forecasting.selection import GHI, P5MIN, PREDISPATCH, TEMPERATURE, WEATHER, WIND
from forecasting.vintages import Vintages

_DAY = pd.Timedelta(days=1)
_RECENT_DAYS = 7
_LINEAR_PER_MWH = 100.0
_USEFUL_WEATHER = (TEMPERATURE, GHI, WIND)
_MEAN_OVER = ("5min", "1h", "6h")
_LEADS = ("0h", "4h", "10h")
_PRICE_LEADS = {P5MIN: ("0min", "15min", "40min"), PREDISPATCH: ("0h", "1h", "2h", "4h", "8h")}


class InputTable(NamedTuple):
    """One row an interval, and one column a name; NaN where nothing was known."""

    names: list[str]
    values: Floats


def input_table(history: History, index: pd.DatetimeIndex) -> InputTable:
    """The history's inputs on `index`, but for its own region's demand, which is read directly."""
    rows = slice((index[0] - history.start) // history.step, None)
    columns = {
        name: values[rows][: len(index)].astype(np.float32) for name, values in _all(history)
    }
    values = np.column_stack(list(columns.values())) if columns else np.empty((len(index), 0))
    return InputTable(list(columns), values.astype(np.float32, copy=False))


def _all(history: History) -> Iterator[tuple[str, Floats]]:
    step, per_day = history.step, _DAY // history.step
    own = _compressed(history.target.ffill().to_numpy())
    for name, series in () if history.observed is None else history.observed.items():
        values = series.ffill(limit=max(per_day // 24, 1)).to_numpy()
        if name.endswith(" price"):
            spread = pd.Series(_compressed(values) - own)
            for span in _MEAN_OVER:
                count = max(pd.Timedelta(span) // step, 1)
                yield f"{name} over {span}", spread.rolling(count, min_periods=1).mean().to_numpy()
        elif name != "demand":
            yield name, _anomaly(values, per_day)
    ends_ns = history.target.index.asi8 + step.value
    for name, vintages in _issued(history).items():
        is_price = history.kind == "price" and (
            name in _PRICE_LEADS or name.endswith("price forecast")
        )
        for lead in _PRICE_LEADS.get(name, _PRICE_LEADS[PREDISPATCH]) if is_price else _LEADS:
            values = vintages.at(ends_ns, ends_ns + pd.Timedelta(lead).value, step.value)
            yield (
                f"{name} in {lead}",
                _compressed(values) - own if is_price else _anomaly(values, per_day),
            )


def _issued(history: History) -> dict[str, Vintages]:
    useful = {
        name: vintages
        for name, vintages in history.forecasts.items()
        if name not in WEATHER or name in _USEFUL_WEATHER
    }
    if history.issued is not None and not {P5MIN, PREDISPATCH} & {*useful}:
        useful[f"{history.name} forecast"] = history.issued_vintages
    return useful


def _compressed(price_per_mwh: Floats) -> Floats:
    return np.asarray(np.arcsinh(price_per_mwh / _LINEAR_PER_MWH))


def _anomaly(values: Floats, per_day: int) -> Floats:
    """Each value less the mean of those at the same time on the days before it."""
    total, count = np.zeros(len(values)), np.zeros(len(values))
    is_known, filled = ~np.isnan(values), np.nan_to_num(values)
    for back in range(per_day, _RECENT_DAYS * per_day + 1, per_day):
        total[back:] += filled[:-back]
        count[back:] += is_known[:-back]
    return np.asarray(values - total / np.where(count > 0, count, np.nan))
