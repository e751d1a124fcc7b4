"""Boosted trees with an absolute loss, as a correction to the linear model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import lightgbm
import numpy as np

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import Features, latest_features
from forecasting.models.base import learner_needs
from forecasting.models.baselines import profile_score
from forecasting.models.linear import Linear
from forecasting.models.samples import Block, feature_rows, training_blocks, training_rows
from forecasting.threads import in_threads

_ROWS_PER_BOOSTER = 30_000
_POOLED_ROWS_PER_BOOSTER = 60_000
_ROUNDS = 160
_FINE_ROUNDS = 80  # on a step under 30 minutes, more add nothing to a price's forecast
# A few years hold only a thousand independent days, so splits are random and leaves large.
_PARAMETERS = {
    "objective": "l1",
    "learning_rate": 0.09,
    "num_leaves": 24,
    "extra_trees": True,
    "min_data_in_leaf": 150,
    "feature_fraction": 0.4,
    "max_bin": 31,
    "bin_construct_sample_cnt": 3_000,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbosity": -1,
}


@dataclass
class Trees:
    """One LightGBM booster for the near leads and one for the far.

    Attributes:
        with_stages: also give the profile's and the linear model's forecasts, as earlier rows.
    """

    with_stages: bool = False
    linear: Linear = field(default_factory=Linear)
    boosters: list[lightgbm.Booster] = field(default_factory=list)

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        blocks = training_blocks(pasts)
        self.linear.fit_blocks(blocks)
        # A short history is soon learned by heart.
        days = max(int(past.is_known.sum()) // past.per_day for past in pasts)
        most = min(min(_ROWS_PER_BOOSTER, 400 * days) * len(pasts), _POOLED_ROWS_PER_BOOSTER)
        rounds = min(max(2 * days // 3, 14), _FINE_ROUNDS if pasts[0].per_day > 48 else _ROUNDS)
        self.boosters = in_threads(
            partial(self._boost, blocks, most, rounds), _spans(pasts[0].steps)
        )

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        linear = self._linear_score(past, inputs)
        rows = feature_rows(past, inputs, linear)
        corrections = [
            booster.predict(rows[span.start : span.stop], num_threads=1)
            for booster, span in zip(self.boosters, _spans(past.steps), strict=True)
        ]
        stages = np.vstack([profile_score(past, inputs), linear, linear + np.hstack(corrections)])
        return past.restore(inputs.scale.inverse(stages[0 if self.with_stages else -1 :]))

    def _linear_score(self, past: HistoryArrays, inputs: Features) -> Floats:
        return profile_score(past, inputs) + self.linear.correction(past, inputs)

    def _boost(
        self, blocks: Sequence[Block], most: int, rounds: int, leads: range
    ) -> lightgbm.Booster:
        rows, targets = training_rows(blocks, leads, most, self._linear_score)
        return lightgbm.train(_PARAMETERS, lightgbm.Dataset(rows, targets), rounds)


def _spans(steps: int) -> list[range]:
    return [span for span in (range(steps // 3), range(steps // 3, steps)) if span]
