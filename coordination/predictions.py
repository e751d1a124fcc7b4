"""The next 24 hours of many homes, from a real forecaster or from generated errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import model_validator
from scipy.linalg import toeplitz
from scipy.special import ndtri

from coordination.homes import DAY, Homes, average_day, month_of
from coordination.totals import Meters, reconciled
from dispatch.model.parameters import NonNegative, Parameters, Share
from feeders.arrays import Floats
from forecasting.catalog import MODEL_NAMES, make_forecaster
from forecasting.forecast import Forecast
from forecasting.history import History, Kind
from forecasting.perturbation.generators import blend
from forecasting.perturbation.smoothing import OutOfReach, smooth_profile
from forecasting.rolling import Rolling

GENERATORS = ("blended-error", "smooth-error")
_KINDS: tuple[Kind, Kind] = ("load", "pv")
_DAYS_TO_LEARN = 14
_ERROR_FADES_H = 3.0


@dataclass(frozen=True, eq=False)
class Prediction:
    """One row a home and one column a step. It unpacks as its first three fields.

    Attributes:
        spread_kw: the standard deviation of the error of a home's load less its PV.
        total_covariance: that of the total's errors in any two steps, in kW^2, if the total was
            forecast.
    """

    load_kw: Floats
    pv_kw: Floats
    spread_kw: Floats
    total_covariance: Floats | None = None
    synthetic: bool = False

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.load_kw, self.pv_kw, self.spread_kw))

    def __len__(self) -> int:
        return len(tuple(iter(self)))

    def __getitem__(self, place: int) -> Floats:
        return tuple(iter(self))[place]

    @cached_property
    def covariance(self) -> Floats:
        """`total_covariance`, or else that of independent homes whose errors fade in hours."""
        if self.total_covariance is not None:
            return self.total_covariance
        spread_kw = np.sqrt((self.spread_kw**2).sum(axis=0))
        lag_hours = np.linspace(0, 24, len(spread_kw), endpoint=False)
        return _covariance(spread_kw, np.exp(-lag_hours / _ERROR_FADES_H))

    def group_spread_kw(self, groups: Floats) -> Floats:
        """The standard deviation of the error of each group's load less PV.

        Any two homes' errors are taken to be as correlated as the total's spread implies.

        Args:
            groups: one row a group, with 1 for each of its homes and 0 for the others.
        """
        total = np.diag(self.covariance)
        apart, together = (self.spread_kw**2).sum(axis=0), self.spread_kw.sum(axis=0) ** 2
        correlation = ((total - apart) / np.maximum(together - apart, 1e-12)).clip(0, 1)
        variance = (1 - correlation) * (groups @ self.spread_kw**2)
        variance += correlation * (groups @ self.spread_kw) ** 2
        implied = (1 - correlation) * apart + correlation * together
        return np.asarray(np.sqrt(variance * total / np.maximum(implied, 1e-12)))


class Forecasts(Parameters):
    """Where predictions come from."""

    model: str = "auto"
    """A forecaster's name. `auto` is `linear`, which uses weather forecasts among the data, or
    `profile` while there are under 14 days of history. `blended-error` and `smooth-error` spoil
    the true future, for sensitivity studies."""
    load_q: Share = 0.35
    """For `blended-error`, the weight of the month's average load at the last lead."""
    pv_q: Share = 0.6
    """The same for PV."""
    nrmse: NonNegative = 0.3
    """For `smooth-error`, the RMSE as a share of each home's mean."""
    reconcile: bool = True
    """Forecast the total load and the total PV, and scale each home's recent average day to them.
    If false the model forecasts each home, which takes longer, and the total has no interval."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.model not in (names := ("auto", *MODEL_NAMES, *GENERATORS)):
            raise ValueError(f"there is no model {self.model!r}; choose from {', '.join(names)}")
        return self

    @property
    def sees_future(self) -> bool:
        return self.model in GENERATORS

    @property
    def label(self) -> str:
        return {
            "auto": f"the linear forecaster (profile on under {_DAYS_TO_LEARN} days of history)",
            "blended-error": f"blended error, q {self.load_q:g} for load and {self.pv_q:g} for PV "
            "(sees the future)",
            "smooth-error": f"smooth error, nRMSE {self.nrmse:g} (sees the future)",
        }.get(self.model, f"the {self.model} forecaster")

    def model_for(self, history: pd.Timedelta) -> str:
        """The model that forecasts from this much history."""
        if self.model != "auto":
            return self.model
        return "linear" if history >= _DAYS_TO_LEARN * DAY else "profile"

    def history_needed(self, step: pd.Timedelta) -> pd.Timedelta:
        """The whole days of data that must precede the first origin."""
        if self.sees_future:
            return pd.Timedelta(0)
        return max(make_forecaster(self.model_for(DAY)).needs(step, DAY).ceil("D"), DAY)


class _Part(NamedTuple):
    """The load's or the PV's part of a prediction."""

    mean_kw: Floats
    spread_kw: Floats
    total_covariance: Floats | None = None


class Predictor:
    """Predicts the homes from any origin. A real model sees only intervals that have ended and
    weather forecasts that have been issued, and is refitted as it grows old.

    The generators know one calendar day, and wrap around to its morning after midnight.
    """

    def __init__(self, homes: Homes, forecasts: Forecasts | None = None) -> None:
        self.homes, self.forecasts = homes, forecasts or Forecasts()
        self._frames: dict[Kind, pd.DataFrame] = {"load": homes.load_kw, "pv": homes.pv_kw}
        self._models: dict[tuple[Kind, str], Rolling] = {}
        self._months: dict[tuple[str, int, int], tuple[Floats, Floats]] = {}

    def predict(self, origin: pd.Timestamp) -> Prediction:
        origin = origin.tz_convert(self.homes.load_kw.index.tz)
        if self.forecasts.sees_future:
            midnight = origin.normalize()
            slots = np.roll(np.arange(self.homes.per_day), (midnight - origin) // self.homes.step)
            truths = self.homes.measured(self.homes.day_from(midnight))
            load, pv = (
                self._spoiled(kind, truth[:, slots], midnight, slots)
                for kind, truth in zip(_KINDS, truths, strict=True)
            )
        else:
            load, pv = (self._forecast(kind, origin) for kind in _KINDS)
        covariance = None
        if load.total_covariance is not None and pv.total_covariance is not None:
            covariance = load.total_covariance + pv.total_covariance
        spread_kw = np.hypot(load.spread_kw, pv.spread_kw)
        pv_kw = np.maximum(pv.mean_kw, 0.0)
        return Prediction(load.mean_kw, pv_kw, spread_kw, covariance, self.homes.synthetic)

    @cached_property
    def _meters(self) -> dict[Kind, Meters]:
        return {kind: Meters(frame, self.homes.per_day) for kind, frame in self._frames.items()}

    @cached_property
    def _histories(self) -> dict[Kind, list[History]]:
        """The series that the model forecasts: the total, or every home."""
        homes, histories = self.homes, {}
        for kind, frame in self._frames.items():
            if self.forecasts.reconcile:
                frame = self._meters[kind].total_kw.to_frame(f"the homes' {kind}")
            histories[kind] = [
                History(series, kind, place=homes.place, forecasts=homes.weather)
                for _, series in frame.items()
            ]
        return histories

    def _forecast(self, kind: Kind, origin: pd.Timestamp) -> _Part:
        histories = self._histories[kind]
        known = min(history.until(origin).target.count() for history in histories)
        model = self.forecasts.model_for(known * self.homes.step)
        if (kind, model) not in self._models:
            self._models[kind, model] = Rolling.of(model, DAY)
        forecasts = self._models[kind, model].forecasts_at(origin, histories)
        if not self.forecasts.reconcile:
            means_kw = np.array([one.mean for one in forecasts])
            return _Part(means_kw, np.array([_spread_kw(one) for one in forecasts]))
        (total,), (usual_kw, scatter_kw) = forecasts, self._meters[kind].usual_day(origin)
        covariance = _covariance(_spread_kw(total), total.correlation)
        return _Part(reconciled(usual_kw, total.mean), scatter_kw, covariance)

    def _spoiled(
        self, kind: Kind, truth: Floats, midnight: pd.Timestamp, slots: np.ndarray
    ) -> _Part:
        """A generator's profile, and the spread that its errors have by construction."""
        if self.forecasts.model == "smooth-error":
            nrmse = self.forecasts.nrmse
            profile = np.array([_smoothed(row, nrmse, kind) for row in truth])
            rms = np.sqrt((profile**2).mean(axis=1, keepdims=True))
            shape = profile / np.maximum(rms, 1e-9)
            return _Part(profile, nrmse * profile.mean(axis=1, keepdims=True) * shape)
        if (key := (kind, midnight.year, midnight.month)) not in self._months:
            month, times = month_of(self._frames[kind], midnight), self.homes.day_from(midnight)
            mean = average_day(month, times)
            self._months[key] = mean, np.sqrt(np.maximum(average_day(month**2, times) - mean**2, 0))
        typical, scatter = (part[:, slots] for part in self._months[key])
        q = self.forecasts.load_q if kind == "load" else self.forecasts.pv_q
        return _Part(blend(truth, typical, q), blend(np.zeros_like(truth), scatter, q))


def _spread_kw(forecast: Forecast) -> Floats:
    """The standard deviation of a normal error with the forecast's central 80%."""
    return np.asarray((forecast.quantile(0.9) - forecast.quantile(0.1)) / (2 * ndtri(0.9)))


def _covariance(spread_kw: Floats, correlation_by_lag: Floats) -> Floats:
    return np.asarray(np.outer(spread_kw, spread_kw) * toeplitz(correlation_by_lag))


def _smoothed(truth: Floats, nrmse: float, kind: Kind) -> Floats:
    ceiling = np.full(len(truth), truth.max()) if kind == "pv" else None
    try:
        return smooth_profile(truth, nrmse, clear_sky=ceiling)
    except OutOfReach as limit:
        return limit.nearest
