"""Forecasts of the series that a bill depends on, for policies that plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dispatch.simulation.conditions import SERIES
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from feeders.arrays import Floats
from feeders.clock import Duration
from feeders.errors import InputError
from forecasting.forecast import Forecast
from forecasting.protocol import Forecaster
from forecasting.rolling import Rolling

RECENT_DAYS = 28
# A surprise in the price fades with this half-life, on a scale that is linear below this price
# and logarithmic above it, so that a spike fades faster than a shift in the level.
_HALF_LIFE_HOURS = 0.75
_LINEAR_PER_MWH = 100.0


def recent_days(now: Moment, name: str, steps: int, days: int = RECENT_DAYS) -> Floats:
    """What followed this time of day on each recent day, latest first, one day a row.

    Where a row would reach the present, it repeats its last day.
    """
    day, past = now.steps_per_day, now.past(name)
    back = day * np.arange(1, min(days, now.position // day) + 1)[:, None]
    offsets = np.arange(steps) - back
    return past[np.where(offsets < 0, offsets, offsets % day - day)]


def price_level(price_per_mwh: float) -> float:
    """A price on the scale on which surprises are measured."""
    return math.asinh(price_per_mwh / _LINEAR_PER_MWH)


def corrected(now: Moment, expected: Floats, step: int) -> Floats:
    """A forecast, or each row of paths, from `step` on, moved by its latest error."""
    if now.price_known:
        latest, seen = now.price, step
    elif step:
        latest, seen = now.past("price")[-1], step - 1
    else:
        return expected
    scaled = np.arcsinh(expected[..., seen:] / _LINEAR_PER_MWH)
    fading = 0.5 ** (np.arange(scaled.shape[-1]) * (now.hours / _HALF_LIFE_HOURS))
    scaled += (price_level(latest) - scaled[..., :1]) * fading
    return np.asarray(np.sinh(scaled[..., step - seen :]) * _LINEAR_PER_MWH)


@dataclass(frozen=True)
class SiteForecasts:
    """A forecaster for any of the series. For the others, recent days stand for the future."""

    models: Mapping[str, Forecaster]
    refit_every: Duration | None

    def __post_init__(self) -> None:
        if unknown := set(self.models) - set(SERIES):
            raise InputError(f"cannot forecast {unknown.pop()!r}; choose from {', '.join(SERIES)}")

    @property
    def sees_future(self) -> bool:
        return any(model.sees_future for model in self.models.values())

    def expected(self, now: Moment, steps: int, memory: Memory) -> dict[str, Floats]:
        """The mean of each series over the next steps."""
        means = {}
        for name in now.uncertain:
            forecast = self._forecast(now, name, steps, memory)
            means[name] = (
                forecast.mean[:steps] if forecast else recent_days(now, name, steps).mean(0)
            )
        return means

    def paths(self, now: Moment, steps: int, count: int, memory: Memory) -> dict[str, Floats]:
        """`count` futures of each series, one a row. The same moment draws the same ones."""
        paths = {}
        for number, name in enumerate(now.uncertain):
            if forecast := self._forecast(now, name, steps, memory):
                paths[name] = forecast.paths(count, now.tick * len(SERIES) + number)[:, :steps]
            else:
                paths[name] = np.resize(recent_days(now, name, steps, count), (count, steps))
        return paths

    def _forecast(self, now: Moment, name: str, steps: int, memory: Memory) -> Forecast | None:
        horizon = steps * now.step
        if name not in self.models or (history := now.history(name, horizon)) is None:
            return None
        kept = memory.setdefault("models", {}).get(name, {"model": self.models[name]})
        fitted_at = pd.Timestamp(kept["fitted_ns"], tz="UTC") if "fitted_ns" in kept else None
        rolling = Rolling(kept["model"], horizon, self.refit_every, fitted_at)
        forecast = rolling.forecast(history)
        if rolling.fitted_at is not None:
            memory["models"][name] = {"model": rolling.model, "fitted_ns": rolling.fitted_at.value}
        return forecast
