"""Any scikit-learn regressor as a point model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import latest_features
from forecasting.models.base import learner_needs
from forecasting.models.baselines import profile_score
from forecasting.models.rows import feature_rows, training_rows

_ROWS = 20_000  # few enough for regressors that grow faster than their data


@dataclass
class SklearnModel:
    """It learns to correct the profile from the trees' features, with zero for a missing one.

    A clone is fitted, so the user's own object stays as it was.
    """

    regressor: Any

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        rows, targets, weights = training_rows(pasts, range(pasts[0].steps), _ROWS, profile_score)
        fresh = clone(self.regressor)
        options = {"sample_weight": weights} if has_fit_parameter(fresh, "sample_weight") else {}
        self.regressor = fresh.fit(np.nan_to_num(rows).astype(float), targets, **options)

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        base = profile_score(past, inputs)
        rows = np.nan_to_num(feature_rows(past, inputs, base)).astype(float)
        return past.restore(inputs.scale.inverse(base + np.ravel(self.regressor.predict(rows))))
