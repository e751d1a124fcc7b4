"""One forecast for each day, as it stood when that day's decisions were due."""

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.clock import Duration, count_steps, parse_duration
from forecasting.catalog import make_forecaster
from forecasting.history import History
from forecasting.rolling import Rolling

LONGEST_DAY = pd.Timedelta(hours=25)


def day_ahead(
    history: History,
    starts: pd.DatetimeIndex,
    model: str = "default",
    span: Duration = "24h",
    notice: Duration = "0h",
) -> Floats:
    """A row for each start: the forecast mean of the `span` that follows it.

    Each is issued `notice` before its start, by a model that has seen nothing later.
    """
    lead, steps = _lead(notice, history), count_steps(span, history.step, "the span")
    horizon = lead + steps * history.step
    rolling = Rolling.of(model, horizon)
    rows = np.empty((len(starts), steps))
    for row in starts.argsort():
        rows[row] = rolling.forecast(history.until(starts[row] - lead, horizon)).mean[-steps:]
    return rows


def by_local_day(
    history: History, local: pd.DatetimeIndex, model: str = "default", notice: Duration = "0h"
) -> Floats:
    """The forecast of each of `local`: the intervals of whole days, on the wall clock."""
    firsts = firsts_of_days(local)
    rows = day_ahead(history, local[firsts], model, LONGEST_DAY, notice)
    lengths = np.diff(firsts, append=len(local))
    return np.concatenate([row[:length] for row, length in zip(rows, lengths, strict=True)])


def firsts_of_days(local: pd.DatetimeIndex) -> Ints:
    return np.flatnonzero(np.diff(local.day, prepend=0))


def first_start(
    history: History, model: str = "default", span: Duration = "24h", notice: Duration = "0h"
) -> pd.Timestamp:
    """The earliest start that the model has enough history for; past the data if there is none."""
    lead = _lead(notice, history)
    needed = make_forecaster(model).needs(history.step, lead + parse_duration(span)) // history.step
    held = np.flatnonzero(history.target.notna())
    steps = (
        held[needed - 1] + 1 if needed <= len(held) else len(history.target) + needed - len(held)
    )
    return history.start + int(steps) * history.step + lead


def _lead(notice: Duration, history: History) -> pd.Timedelta:
    if notice in ("0h", "0min", "0s", "0d", pd.Timedelta(0)):
        return pd.Timedelta(0)
    return count_steps(notice, history.step, "the notice") * history.step
