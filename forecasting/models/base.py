"""What the ensemble asks of a point model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays

_HALF_LIFE_DAYS = 540


class PointModel(Protocol):
    def needs(self, per_day: int, steps: int) -> int:
        """The fewest intervals of history that it can be fitted on."""

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        """Learn from one series, or from many that are alike."""

    def predict(self, past: HistoryArrays) -> Floats:
        """A value for each lead, in the target's unit; a row of them for each opinion it has.

        In an ensemble it may abstain with NaN, and the others' median then stands for it.
        """


def learner_needs(per_day: int, steps: int) -> int:
    """A day to look back on, then two days of origins whose every lead has come to pass."""
    return max(3 * per_day, 12) + steps


def recency(past: HistoryArrays, origins: Ints) -> Floats:
    """A column of weights that halve every 18 months, since markets and households drift."""
    return np.asarray(0.5 ** ((past.end - origins[:, None]) / past.per_day / _HALF_LIFE_DAYS))
