"""Forecasts of the series that a bill depends on, for policies that plan."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.policies.sharing import ForecastKey, SharedForecasts, compact
from dispatch.simulation.conditions import SERIES
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, is_stale
from feeders.arrays import Floats
from feeders.clock import Duration
from feeders.errors import InputError
from forecasting.forecast import LEVELS, Forecast
from forecasting.history import History
from forecasting.protocol import Forecaster
from forecasting.rolling import REFIT_EVERY, Rolling

RECENT_DAYS = 28
_HOURLY_CORRELATION = 0.6
# A surprise in the price fades with this half-life, on a scale that is linear below this price
# and logarithmic above it, so that a spike fades faster than a shift in the level.
_HALF_LIFE_HOURS = 0.75
_LINEAR_PER_MWH = 100.0
# Forecasts take most of a replay's time, and between them plans follow the latest readings.
_PICKED_REFRESH_HOURS = 6.0
_PICKED_REFIT_EVERY = pd.Timedelta(days=56)


_HELD_PARTS = ("quantiles", "correlation", "tail_map")


class HeldForecast(NamedTuple):
    """The numbers of a `Forecast`, and how many intervals ago it was made."""

    quantiles: Floats
    correlation: Floats
    age: int
    tail_map: Floats = np.empty(0)

    def forecast(self, now: Moment) -> Forecast:
        origin, quantiles = now.time - self.age * now.step, self.quantiles.astype(float)
        return Forecast(origin, now.step, quantiles, self.correlation, tail_map=self.tail_map)


def recent_days(now: Moment, name: str, steps: int, days: int = RECENT_DAYS) -> Floats:
    """What followed this time of day on each recent day, latest first, one day a row.

    Where a row would reach the present, it repeats its last day.
    """
    day, past = now.steps_per_day, now.past(name)
    back = day * np.arange(1, min(days, now.position // day) + 1)[:, None]
    offsets = np.arange(steps) - back
    return past[np.where(offsets < 0, offsets, offsets % day - day)]


def of_recent_days(now: Moment, name: str, steps: int) -> HeldForecast:
    """Recent days as a forecast's quantiles, with a usual correlation for their errors."""
    ordered = np.sort(recent_days(now, name, steps), axis=0)
    ranks = (LEVELS * len(ordered)).astype(np.intp)
    return HeldForecast(ordered[ranks], _HOURLY_CORRELATION ** (now.hours * np.arange(steps)), 0)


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


def default_model(input_names: Collection[str], is_home: bool) -> str | None:
    """The forecaster that a policy picks for itself; None where recent days do as well.

    Homes are replayed by the dozen, so they get the cheapest model that can use their inputs.
    """
    if not is_home:
        return "default"
    return "linear" if set(input_names) - {"demand"} else None


