"""mlforecast as a careful user would set it up, on the history and inputs that our model gets.

mlforecast makes the lags and rolling statistics. Its own direct mode fits a model for each of the
288 leads, so here LightGBM is fitted directly for a few bands of leads, with the lead as a feature.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

from feeders.arrays import Floats, Ints
from forecasting.ensemble import TRAINING_INTERVALS
from forecasting.history import History

_PRICE_SCALE = 100.0  # prices are on an asinh scale, as ours are, so that spikes do not rule
_BAND_EDGES_MINUTES = (0, 30, 180, 720, 1440)
_ROWS_PER_BAND = 30_000
_REFIT_DAYS = 28
_TUNING_DAYS = 84
_CANDIDATES: list[dict[str, Any]] = [
    {"num_leaves": leaves, "min_child_samples": least, "extra_trees": is_random}
    for leaves, least in ((8, 300), (31, 300), (31, 20))
    for is_random in (False, True)
]


class BandedLightGbm:
    """Forecasts a day of prices. Every feature of an origin uses only what it could have had."""

    def __init__(self, history: History) -> None:
        from mlforecast import MLForecast
        from mlforecast.lag_transforms import RollingMean, RollingStd, SeasonalRollingMean

        self._history, day = history, pd.Timedelta(days=1) // history.step
        self._day, self._target = day, np.arcsinh(history.target.to_numpy() / _PRICE_SCALE)
        recent = {
            "lags": [1, 2, 3, 6, 12, day + 1],
            "lag_transforms": {
                1: [RollingMean(12), RollingMean(day), RollingMean(7 * day), RollingStd(day)]
            },
        }
        seasonal = {
            "lags": [day, 2 * day, 7 * day],
            "lag_transforms": {
                day: [SeasonalRollingMean(day, 7), SeasonalRollingMean(day, 28), RollingMean(6)]
            },
        }

        def made(values: Floats, features: dict[str, Any]) -> Floats:
            filled = pd.Series(values).ffill().fillna(0)
            table = pd.DataFrame({"unique_id": 0, "ds": filled.index, "y": filled})
            found: Any = MLForecast([], freq=1, **features).preprocess(table, dropna=False)
            return np.asarray(found.drop(columns=list(table)), float)

        observed = [] if history.observed is None else list(history.observed.to_numpy().T)
        self._at_origin = np.hstack([made(one, recent) for one in (self._target, *observed)])
        self._at_time = np.hstack([made(one, seasonal) for one in (self._target, *observed)])
        wall = history.target.index.tz_convert(history.place.timezone)
        days_off = [one for year in set(wall.year) for one in history.place.days_off(year)]
        is_holiday = wall.tz_localize(None).normalize().isin(pd.to_datetime(days_off))
        self._calendar = np.column_stack(
            [wall.hour + wall.minute / 60, wall.day_of_week, is_holiday]
        )

    def tuned(self, before: pd.Timestamp) -> dict[str, Any]:
        """The candidate with the least error over the twelve weeks up to `before`."""
        last = self._position(before) - self._day
        origins = np.arange(last - _TUNING_DAYS * self._day, last, self._day // 4 + 1)
        actual = self._history.target.to_numpy()[origins[:, None] + np.arange(self._day)]
        return min(
            _CANDIDATES, key=lambda one: np.abs(self._forecast(origins, one) - actual).mean()
        )

    def backtest(self, origins: Sequence[pd.Timestamp], settings: dict[str, Any]) -> Floats:
        """A row for each origin, with a refit every 28 days."""
        positions = np.array([self._position(origin) for origin in origins])
        fits = (positions - positions[0]) // (_REFIT_DAYS * self._day)
        return np.vstack(
            [self._forecast(positions[fits == one], settings) for one in np.unique(fits)]
        )

    def _forecast(self, origins: Ints, settings: dict[str, Any]) -> Floats:
        random, bands = np.random.default_rng(0), []
        oldest = max(origins[0] - TRAINING_INTERVALS, 29 * self._day)
        for low, high in pairwise(self._day * edge // 1440 for edge in _BAND_EDGES_MINUTES):
            starts = np.sort(random.integers(oldest, origins[0] - high, _ROWS_PER_BAND))
            leads = random.integers(low, high, _ROWS_PER_BAND)
            rows, base = self._rows(starts, leads)
            model = LGBMRegressor(
                objective="l1",
                colsample_bytree=0.5,
                max_bin=63,
                n_jobs=1,
                random_state=0,
                verbosity=-1,
                **settings,
            )
            model.fit(rows, self._target[starts + leads] - base)
            rows, base = self._rows(
                origins.repeat(high - low), np.tile(np.arange(low, high), len(origins))
            )
            bands.append((base + model.booster_.predict(rows)).reshape(len(origins), -1))
        return np.asarray(_PRICE_SCALE * np.sinh(np.hstack(bands)))

    def _rows(self, origins: Ints, leads: Ints) -> tuple[Floats, Floats]:
        """Features, and the level that the trees correct: the last price, or the week's profile."""
        history, times = self._history, np.minimum(origins + leads, len(self._target) - 1)
        step_ns, day_ns = history.step.value, self._day * history.step.value
        origins_ns, times_ns = (history.start.value + one * step_ns for one in (origins, times))
        weather = []
        for series in history.forecasts.values():
            said = series.at(origins_ns, times_ns, step_ns)
            weather += [said, said - series.at(origins_ns, times_ns - day_ns, step_ns)]
        base = np.where(leads < self._day // 48, self._target[origins - 1], self._week(times))
        anomaly = self._target[origins - 1] - self._week(origins - 1)
        columns = self._at_origin[origins], self._at_time[times], self._calendar[times]
        return np.column_stack([*columns, leads, base, anomaly, *weather]), base

    def _week(self, times: Ints) -> Floats:
        return np.asarray(sum(self._target[times - days * self._day] for days in range(1, 8)) / 7)

    def _position(self, time: pd.Timestamp) -> int:
        return int((time - self._history.start) // self._history.step)
