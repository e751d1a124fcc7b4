"""What `rippr`'s ELMs see beside their own mode: raw and seasonal lags, and the other inputs."""

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.exogenous import inputs_ahead, over_week
from forecasting.inputs.issued import as_issued, of_target
from forecasting.rippr.preprocessing import Scaler

_MAJOR_LEADS, _MINOR_LEADS = 16, 4


def lag_inputs(
    past: HistoryArrays, scaled: Floats, origins: Ints, recent: int
) -> tuple[Floats, Floats]:
    """A row of lags for each origin, and the baseline that the ELMs correct.

    The baseline starts at the last value and fades into the mean day of the last week.
    """
    day, oldest = past.per_day, max(int(origins.min()) - 8 * past.per_day - max(recent, 3), 0)
    scaled, column = scaled[oldest:], origins[:, None] - oldest
    week = _week_mean(scaled, day)
    # The last values, and the same moment on earlier days with what came next.
    around = np.arange(-3, min(3, day))
    lags = np.concatenate([np.arange(-recent, 0), around - day, around - 7 * day])
    # The coming day in blocks, as yesterday, a week ago and the mean of the week had it.
    edges = np.unique(np.linspace(0, day, 25).astype(np.intp))
    blocks = [
        np.diff(np.append(0, series.cumsum())[column + edges - back]) / np.diff(edges)
        for series, back in ((scaled, day), (scaled, 7 * day), (week, 0))
    ]
    angle = past.calendar.hour[origins[:, None]] * (2 * np.pi / 24) * np.arange(1, 4)
    days = origins[:, None] + np.linspace(-day, past.steps - 1, 5).astype(np.intp)
    clock = [np.sin(angle), np.cos(angle), past.calendar.day_type[days] > 0]
    leads = np.arange(past.steps)
    anomaly = (scaled[column - 1] - week[column - 1]) * np.exp(-leads / past.count(180))
    return (
        np.hstack([scaled[column + lags], week[column + around], *blocks, *clock]),
        week[column + leads % day] + anomaly,
    )


def other_inputs(past: HistoryArrays, scaler: Scaler, origins: Ints) -> Floats:
    """A row for each origin of how far each input departs from its last week; NaN if unknown."""
    column, day, parts = origins[:, None], past.per_day, [np.empty((len(origins), 0))]
    week_back = day * np.arange(1, 8)

    def spread(count: int) -> Ints:
        return np.unique(np.linspace(0, past.steps - 1, count).astype(np.intp))

    for observed in past.observed.values():
        week = observed.values[column - 1 - week_back].mean(axis=1, keepdims=True)
        departure = observed.values[column - 1] - week
        parts.append(np.where(observed.is_fresh[column - 1], departure, np.nan))
    for ahead in inputs_ahead(past):
        leads = np.append(-1, spread(_MAJOR_LEADS if ahead.is_major else _MINOR_LEADS))
        departure = over_week(past, ahead, column, leads)
        parts.append(np.where(ahead.series.is_fresh[column - 1], departure, np.nan))
    for series in of_target(past.history).values():
        leads = spread(_MAJOR_LEADS)
        envelope = past.envelope[column + leads]
        said = as_issued(past, series, column, leads) / np.where(envelope > 0, envelope, np.nan)
        week = past.values[(column + leads % day)[..., None] - week_back]
        parts.append(scaler.scale(said) - scaler.scale(week).mean(axis=-1))
    return np.hstack(parts)


def _week_mean(scaled: Floats, day: int) -> Floats:
    """The mean of the same time on the seven days before, up to a day past the end."""
    padded = np.append(np.zeros(7 * day), scaled)
    return np.asarray(sum(padded[back * day :][: len(scaled) + day] for back in range(7)) / 7)
