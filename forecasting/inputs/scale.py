"""A robust scale for each origin, which makes calm and wild weeks, and homes, comparable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays

_KNEES = {"price": 1.0, "load": 3.0, "pv": 10.0, "other": 1.5}
_NORMAL_SCORES = np.linspace(-2.75, 2.75, 89)
_RANK_SHARE = 0.7
_RANK_DAYS = 21
_FAR = 40.0  # beyond any asinh score


@dataclass(frozen=True, eq=False)
class Scale:
    """score = knee * asinh((value - centre) / (knee * spread)), with one row for each origin.

    It is linear within `knee` spreads of the centre and logarithmic beyond, so spikes and negative
    prices inform a fit without ruling it. A price's score is then blended with the normal score of
    its rank in recent weeks, because prices gather at generators' offers and jump between them.
    Both are transforms of Uniejewski, Weron and Ziel (doi:10.1109/TPWRS.2017.2734563).

    Attributes:
        knots, blended: asinh scores, and what the blend makes of them; empty for no blend.
    """

    centre: Floats
    spread: Floats
    knee: float
    knots: Floats = field(default_factory=lambda: np.empty(0))
    blended: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, past: HistoryArrays, series: Floats, origins: Ints, knee: float) -> Scale:
        """From the median and the central range of the fortnight before each origin."""
        ordered = _ordered(past, series, origins, days=14, samples=337)
        low, centre, high = (ordered[:, [ordered.shape[1] * tenths // 10]] for tenths in (1, 5, 9))
        # A series that is mostly flat still needs a unit.
        fallback = np.minimum(np.abs(ordered - centre).mean(axis=1, keepdims=True), abs(centre) + 1)
        spread = np.maximum((high - low) / 2.56, fallback / 10)
        return cls(centre, np.maximum(spread, 1e-6 * (1 + abs(centre))), knee)

    @classmethod
    def of_target(cls, past: HistoryArrays, origins: Ints) -> Scale:
        """The scale that suits the kind of series."""
        scale = cls.of(past, past.values, origins, _KNEES[past.history.kind])
        if past.history.kind != "price":
            return scale
        ordered = _ordered(past, past.values, origins, _RANK_DAYS, samples=673)
        knots = scale.forward(ordered[:, (ndtr(_NORMAL_SCORES) * ordered.shape[1]).astype(np.intp)])
        knots += 1e-7 * _NORMAL_SCORES  # equal prices must still rise, or there is no inverse
        blended = knots + _RANK_SHARE * (_NORMAL_SCORES - knots)
        return replace(scale, knots=_extended(knots), blended=_extended(blended))

    @classmethod
    def stacked(cls, scales: Sequence[Scale]) -> Scale:
        """One scale with the rows of several prices' scales."""
        rows = {
            name: np.vstack([getattr(one, name) for one in scales])
            for name in ("centre", "spread", "knots", "blended")
        }
        return cls(knee=scales[0].knee, **rows)

    def forward(self, values: Floats) -> Floats:
        scores = self.knee * np.arcsinh((values - self.centre) / (self.knee * self.spread))
        return _by_row(scores, self.knots, self.blended)

    def forward_each(self, tables: Sequence[Floats]) -> list[Floats]:
        """`forward` for tables of one shape, at the cost of one call."""
        return np.hsplit(self.forward(np.hstack(tables)), len(tables))

    def inverse(self, scores: Floats) -> Floats:
        bent = np.sinh(np.clip(_by_row(scores, self.blended, self.knots) / self.knee, -30, 30))
        return self.centre + self.knee * self.spread * bent


def _ordered(past: HistoryArrays, series: Floats, origins: Ints, days: int, samples: int) -> Floats:
    """Sorted samples of the days before each origin; a prime count meets every time of day."""
    ordered = series.take(origins[:, None] - _lags(days * past.per_day, samples))
    ordered.sort()
    return np.asarray(ordered)


@cache
def _lags(longest: int, samples: int) -> Ints:
    return np.unique(np.linspace(1, longest, samples).astype(np.intp))


def _extended(knots: Floats) -> Floats:
    return np.hstack([knots[:, :1] - _FAR, knots, knots[:, -1:] + _FAR])


def _by_row(values: Floats, knots: Floats, images: Floats) -> Floats:
    """Interpolate each row on its own knots, in one call, by moving the rows apart."""
    if not knots.size:
        return values
    apart = 8 * _FAR * np.arange(len(knots))[:, None]
    return np.asarray(np.interp(values + apart, (knots + apart).ravel(), images.ravel()))
