"""A forecast from one origin: a distribution for every lead, and paths through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from forecasting.history import Floats

LEVELS = np.array(
    [0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99]
)
"""The probabilities at which every forecast states its quantiles."""
MEDIAN = len(LEVELS) // 2


@dataclass(frozen=True, eq=False)
class Forecast:
    """The intervals from `origin` on, one column of `quantiles` each.

    Attributes:
        quantiles: one row for each of `levels`; rows never cross.
        mean: the expected value, which spikes can put far above the median.
    """

    origin: pd.Timestamp
    step: pd.Timedelta
    quantiles: Floats
    mean: Floats

    @classmethod
    def certain(cls, origin: pd.Timestamp, step: pd.Timedelta, values: Floats) -> Forecast:
        """A forecast with no spread."""
        return cls(origin, step, np.tile(values, (len(LEVELS), 1)), values)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.date_range(self.origin, periods=len(self.mean), freq=self.step, name="time")

    @property
    def median(self) -> Floats:
        return np.asarray(self.quantiles[MEDIAN])

    def quantile(self, level: float) -> Floats:
        """The value that each interval stays below with probability `level`."""
        return np.array([np.interp(level, LEVELS, column) for column in self.quantiles.T])

    def paths(self, count: int, seed: int = 0) -> Floats:
        """`count` possible futures, one a row, whose errors are correlated over time."""
        scores = np.random.default_rng(seed).standard_normal((count, len(self.mean)))
        for lead in range(1, len(self.mean)):
            scores[:, lead] = 0.95 * scores[:, lead - 1] + np.sqrt(1 - 0.95**2) * scores[:, lead]
        columns = zip(ndtr(scores).T, self.quantiles.T, strict=True)
        return np.column_stack([np.interp(level, LEVELS, column) for level, column in columns])
