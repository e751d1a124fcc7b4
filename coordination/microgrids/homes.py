"""From a few homes' meters to microgrids: their sizes, forecasts, and swings within an interval."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from feeders.errors import InputError
from feeders.track import Floats, Ints
from forecasting.catalog import make_forecaster
from forecasting.history import History, Kind
from forecasting.place import Place

MOST_MICROGRIDS = 300
MOST_HOMES = 200_000
_SWING_MEMORY_S = 60.0


def homes_by_load(load_kw: Floats, total: int) -> Ints:
    """`total` homes, shared out in proportion to the buses' loads, with at least one each."""
    if not len(load_kw) <= total <= MOST_HOMES:
        raise InputError(
            f"{len(load_kw)} microgrids take from {len(load_kw)} to {MOST_HOMES:,} homes, not "
            f"{total:,}; set homes, or scale the grid"
        )
    running = np.append(0, load_kw.cumsum()) / load_kw.sum() * (total - len(load_kw))
    return np.asarray(1 + np.diff(running.round()), np.int64)


def draw_homes(homes: Ints, profiles: int, rng: np.random.Generator) -> Floats:
    """Profiles by microgrids: how many homes of each microgrid follow each profile."""
    return rng.multinomial(homes, np.full(profiles, 1 / profiles)).T.astype(float)


def forecast_day(
    past: pd.DataFrame, kind: Kind, model: str, place: Place, quantile: float | None = None
) -> Floats:
    """The 24 hours after `past`, for each of its columns: the mean, or else a quantile."""
    histories = [History(past[name].rename(str(name)), kind, place=place) for name in past]
    forecaster = make_forecaster(model).fit(histories, "24h")
    forecasts = map(forecaster.predict, histories)
    return np.column_stack(
        [f.mean if quantile is None else f.quantile(quantile) for f in forecasts]
    )


def swings(
    slices: int, seconds: float, own: Floats, shared: float, rng: np.random.Generator
) -> Floats:
    """Synthetic factors around 1, slices by microgrids, for what a meter's interval hides.

    Their logarithm forgets itself in a minute, and has a standard deviation of `own` in each
    microgrid, with `shared` on top for what strikes them all, as a cloud does.
    """
    kept = np.exp(-seconds / _SWING_MEMORY_S)
    shocks = rng.standard_normal((slices, len(own) + 1))
    shocks[1:] *= np.sqrt(1 - kept**2)
    noise = lfilter([1.0], [1.0, -kept], shocks, axis=0)
    return np.asarray(np.exp(noise[:, 1:] * own + noise[:, :1] * shared))


def shaped(power_kw: Floats, factors: Floats, run: int) -> Floats:
    """`power_kw` times `factors`, which are scaled to a mean of 1 over each `run` of rows."""
    runs = factors.reshape(-1, run, factors.shape[1])
    return np.asarray(power_kw * (runs / runs.mean(axis=1, keepdims=True)).reshape(factors.shape))
