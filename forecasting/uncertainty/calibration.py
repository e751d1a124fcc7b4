"""From out-of-sample errors to the weights of an ensemble and the spread around it, by lead.

Everything here is in scores, on the scale of each forecast's own origin. Leads are pooled in bands
that widen with the lead, and results are interpolated between the bands' middles.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from feeders.arrays import Floats
from forecasting.forecast import LEVELS

HALF_LIFE_DAYS = 45
_FEWEST_ERRORS = 40
_MOST_ERRORS = 3000
_TOLERANCE = 0.004
"""Blends whose error is within about this share of the best one's are averaged with it."""
_MEMORY_HOURS = np.array([1e-6, 0.1, 0.3, 1, 3, 10, 30, 1e6])


@dataclass(frozen=True, eq=False)
class Errors:
    """Forecasts beside what happened. The last axis is the lead; `actual` is NaN if unknown.

    Attributes:
        members: (forecast, member, lead).
        width_inputs: (forecast, input, lead); positive predictors of an error's size.
        importance: (forecast, lead); how much each error counts towards the weights.
    """

    members: Floats
    width_inputs: Floats
    actual: Floats
    importance: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """The last axis of each array is the lead, or for `correlation` the lag.

    `tail_map` is the exception: it is in the unit of a price, as `tail.tail_map` gives it.
    """

    weights: Floats
    width_weights: Floats
    quantiles: Floats
    correlation: Floats
    tail_map: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def fit(cls, errors: Errors, per_day: int) -> Calibration:
        is_settled = ~np.isnan(errors.actual)
        bands = _bands(is_settled.sum(axis=0), per_day)
        members, steps = errors.members.shape[1:]
        if not bands:
            return cls._uninformed(members, errors.width_inputs.shape[1], steps, per_day)
        middles = [(band.start + band.stop - 1) / 2 for band in bands]

        def by_lead(by_band: list[Floats]) -> Floats:
            rows = np.transpose(by_band)
            return np.array([np.interp(np.arange(steps), middles, row) for row in rows])

        weights = by_lead([_best_blend(errors, band) for band in bands])
        misses = errors.actual - (weights * errors.members).sum(axis=1)
        width_weights = by_lead(
            [_width(errors.width_inputs[..., band], misses[:, band]) for band in bands]
        )
        standard = misses / (width_weights * errors.width_inputs).sum(axis=1)
        quantiles = by_lead([_quantiles(standard[:, band]) for band in bands])
        return cls(weights, width_weights, quantiles, _correlation(standard, per_day))

    @classmethod
    def _uninformed(cls, members: int, width_inputs: int, steps: int, per_day: int) -> Calibration:
        """Before any error is known: equal weights, and errors as wide as the series itself."""
        width_weights = np.zeros((width_inputs, steps))
        width_weights[0] = 1
        return cls(
            np.full((members, steps), 1 / members),
            width_weights,
            np.tile(ndtri(LEVELS)[:, None], steps),
            np.exp(-np.arange(steps) * 24 / per_day / 3),
        )

    def offsets(self, width_inputs: Floats) -> Floats:
        """How far each quantile lies from the median."""
        return np.asarray(self.quantiles * (self.width_weights * width_inputs).sum(axis=0))


def _bands(counts: Floats, per_day: int) -> list[slice]:
    """Runs of leads that each hold enough errors; leads past the last borrow its results."""
    bands, start = [], 0
    while start < len(counts):
        stop = start + int(np.clip(start // 2, 1, max(per_day // 8, 1)))
        while stop < len(counts) and counts[start:stop].sum() < _FEWEST_ERRORS:
            stop += 1
        if counts[start:stop].sum() >= _FEWEST_ERRORS / 2:
            bands.append(slice(start, min(stop, len(counts))))
        start = stop
    return bands


@cache
def _blends(members: int) -> Floats:
    """Every way to share the weight among the members in sixths."""
    picks = itertools.combinations_with_replacement(range(members), 6)
    return np.array([np.bincount(pick, minlength=members) / 6 for pick in picks], np.float32)


def _best_blend(errors: Errors, band: slice) -> Floats:
    """The weights of least absolute error, kept near the middle while the evidence is thin."""
    blends = _blends(errors.members.shape[1])
    if len(blends) == 1:
        return np.ones(1)
    misses = (errors.members[..., band] - errors.actual[:, None, band]).transpose(0, 2, 1)
    is_settled = ~np.isnan(errors.actual[:, band])
    thin = slice(None, None, is_settled.sum() // _MOST_ERRORS + 1)
    importance = errors.importance[:, band][is_settled][thin].astype(np.float32)
    blended = misses[tuple(index[thin] for index in np.nonzero(is_settled))] @ blends.T
    loss = importance @ np.abs(blended, out=blended) + 1e-12
    tolerance = _TOLERANCE * (1 + 100 / is_settled.any(axis=1).sum())
    merit = np.exp((1 - loss / loss.min()) / tolerance).astype(float)
    weights = merit @ blends
    return np.asarray(weights / weights.sum())


def _width(width_inputs: Floats, misses: Floats) -> Floats:
    """The non-negative mix of width_inputs that best predicts the size of an error."""
    is_settled = ~np.isnan(misses)
    size = np.abs(misses[is_settled])
    thin = slice(None, None, len(size) // _MOST_ERRORS + 1)
    weights, _ = nnls(width_inputs.transpose(0, 2, 1)[is_settled][thin].astype(float), size[thin])
    weights[0] += (
        0.1 * size.mean() + 1e-12
    )  # the first width input is constant: no width may vanish
    return np.asarray(weights)


def _quantiles(standard: Floats) -> Floats:
    """Empirical quantiles, on the proper side of the median, which stays the model's own."""
    ordered = np.sort(standard[~np.isnan(standard)])
    # With these ranks a new error falls below each quantile as often as its level says.
    found = np.interp(LEVELS * (len(ordered) + 1) - 1, np.arange(len(ordered)), ordered)
    side = np.sign(LEVELS - 0.5)
    return np.asarray(side * np.maximum(side * found, 0))


def _correlation(standard: Floats, per_day: int) -> Floats:
    """Error correlation by lag, as a mix of exponential decays, which is always a valid one."""
    steps = standard.shape[1]
    recent = standard[-100:]
    is_settled = ~np.isnan(recent)
    scores = np.zeros_like(recent)
    ordered = np.sort(recent[is_settled])
    ranks = np.searchsorted(ordered, recent[is_settled])
    scores[is_settled] = ndtri((ranks + 0.5) / len(ordered))
    lags = np.unique(np.append(0, np.geomspace(1, max(steps - 1, 1), 10)).astype(int)[:steps])
    lags = lags[lags < steps]
    pairs = [(is_settled[:, lag:] & is_settled[:, : steps - lag]).sum() for lag in lags]
    products = [(scores[:, lag:] * scores[:, : steps - lag]).sum() for lag in lags]
    decays = np.exp(-np.arange(steps)[:, None] * 24 / per_day / _MEMORY_HOURS)
    shares, _ = nnls(decays[lags], np.divide(products, np.maximum(pairs, 1)))
    shares[0] += 1e-6
    return np.asarray(decays @ shares / shares.sum())
