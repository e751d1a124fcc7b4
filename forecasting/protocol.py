"""The forecaster protocol."""

from typing import Protocol, Self

from feeders.clock import Duration
from forecasting.forecast import Forecast
from forecasting.history import History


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
