"""Any scikit-learn regressor as a point model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import latest_features
from forecasting.models.base import learner_needs
from forecasting.models.baselines import profile_score
from forecasting.models.samples import feature_rows, training_blocks, training_rows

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
        blocks, leads = training_blocks(pasts), range(pasts[0].steps)
        rows, targets = training_rows(blocks, leads, _ROWS, profile_score)
        self.regressor = clone(self.regressor).fit(np.nan_to_num(rows).astype(float), targets)

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        base = profile_score(past, inputs)
        rows = np.nan_to_num(feature_rows(past, inputs, base)).astype(float)
        return past.restore(inputs.scale.inverse(base + np.ravel(self.regressor.predict(rows))))
