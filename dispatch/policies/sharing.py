"""Forecasts that are computed once, for every backtest and policy of a run that needs them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from feeders.clock import Duration, parse_duration
from forecasting.forecast import Forecast
from forecasting.history import History
from forecasting.rolling import Rolling


class ForecastKey(NamedTuple):
    """What makes two forecasts from the same data the same."""

    series: str
    model: str
    origin_ns: int
    horizon_ns: int


SharedForecasts = dict[ForecastKey, Forecast]


def compact(forecast: Forecast) -> Forecast:
    """In single precision, since a year's forecasts may be shared, and each is saved."""
    return replace(forecast, quantiles=forecast.quantiles.astype(np.float32))


@dataclass(frozen=True)
class Precomputed:
    """A forecaster that has been walked through its origins already, and repeats what it said."""

    series: str
    name: str
    sees_future: bool
    horizon_ns: int
    shared: SharedForecasts

    @classmethod
    def of(
        cls, series: str, rolling: Rolling, history: History, origins: Iterable[pd.Timestamp]
    ) -> Self:
        """From origins in time order. `series` is the history's name in `Conditions`."""
        model, horizon_ns = rolling.model, parse_duration(rolling.horizon).value
        shared = {
            ForecastKey(series, model.name, origin.value, horizon_ns): compact(forecast)
            for origin in origins
            for forecast in rolling.forecasts_at(origin, [history])
        }
        return cls(series, model.name, model.sees_future, horizon_ns, shared)

    def fit(self, history: History, horizon: Duration) -> Self:
        return self

    def predict(self, history: History) -> Forecast:
        made = self.shared[
            ForecastKey(self.series, self.name, history.origin.value, self.horizon_ns)
        ]
        return replace(made, quantiles=made.quantiles.astype(float))
