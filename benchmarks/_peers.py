"""Forecasts by statsforecast and mlforecast, set up as their documentation suggests."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from forecasting.history import Floats, History

_SCALE = 100.0  # both peers get prices on an asinh scale, as ours do, so spikes do not rule them


def mstl(history: History, origins: Sequence[pd.Timestamp], steps: int) -> Floats:
    """Daily and weekly seasons, fitted at each origin on the last four weeks."""
    from statsforecast.models import MSTL

    per_day = pd.Timedelta(days=1) // history.step
    model, rows = MSTL(season_length=[per_day, 7 * per_day]), []
    for origin in origins:
        recent = history.until(origin).target.to_numpy()[-28 * per_day :]
        rows.append(model.forecast(np.arcsinh(recent / _SCALE), steps)["mean"])
    return np.asarray(_SCALE * np.sinh(rows))


def mlforecast_lightgbm(history: History, origins: Sequence[pd.Timestamp], steps: int) -> Floats:
    """One recursive LightGBM model on lags, rolling means and the calendar, fitted on a year."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean

    per_day = pd.Timedelta(days=1) // history.step

    def table(origin: pd.Timestamp, days: int) -> pd.DataFrame:
        target = history.until(origin).target.iloc[-days * per_day :].tz_localize(None)
        return pd.DataFrame({"unique_id": 0, "ds": target.index, "y": np.arcsinh(target / _SCALE)})

    model = MLForecast(
        {"lightgbm": LGBMRegressor(objective="l1", n_jobs=1, random_state=0, verbosity=-1)},
        freq=f"{int(history.step.total_seconds())}s",
        lags=[1, 2, 3, 6, 12, per_day, 2 * per_day, 7 * per_day],
        lag_transforms={
            1: [RollingMean(12), RollingMean(per_day)],
            per_day: [SeasonalRollingMean(per_day, 7)],
        },
        date_features=["hour", "minute", "dayofweek"],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(table(origins[0], 365))
        rows = [model.predict(steps, new_df=table(origin, 15))["lightgbm"] for origin in origins]
    return np.asarray(_SCALE * np.sinh(rows))