@dataclass(frozen=True)
class SiteForecasts:
    """The forecasts that a policy acts on. The latest of each series is kept in its memory.

    Attributes:
        models: a forecaster for any of the series.
        picks_models: the other series get the `default_model`, renewed every six hours.
            Otherwise, or while that has too little history, recent days stand for their future.
        shared: where policies on the same data leave their forecasts for each other.
    """

    models: Mapping[str, Forecaster]
    horizon_hours: float
    refresh_hours: float
    refit_every: Duration | None = None
    may_fit: bool = True
    picks_models: bool = False
    shared: SharedForecasts | None = None

    def __post_init__(self) -> None:
        if unknown := set(self.models) - set(SERIES):
            raise InputError(f"cannot forecast {unknown.pop()!r}; choose from {', '.join(SERIES)}")

    @property
    def sees_future(self) -> bool:
        return any(model.sees_future for model in self.models.values())

    def renewal_hours(self, name: str) -> float:
        """How long a forecast of this series is kept."""
        if name in self.models or not self.picks_models:
            return self.refresh_hours
        return max(self.refresh_hours, min(_PICKED_REFRESH_HOURS, self.horizon_hours / 4))

    def latest(self, now: Moment, name: str, memory: Memory) -> HeldForecast | None:
        """The forecast in hand, renewed if it is due; None where recent days must stand in."""
        if name not in self.models and not self.picks_models:
            return None
        held = memory.setdefault("forecasts", {})
        if is_stale(now, held.get(name), self.renewal_hours(name)):
            forecast = self._made(now, name, memory)
            held[name] = {"tick": now.tick}
            if forecast:
                held[name].update({part: getattr(forecast, part) for part in _HELD_PARTS})
        kept = held[name]
        if "quantiles" not in kept:
            return None
        return HeldForecast(
            age=now.tick - kept["tick"], **{part: kept[part] for part in _HELD_PARTS}
        )

    def forecast(self, now: Moment, name: str, memory: Memory) -> Forecast:
        """The `latest`, or else the quantiles of recent days."""
        held = self.latest(now, name, memory)
        return (held or of_recent_days(now, name, now.steps_in(self.horizon_hours))).forecast(now)

    def mean(self, now: Moment, name: str, steps: int, memory: Memory) -> Floats:
        """A series' mean over the next steps. Beyond its forecast, recent days stand in."""
        held = self.latest(now, name, memory)
        mean = held.forecast(now).mean[held.age :][:steps] if held else np.empty(0)
        if len(mean) == steps:
            return mean
        return np.append(mean, recent_days(now, name, steps).mean(0)[len(mean) :])

    def expected(self, now: Moment, steps: int, memory: Memory) -> dict[str, Floats]:
        """The `mean` of each series that the bill depends on."""
        return {name: self.mean(now, name, steps, memory) for name in now.uncertain}

    def paths(self, now: Moment, steps: int, count: int, memory: Memory) -> dict[str, Floats]:
        """`count` futures of each series, one a row. The same moment draws the same ones."""
        paths = {}
        for number, name in enumerate(now.uncertain):
            paths[name] = np.resize(recent_days(now, name, steps, count), (count, steps))
            if held := self.latest(now, name, memory):
                drawn = held.forecast(now).paths(count, now.tick * len(SERIES) + number)
                drawn = drawn[:, held.age :][:, :steps]
                paths[name][:, : drawn.shape[1]] = drawn
        return paths

    def _made(self, now: Moment, name: str, memory: Memory) -> Forecast | None:
        is_picked, horizon = name not in self.models, now.steps_in(self.horizon_hours) * now.step
        picked = default_model(now.input_names(name), now.has_flows)
        model_name = picked if is_picked else self.models[name].name
        if model_name is None:
            return None
        key = ForecastKey(name, model_name, now.time.value, horizon.value)
        if self.shared is not None and key in self.shared:
            return self.shared[key]
        if (history := now.history(name, horizon)) is None:
            return None
        try:
            forecast = compact(self._predicted(name, model_name, history, horizon, memory))
        except InputError:
            if is_picked:  # too little history, or not fitted: nothing that the user asked for
                return None
            raise
        if self.shared is not None:
            self.shared[key] = forecast
        return forecast

    def _predicted(
        self, name: str, model_name: str, history: History, horizon: pd.Timedelta, memory: Memory
    ) -> Forecast:
        kept = memory.get("models", {}).get(name, {})
        fitted_at = pd.Timestamp(kept["fitted_ns"], tz="UTC") if kept else None
        every = self.refit_every or REFIT_EVERY
        if name not in self.models and fitted_at and not self.refit_every:
            # A model that was fitted on little is refitted once its history has doubled.
            every = min(_PICKED_REFIT_EVERY, max(fitted_at - history.start, horizon))
        model = Rolling.of(kept.get("model") or self.models.get(name, model_name), horizon).model
        rolling = Rolling(model, horizon, every if self.may_fit else None, fitted_at)
        forecast = rolling.forecast(history)
        if rolling.fitted_at is not None:
            fitted = {"model": rolling.model, "fitted_ns": rolling.fitted_at.value}
            memory.setdefault("models", {})[name] = fitted
        return forecast
