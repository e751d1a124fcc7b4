"""Models that learn nothing: the baselines for those that do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import Features, latest_features
from forecasting.inputs.issued import as_issued, of_target


@dataclass
class Rule:
    """A model with nothing to fit."""

    def needs(self, per_day: int, steps: int) -> int:
        return per_day

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        """There is nothing to learn."""


@dataclass
class Persistence(Rule):
    """The last value, held."""

    def needs(self, per_day: int, steps: int) -> int:
        return 1

    def predict(self, past: HistoryArrays) -> Floats:
        return np.full(past.steps, past.measured[np.flatnonzero(past.is_known)[-1]])


@dataclass
class SeasonalNaive(Rule):
    """The same time yesterday; beyond a day ahead, the last 24 hours again."""

    def predict(self, past: HistoryArrays) -> Floats:
        return np.resize(past.measured[-past.per_day :], past.steps)


@dataclass
class Profile(Rule):
    """Starts at the last observed value and fades into the typical day of recent weeks."""

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        return past.restore(inputs.scale.inverse(profile_score(past, inputs))[0])


@dataclass
class Published(Profile):
    """AEMO's own forecast as it stood at the origin, and the profile where it does not reach."""

    def predict(self, past: HistoryArrays) -> Floats:
        published = _published(past)
        return np.where(np.isnan(published), super().predict(past), published)


@dataclass
class Reference(Persistence):
    """An ensemble's check on its learners: AEMO's forecast if there are any, or else persistence.

    Where AEMO's does not reach it abstains, so that it is weighted on AEMO's own merit.
    """

    def predict(self, past: HistoryArrays) -> Floats:
        return _published(past) if of_target(past.history) else super().predict(past)


def _published(past: HistoryArrays) -> Floats:
    """The five-minute forecast as far as it reaches, and then pre-dispatch."""
    values = np.full(past.steps, np.nan)
    for series in of_target(past.history).values():
        said = as_issued(past, series, np.array([past.end]), np.arange(past.steps))
        values = np.where(np.isnan(values), said, values)
    return values


def profile_score(past: HistoryArrays, inputs: Features) -> Floats:
    """The mean of the week's and the like days' profiles, plus today's anomaly as it fades."""
    usual = (inputs.levels["week"] + inputs.levels["like_days"]) / 2
    anomaly = (inputs.signals["above_week"] + inputs.signals["above_like_days"]) / 2
    hours = inputs.leads * 24 / past.per_day
    return np.asarray(usual + anomaly * np.exp(-hours / 3))
