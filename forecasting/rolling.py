"""Walking a forecaster through time. Backtests, policies and deployments share this one rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from feeders.clock import Duration, parse_duration
from feeders.errors import InputError
from forecasting.forecast import Forecast
from forecasting.history import History
from forecasting.protocol import Forecaster

REFIT_EVERY = "28d"


@dataclass
class Rolling:
    """A forecaster that is refitted whenever it has grown old, or has seen beyond the origin.

    Attributes:
        refit_every: None for a model that is fitted elsewhere, as a deployment's are at night.
    """

    model: Forecaster
    horizon: Duration
    refit_every: Duration | None = REFIT_EVERY
    fitted_at: pd.Timestamp | None = None

    @classmethod
    def of(cls, model: Forecaster | str, horizon: Duration, every: Duration = REFIT_EVERY) -> Self:
        """For a forecaster, or for a new one of that name."""
        from forecasting.catalog import make_forecaster  # the learners are slow to import

        return cls(make_forecaster(model) if isinstance(model, str) else model, horizon, every)

    def forecast(self, history: History) -> Forecast:
        """The forecast from `history.origin`."""
        if self._is_due(history.origin):
            self.model.fit(history, self.horizon)
            self.fitted_at = history.origin
        return self.model.predict(history)

    def forecasts_at(self, origin: pd.Timestamp, histories: Sequence[History]) -> list[Forecast]:
        """A forecast of each history from what was known at `origin`. They share the one model."""
        from forecasting.ensemble import Ensemble

        known = [history.until(origin, self.horizon) for history in histories]
        if len(known) > 1 and self._is_due(origin):
            if not isinstance(self.model, Ensemble):
                raise InputError(f"{self.model.name} takes one series at a time")
            self.model.fit(known, self.horizon)
            self.fitted_at = origin
        return [self.forecast(history) for history in known]

    def _is_due(self, origin: pd.Timestamp) -> bool:
        if self.refit_every is None or self.fitted_at is None:
            return self.refit_every is not None
        return not self.fitted_at <= origin < self.fitted_at + parse_duration(self.refit_every)
