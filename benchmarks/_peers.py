"""Other people's methods: statsforecast's MSTL, and LEAR."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from forecasting.history import History

_SCALE = 100.0  # MSTL gets prices on an asinh scale, as ours do, so spikes do not rule them


def mstl(history: History, origins: Sequence[pd.Timestamp], steps: int) -> Floats:
    """Daily and weekly seasons, fitted at each origin on the last four weeks."""
    from statsforecast.models import MSTL

    per_day = pd.Timedelta(days=1) // history.step
    # Smoothing at every point, the default, is needlessly slow on 5-minute data.
    jumps = dict.fromkeys(("trend_jump", "low_pass_jump"), per_day // 10)
    model, rows = MSTL(season_length=[per_day, 7 * per_day], stl_kwargs=jumps), []
    for origin in origins:
        recent = history.until(origin).target.to_numpy()[-28 * per_day :]
        rows.append(model.forecast(np.arcsinh(recent / _SCALE), steps)["mean"])
    return np.asarray(_SCALE * np.sinh(rows))


def lear(history: History, days: int, refit_days: int = 28) -> Floats:
    """Lago et al.'s LEAR on hourly data that starts at midnight: the last `days`, a row each.

    One lasso an hour, chosen by AIC, on a window of four years. The published figure averages
    four windows and refits daily; this refits as often as our models do.
    """
    from sklearn.linear_model import LassoLarsIC

    assert history.known_ahead is not None
    prices = history.target.to_numpy().reshape(-1, 24)
    inputs = [history.known_ahead[name].to_numpy().reshape(-1, 24) for name in history.known_ahead]
    lagged = [np.roll(prices, lag, axis=0) for lag in (1, 2, 3, 7)]
    lagged += [np.roll(series, lag, axis=0) for series in inputs for lag in (0, 1, 7)]
    table, weekdays = np.hstack([prices, *lagged]), np.eye(7)[np.arange(len(prices)) % 7]
    forecasts = []
    for first in range(len(prices) - days, len(prices), refit_days):
        past, coming = slice(max(first - 1456, 7), first), slice(first, first + refit_days)
        centre = np.median(table[past], axis=0)
        spread = 1.4826 * np.median(np.abs(table[past] - centre), axis=0)
        scores = np.arcsinh((table - centre) / spread)
        design = np.hstack([scores[:, 24:], weekdays])
        hours = [
            LassoLarsIC(
                "aic", max_iter=250, noise_variance=_noise(design[past], scores[past, hour])
            )
            .fit(design[past], scores[past, hour])
            .predict(design[coming])
            for hour in range(24)
        ]
        forecasts.append(centre[:24] + spread[:24] * np.sinh(np.transpose(hours)))
    return np.vstack(forecasts)


def _noise(design: Floats, target: Floats) -> float:
    weights = np.linalg.solve(design.T @ design + 1e-6 * np.eye(design.shape[1]), design.T @ target)
    return float(((design @ weights - target) ** 2).sum() / (len(target) - design.shape[1]))
