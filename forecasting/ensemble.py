"""The forecaster behind every model name: point models, weighted and calibrated as time passes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.clock import Duration, count_steps, format_amount, format_duration, parse_duration
from feeders.display.cards import Card, Shown
from feeders.errors import InputError
from feeders.messages import show_names
from forecasting.forecast import MEDIAN, Forecast, remapped
from forecasting.history import History, HistoryLike, as_histories, as_history
from forecasting.inputs.arrays import HistoryArrays, WeatherEffect
from forecasting.inputs.features import latest_spread
from forecasting.inputs.weather import UnknownEffect, fit_effects, with_every_effect
from forecasting.layout import Layout
from forecasting.models.base import PointModel
from forecasting.models.baselines import Rule
from forecasting.threads import in_threads, serial_blas
from forecasting.uncertainty.calibration import Calibration
from forecasting.uncertainty.residuals import LoggedForecast, ResidualLog

TRAINING_DAYS = 4 * 365
TRAINING_INTERVALS = 220_000
HOLDOUT_DAYS = 28
_HOLDOUT_ORIGINS = 112
_MOST_HOLDOUT_ORIGINS = 1500


@dataclass(eq=False, repr=False)
class Ensemble(Shown):
    """One or more point models, with the record of errors that weights them and sets the spread.

    It learns from being used: `predict` keeps its forecast, and scores it once a later history
    shows what happened. The first `fit` starts that record with a holdout, in which the members
    are fitted without the last weeks and then forecast them.

    Attributes:
        members: a name for each row that the models predict.
        effects: what the weather does to each series that it was fitted on.
        calibrates_tail: true for a price. A model from a format 1 file does so once it is refitted.
    """

    name: str
    models: list[PointModel]
    members: list[str]
    layout: Layout | None = None
    fitted_at_ns: dict[str, int] = field(default_factory=dict)
    residuals: dict[str, ResidualLog] = field(default_factory=dict)
    effects: dict[str, dict[str, WeatherEffect]] = field(default_factory=dict)
    calibrates_tail: bool = False

    @property
    def sees_future(self) -> bool:
        return False

    def fit(self, history: HistoryLike | Sequence[HistoryLike], horizon: Duration) -> Self:
        """Learn from one history, or from many with different names, such as a street's homes."""
        histories = as_histories(history)
        layout = Layout.shared_by(histories, horizon)
        pasts = [self._training_past(layout.conformed(one), layout) for one in histories]
        origins = {one.name: one.origin.value for one in histories}
        went_back = any(origins.get(name, at) < at for name, at in self.fitted_at_ns.items())
        if not layout.forecasts_alike(self.layout) or went_back:
            self.residuals = {}
            self._score_holdout(pasts, layout)
        self._fit_models(pasts)
        self.layout, self.fitted_at_ns = layout, origins
        self.calibrates_tail = layout.kind == "price"
        return self

    def predict(self, history: HistoryLike) -> Forecast:
        """Forecast the intervals that start at `history.origin`."""
        history = as_history(history)
        past = self._checked_past(history)
        points = self._points(past)
        entry, log = _entry(past, points), self._log(history.name)
        calibration = log.calibration_for(past, entry, self.calibrates_tail)
        log.record(entry)
        quantiles = _quantiles(past, points, entry, calibration)
        return Forecast(
            history.origin,
            history.step,
            quantiles,
            calibration.correlation,
            history.label,
            calibration.tail_map,
        )

    def residuals_since(self, origin: pd.Timestamp) -> "Ensemble":
        """A copy with no models, and only the errors logged from `origin` on: little to save."""
        logs = {name: log.since(origin.value) for name, log in self.residuals.items()}
        return replace(self, models=[], effects={}, residuals=logs)

    def take_residuals(self, other: "Ensemble") -> None:
        """Carry on from the errors that another copy of this model has logged, if they suit it."""
        if self.layout and self.layout.forecasts_alike(other.layout):
            for name, log in other.residuals.items():
                self.residuals[name] = self.residuals.get(name, ResidualLog()).followed_by(log)

    def weights(self, name: str | None = None) -> pd.DataFrame:
        """Each member's weight by lead in the latest forecast of the series called `name`."""
        log = self.residuals.get(name or next(iter(self.residuals), ""))
        if self.layout is None or log is None or log.calibration is None:
            raise InputError("weights exist once the model has made a forecast of that series")
        leads = self.layout.step * pd.RangeIndex(1, self.layout.steps + 1, name="lead")
        return pd.DataFrame(log.calibration.weights.T, leads, self.members)

    def needs(self, step: pd.Timedelta, horizon: Duration) -> pd.Timedelta:
        """The least history that it can be fitted on."""
        steps, per_day = count_steps(horizon, step, "the horizon"), pd.Timedelta(days=1) // step
        return step * max(model.needs(per_day, steps) for model in self.models)

    def require_history(self, history: History, horizon: Duration) -> None:
        """Refuse a history that is too short to fit on, saying how much is needed."""
        needed = self.needs(history.step, horizon)
        held = int(history.target.count()) * history.step
        if held < needed:
            raise InputError(
                f"too little history: the {self.name} model needs {format_duration(needed)} of "
                f"{history.name} before {history.origin.isoformat()} to forecast "
                f"{format_duration(parse_duration(horizon))} ahead, and there is "
                f"{format_amount(held)}"
            )

    def _fit_models(self, pasts: Sequence[HistoryArrays]) -> None:
        with serial_blas():
            self.effects = {}
            if not all(isinstance(model, Rule) for model in self.models):
                self.effects = with_every_effect(
                    {past.history.name: fit_effects(past) for past in pasts}
                )
            pasts = [
                replace(past, effects=self.effects.get(past.history.name, {})) for past in pasts
            ]
            in_threads(lambda model: model.fit(pasts), self.models)

    def _latest(self, history: History, layout: Layout) -> HistoryArrays:
        """The arrays for one forecast. A series that is new to the model gets its own effects."""
        past = HistoryArrays.of(history, layout.steps)
        effects = self.effects.get(history.name, {})
        if self.effects and not effects:
            found, names = fit_effects(past), next(iter(self.effects.values()))
            effects = {name: found.get(name, UnknownEffect()) for name in names}
        return replace(past, effects=effects)

    def _points(self, past: HistoryArrays) -> Floats:
        with serial_blas():
            points = np.vstack([model.predict(past) for model in self.models])
        if (abstains := np.isnan(points)).any():
            points = np.where(abstains, np.nanmedian(points, axis=0), points)
        return points

    def _training_past(self, history: History, layout: Layout) -> HistoryArrays:
        self.require_history(history, layout.horizon)
        most = min(TRAINING_DAYS * (pd.Timedelta(days=1) // layout.step), TRAINING_INTERVALS)
        return HistoryArrays.of(history, layout.steps, most)

    def _score_holdout(self, pasts: Sequence[HistoryArrays], layout: Layout) -> None:
        needed = self.needs(layout.step, layout.horizon) // layout.step
        count = max(min(_HOLDOUT_ORIGINS, _MOST_HOLDOUT_ORIGINS // len(pasts)), 1)
        plans = [(past.history, _holdout_origins(past, needed, count)) for past in pasts]
        plans = [(history, origins) for history, origins in plans if origins]
        if not plans:
            return
        before = [self._training_past(history.until(at[0]), layout) for history, at in plans]
        self._fit_models(before)
        for history, origins in plans:
            log = self.residuals[history.name] = ResidualLog()
            for origin in origins:
                past = self._latest(history.until(origin, layout.horizon), layout)
                entry = _entry(past, self._points(past))
                entry.settle(history)
                log.entries.append(entry)

    def _checked_past(self, history: History) -> HistoryArrays:
        if self.layout is None:
            raise InputError(f"fit the {self.name} model before asking it for a forecast")
        history = self.layout.conformed(history)
        fitted_at = pd.Timestamp(max(self.fitted_at_ns.values()), tz=history.origin.tz)
        if history.origin < fitted_at:
            raise InputError(
                f"the model has seen data up to {fitted_at.isoformat()}, so a forecast from "
                f"{history.origin.isoformat()} would know its future; fit it on earlier data"
            )
        return self._latest(history, self.layout)

    def _log(self, name: str) -> ResidualLog:
        """A series that the model was not fitted on starts from the errors made on the others."""
        if name not in self.residuals:
            fitted = [
                self.residuals[other] for other in self.fitted_at_ns if other in self.residuals
            ]
            entries = [entry for log in fitted for entry in log.entries]
            self.residuals[name] = ResidualLog.borrowing(entries[:: len(fitted) or 1])
        return self.residuals[name]

    def _card(self) -> Card:
        facts: dict[str, object] = {"members": show_names(self.members)}
        facts["fitted on"] = show_names(self.fitted_at_ns, 3) or "nothing yet"
        if self.layout:
            facts |= {"horizon": self.layout.horizon, "step": self.layout.step}
        return Card(f"Forecaster {self.name}", facts)


def _holdout_origins(past: HistoryArrays, needed: int, count: int) -> list[pd.Timestamp]:
    """Origins over the last weeks, or the last quarter of a short history, oldest first."""
    known = np.flatnonzero(past.is_known)
    if len(known) <= needed:
        return []
    room = past.end - 1 - known[needed - 1]
    span = min(max(HOLDOUT_DAYS * past.per_day, 2 * past.steps), (past.end - past.first) // 4, room)
    stride = max(span // count, 1)
    history = past.history
    return [history.origin - back * history.step for back in range(stride, span + 1, stride)][::-1]


def _entry(past: HistoryArrays, points: Floats) -> LoggedForecast:
    scale, usual = latest_spread(past)
    envelope = past.envelope[past.end :]
    envelope = np.where(envelope > 0, envelope, np.nan)
    members = np.nan_to_num(scale.forward(points / envelope))
    width_inputs = np.broadcast_arrays(
        1.0,
        usual["month_high"] - usual["month_low"],
        usual["week_high"] - usual["week_low"],
        usual["volatility_60"],
        usual["volatility_1440"],
        np.abs(members.mean(axis=0) - usual["month"]),
    )
    return LoggedForecast(
        past.history.origin.value,
        scale,
        envelope,
        members.astype(np.float32),
        np.vstack(width_inputs).astype(np.float32),
        np.full(past.steps, np.nan),
    )


def _quantiles(
    past: HistoryArrays, points: Floats, entry: LoggedForecast, calibration: Calibration
) -> Floats:
    blend = (calibration.weights * entry.members).sum(axis=0)
    quantiles = past.restore(entry.scale.inverse(blend + calibration.offsets(entry.width_inputs)))
    # Where the members agree, as a single one does, their value stands to the last digit.
    median = np.where(np.ptp(points, axis=0) == 0, points[0], quantiles[MEDIAN])
    quantiles[:MEDIAN] = np.minimum(quantiles[:MEDIAN], median)
    if calibration.tail_map.size:
        quantiles[MEDIAN:] = past.restore(remapped(quantiles[MEDIAN:], calibration.tail_map))
    quantiles[MEDIAN:] = np.maximum(quantiles[MEDIAN:], median)
    quantiles[MEDIAN] = median
    return quantiles
