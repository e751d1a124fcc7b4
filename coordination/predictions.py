"""The next 24 hours of many homes, from a real forecaster or from generated errors."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import model_validator
from scipy.special import ndtri

from coordination.homes import DAY, Homes, average_day, month_of
from dispatch.model.parameters import NonNegative, Parameters, Share
from feeders.arrays import Floats
from forecasting.catalog import MODEL_NAMES, make_forecaster
from forecasting.history import History, Kind
from forecasting.perturbation.generators import blend
from forecasting.perturbation.smoothing import OutOfReach, smooth_profile
from forecasting.rolling import Rolling

GENERATORS = ("blended-error", "smooth-error")
_KINDS: tuple[Kind, Kind] = ("load", "pv")


class Prediction(NamedTuple):
    """One row a home. `spread_kw` is the standard deviation of the error of load less PV."""

    load_kw: Floats
    pv_kw: Floats
    spread_kw: Floats


class Forecasts(Parameters):
    """Where predictions come from.

    Attributes:
        model: a forecaster's name, or a generator that spoils the true future: `blended-error` or
            `smooth-error`.
        load_q, pv_q: for `blended-error`, the weight of the month's average day at the last lead.
        nrmse: for `smooth-error`, the RMSE as a share of each home's mean.
    """

    model: str = "profile"
    load_q: Share = 0.35
    pv_q: Share = 0.6
    nrmse: NonNegative = 0.3

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        if self.model not in (names := (*MODEL_NAMES, *GENERATORS)):
            raise ValueError(f"there is no model {self.model!r}; choose from {', '.join(names)}")
        return self

    @property
    def sees_future(self) -> bool:
        return self.model in GENERATORS

    @property
    def label(self) -> str:
        return {
            "blended-error": f"blended error, q {self.load_q:g} for load and {self.pv_q:g} for PV "
            "(sees the future)",
            "smooth-error": f"smooth error, nRMSE {self.nrmse:g} (sees the future)",
        }.get(self.model, f"the {self.model} forecaster")

    def history_needed(self, step: pd.Timedelta) -> pd.Timedelta:
        """The whole days of data that must precede the first origin."""
        if self.sees_future:
            return pd.Timedelta(0)
        return max(make_forecaster(self.model).needs(step, DAY).ceil("D"), DAY)


class Predictor:
    """Predicts the homes from any origin. A real model is shared by all homes, sees only intervals
    that have ended, and is refitted as it grows old.

    The generators know one calendar day, and wrap around to its morning after midnight.
    """

    def __init__(self, homes: Homes, forecasts: Forecasts | None = None) -> None:
        self.homes, self.forecasts = homes, forecasts or Forecasts()
        self._frames = {"load": homes.load_kw, "pv": homes.pv_kw}
        self._models: dict[str, tuple[Rolling, list[History]]] = {}
        self._months: dict[tuple[str, int, int], tuple[Floats, Floats]] = {}

    def predict(self, origin: pd.Timestamp) -> Prediction:
        origin = origin.tz_convert(self.homes.load_kw.index.tz)
        if self.forecasts.sees_future:
            midnight = origin.normalize()
            slots = np.roll(np.arange(self.homes.per_day), (midnight - origin) // self.homes.step)
            truths = self.homes.measured(self.homes.day_from(midnight))
            parts = [
                self._spoiled(kind, truth[:, slots], midnight, slots)
                for kind, truth in zip(_KINDS, truths, strict=True)
            ]
        else:
            parts = [self._forecast(kind, origin) for kind in _KINDS]
        (load_kw, load_spread), (pv_kw, pv_spread) = parts
        return Prediction(load_kw, np.maximum(pv_kw, 0.0), np.hypot(load_spread, pv_spread))

    def _forecast(self, kind: Kind, origin: pd.Timestamp) -> tuple[Floats, Floats]:
        """The mean, and the standard deviation that the forecast's central 80% implies."""
        if kind not in self._models:
            columns = self._frames[kind].items()
            histories = [History(series, kind, place=self.homes.place) for _, series in columns]
            self._models[kind] = Rolling.of(self.forecasts.model, DAY), histories
        rolling, histories = self._models[kind]
        forecasts = rolling.forecasts_at(origin, histories)
        widths = np.array([one.quantile(0.9) - one.quantile(0.1) for one in forecasts])
        return np.array([one.mean for one in forecasts]), widths / (2 * ndtri(0.9))

    def _spoiled(
        self, kind: Kind, truth: Floats, midnight: pd.Timestamp, slots: np.ndarray
    ) -> tuple[Floats, Floats]:
        """A generator's profile, and the spread that its errors have by construction."""
        if self.forecasts.model == "smooth-error":
            nrmse = self.forecasts.nrmse
            profile = np.array([_smoothed(row, nrmse, kind) for row in truth])
            rms = np.sqrt((profile**2).mean(axis=1, keepdims=True))
            shape = profile / np.maximum(rms, 1e-9)
            return profile, nrmse * profile.mean(axis=1, keepdims=True) * shape
        if (key := (kind, midnight.year, midnight.month)) not in self._months:
            month, times = month_of(self._frames[kind], midnight), self.homes.day_from(midnight)
            mean = average_day(month, times)
            self._months[key] = mean, np.sqrt(np.maximum(average_day(month**2, times) - mean**2, 0))
        typical, scatter = (part[:, slots] for part in self._months[key])
        q = self.forecasts.load_q if kind == "load" else self.forecasts.pv_q
        return blend(truth, typical, q), blend(np.zeros_like(truth), scatter, q)


def _smoothed(truth: Floats, nrmse: float, kind: Kind) -> Floats:
    ceiling = np.full(len(truth), truth.max()) if kind == "pv" else None
    try:
        return smooth_profile(truth, nrmse, clear_sky=ceiling)
    except OutOfReach as limit:
        return limit.nearest
