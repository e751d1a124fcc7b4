"""The forecaster protocol, and the refitting rule that backtests and policies share."""

from dataclasses import dataclass
from typing import Protocol, Self

import pandas as pd

from feeders.clock import Duration, parse_duration
from forecasting.forecast import Forecast
from forecasting.history import History

REFIT_EVERY = "28d"


class Forecaster(Protocol):
    """Fit on a history, then predict from the origin of that or any later history."""

    @property
    def name(self) -> str:
        """How results name this model."""

    @property
    def sees_future(self) -> bool:
        """True only for the error generators, whose results must say so."""

    def fit(self, history: History, horizon: Duration) -> Self:
        """Learn to forecast every lead up to `horizon`."""

    def predict(self, history: History) -> Forecast:
        """Forecast the intervals that start at `history.origin`."""


@dataclass
class Rolling:
    """A forecaster that is walked through time, and refitted whenever it has grown old."""

    model: Forecaster
    horizon: Duration
    refit_every: Duration = REFIT_EVERY
    fitted_at: pd.Timestamp | None = None

    def forecast(self, history: History) -> Forecast:
        """The forecast from `history.origin`."""
        if self.is_due(history.origin):
            self.model.fit(history, self.horizon)
            self.fitted_at = history.origin
        return self.model.predict(history)

    def is_due(self, origin: pd.Timestamp) -> bool:
        """Whether the model is too old for this origin, or has seen beyond it."""
        if self.fitted_at is None:
            return True
        return not self.fitted_at <= origin < self.fitted_at + parse_duration(self.refit_every)
