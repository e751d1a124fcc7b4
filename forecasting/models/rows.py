"""The table that a general regressor learns from: one row for each origin and lead."""

from collections.abc import Callable, Sequence

import numpy as np

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import Features, features, stacked
from forecasting.models.base import recency
from forecasting.models.baselines import profile_score

_LEADS_PER_ORIGIN = 6
_DAILY_REPEATS = 3


def feature_rows(past: HistoryArrays, inputs: Features, base: Floats) -> Floats:
    """Features for a correction to `base`, against which every guess at the level is stated."""
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | inputs.context
    columns |= {
        "zero": inputs.context["zero"] - base,
        "base": base,
        "base_over_profile": base - profile_score(past, inputs),
        "last_level": inputs.levels["last"],
    }
    return stacked(columns, inputs.shape).reshape(len(columns), -1).T


def training_rows(
    pasts: Sequence[HistoryArrays],
    leads: range,
    most: int,
    base_of: Callable[[HistoryArrays, Features], Floats],
) -> tuple[Floats, Floats, Floats]:
    """About `most` random rows from these leads, the corrections they called for, and weights."""
    parts = []
    per_origin = min(max(_LEADS_PER_ORIGIN, len(leads) // 14), len(leads))
    for number, past in enumerate(pasts):
        seed = leads.start + number
        origins = past.training_origins(most // per_origin // len(pasts) + 1, seed)
        daily = origins[past.is_same_time_of_day(origins)][-len(origins) // 8 :]
        origins = np.append(origins, np.tile(daily, _DAILY_REPEATS))
        # The first leads are drawn more often: they differ most from one another.
        draws = np.random.default_rng(seed).random((len(origins), per_origin))
        drawn = leads.start + draws ** (1.0 if leads.start else 1.5) * len(leads)
        inputs = features(past, origins, drawn.astype(np.intp))
        base = base_of(past, inputs)
        target, weight = inputs.targets(past)
        weight = (weight * recency(past, origins)).ravel()
        kept = weight > 0
        parts.append(
            (feature_rows(past, inputs, base)[kept], (target - base).ravel()[kept], weight[kept])
        )
    rows, targets, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    if len(rows) < 2:  # PV that has never seen the sun: there is nothing to correct
        return np.zeros((8, rows.shape[1])), np.zeros(8), np.ones(8)
    return rows, targets, weights
