"""Robust ridge regression for groups that are alike: each is shrunk towards the fit of all."""

from itertools import pairwise

import numpy as np

from feeders.arrays import Floats, Ints

FOLDS = 3
_POOLED_PENALTIES = (0.03, 1.0, 30.0, 300.0, 3000.0, 1e5)
_GROUP_PENALTIES = (1e6, 3000.0, 300.0, 30.0, 3.0, 0.3)
_KNEES = (2.0, 0.7, 0.3)
"""For each pass, the share of the typical error beyond which an error counts linearly."""


def fit_groups(design: Floats, target: Floats, weight: Floats, edges: Ints) -> Floats:
    """One row of coefficients for each group, near the least absolute error.

    Rows are sorted by group and then by fold, and `edges` bounds those cells. Each pass weights
    down the last one's large errors; the first also picks the penalties by cross-validation.
    """
    cells = [slice(low, high) for low, high in pairwise(edges)]
    size = design.shape[1]
    error, penalties = target, None
    for knee in _KNEES:
        typical = np.abs(error) @ weight / (weight.sum() or 1.0) + 1e-9
        robust = weight * typical / np.maximum(np.abs(error), knee * typical)
        weighted, single = design * robust[:, None].astype(np.float32), target.astype(np.float32)
        grams = np.array([weighted[cell].T @ design[cell] for cell in cells], float)
        moments = np.array([single[cell] @ weighted[cell] for cell in cells], float)
        grams, moments = grams.reshape(-1, FOLDS, size, size), moments.reshape(-1, FOLDS, size)
        penalties = penalties or _cross_validated(grams, moments)
        gram, moment = grams.sum(axis=1), moments.sum(axis=1)
        pooled = _ridge(gram.sum(axis=0), moment.sum(axis=0), penalties[0], 0.0)
        coefficients = _ridge(gram, moment, penalties[1], pooled).astype(np.float32)
        fitted = [design[cell] @ coefficients[at // FOLDS] for at, cell in enumerate(cells)]
        error = target - np.concatenate(fitted)
    return np.asarray(coefficients)


def _ridge(gram: Floats, moment: Floats, penalty: float, prior: Floats | float) -> Floats:
    system = gram + penalty * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(system, (moment + penalty * prior)[..., None])[..., 0])


def _cross_validated(grams: Floats, moments: Floats) -> tuple[float, float]:
    """The pooled penalty, then the groups'. Sums of products are all that a fold's error needs."""
    other_grams = grams.sum(axis=1, keepdims=True) - grams
    other_moments = moments.sum(axis=1, keepdims=True) - moments

    def error(coefficients: Floats) -> float:
        return float(
            (coefficients * ((grams @ coefficients[..., None])[..., 0] - 2 * moments)).sum()
        )

    pooled = {
        penalty: _ridge(other_grams.sum(axis=0), other_moments.sum(axis=0), penalty, 0.0)
        for penalty in _POOLED_PENALTIES
    }
    pooled_penalty = min(pooled, key=lambda penalty: error(pooled[penalty]))
    group_penalty, least = _GROUP_PENALTIES[0], error(pooled[pooled_penalty])
    for penalty in _GROUP_PENALTIES[1:]:
        found = error(_ridge(other_grams, other_moments, penalty, pooled[pooled_penalty]))
        if found > least:
            break
        group_penalty, least = penalty, found
    return pooled_penalty, group_penalty
