"""One regressor for all leads: boosted trees, or any that scikit-learn users plug in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from forecasting.features import Features, features, latest_features, stacked
from forecasting.history import Floats
from forecasting.models.base import learner_needs, recency
from forecasting.models.baselines import profile_score
from forecasting.past import Past

ROWS = 160_000
LEADS_PER_ORIGIN = 6
HALF_LIFE_DAYS = 365
ROUNDS = 200
PARAMETERS = {
    "objective": "l1",
    "learning_rate": 0.06,
    "num_leaves": 48,
    "min_data_in_leaf": 200,
    "feature_fraction": 0.4,
    "max_bin": 63,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass
class Trees:
    """LightGBM with an absolute loss, as a correction to the profile."""

    booster: lightgbm.Booster | None = None

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[Past]) -> None:
        rows, targets, weights = _training_rows(pasts, ROWS)
        # A short history holds few independent days, and is soon learned by heart.
        days = sum(past.is_known.sum() / past.per_day for past in pasts)
        rounds = int(np.clip(days, 20, ROUNDS))
        data = lightgbm.Dataset(rows, targets, weight=weights)
        self.booster = lightgbm.train(PARAMETERS, data, rounds)

    def predict(self, past: Past) -> Floats:
        assert self.booster is not None
        rows, base = _rows(past, latest_features(past))
        return _restored(past, base + np.asarray(self.booster.predict(rows, num_threads=1)))


@dataclass
class PluggedIn:
    """A scikit-learn regressor on the trees' features. The user's own object is left unfitted."""

    regressor: Any

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[Past]) -> None:
        rows, targets, weights = _training_rows(pasts, ROWS // 8)
        fresh = clone(self.regressor)
        options = {"sample_weight": weights} if has_fit_parameter(fresh, "sample_weight") else {}
        self.regressor = fresh.fit(np.nan_to_num(rows).astype(float), targets, **options)

    def predict(self, past: Past) -> Floats:
        rows, base = _rows(past, latest_features(past))
        correction = self.regressor.predict(np.nan_to_num(rows).astype(float))
        return _restored(past, base + np.ravel(correction))


def _restored(past: Past, scores: Floats) -> Floats:
    return past.restore(latest_features(past).scale.inverse(scores)[0])


def _rows(past: Past, inputs: Features) -> tuple[Floats, Floats]:
    """One row for each origin and lead, and the profile that the regressor corrects."""
    base = profile_score(past, inputs)
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | inputs.context
    columns |= {"base": base, "last_level": inputs.levels["last"]}
    columns["zero"] = columns["zero"] - base
    return stacked(columns, inputs.shape).reshape(len(columns), -1).T, base


def _training_rows(pasts: Sequence[Past], most: int) -> tuple[Floats, Floats, Floats]:
    parts = []
    for seed, past in enumerate(pasts):
        per_origin = min(LEADS_PER_ORIGIN, past.steps)
        origins = past.training_origins(most // per_origin // len(pasts) + 1, seed)
        # Short leads are drawn more often: they differ most from one another.
        draws = np.random.default_rng(seed).random((len(origins), per_origin))
        inputs = features(past, origins, (draws**1.5 * past.steps).astype(np.intp))
        rows, base = _rows(past, inputs)
        target, weight = inputs.targets(past)
        weight = (weight * recency(past, origins, HALF_LIFE_DAYS)).ravel()
        parts.append((rows[weight > 0], (target - base).ravel()[weight > 0], weight[weight > 0]))
    rows, targets, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    if len(rows) < 2:  # PV that has never seen the sun: there is nothing to correct
        return np.zeros((8, rows.shape[1])), np.zeros(8), np.ones(8)
    return rows, targets, weights
