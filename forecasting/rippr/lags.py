"""The raw and seasonal lags that `rippr`'s ELMs see beside their own mode."""

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays


def lag_inputs(past: HistoryArrays, scaled: Floats, origins: Ints) -> Floats:
    """One row for each origin."""
    column, day, week = origins[:, None], past.per_day, _week_mean(scaled, past.per_day)
    # The last values, and the same moment on earlier days with what came next.
    around = np.arange(-3, min(3, day))
    lags = np.concatenate([np.arange(-6, 0), around - day, around - 7 * day])
    # The coming day in blocks, as yesterday, a week ago and the mean of the week had it.
    edges = np.unique(np.linspace(0, day, 25).astype(np.intp))
    blocks = [
        np.diff(np.append(0, series.cumsum())[column + edges - back]) / np.diff(edges)
        for series, back in ((scaled, day), (scaled, 7 * day), (week, 0))
    ]
    angle = past.calendar.hour[column] * (2 * np.pi / 24) * np.arange(1, 4)
    day_type = past.calendar.day_type[column + np.linspace(-day, past.steps - 1, 5).astype(np.intp)]
    clock = [np.sin(angle), np.cos(angle), day_type > 0]
    return np.hstack([scaled[column + lags], week[column + around], *blocks, *clock])


def weekly_baseline(past: HistoryArrays, scaled: Floats, origins: Ints) -> Floats:
    """The mean day of the last week, entered from the last value: what the ELMs then correct."""
    column, leads = origins[:, None], np.arange(past.steps)
    week = _week_mean(scaled, past.per_day)
    anomaly = (scaled[column - 1] - week[column - 1]) * np.exp(-leads / past.count(180))
    return np.asarray(week[column + leads % past.per_day] + anomaly)


def _week_mean(scaled: Floats, day: int) -> Floats:
    """The mean of the same time on the seven days before, up to a day past the end."""
    padded = np.append(np.zeros(7 * day), scaled)
    return np.asarray(sum(padded[back * day :][: len(scaled) + day] for back in range(7)) / 7)
