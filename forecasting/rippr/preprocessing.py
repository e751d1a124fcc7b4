"""RIPPR's pre-processing: clip the outliers, then scale by the range that remains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats

FENCE = 3.0
"""Tukey's far-out fence, in interquartile ranges beyond the quartiles."""


@dataclass(frozen=True)
class Scaler:
    """Maps `low` to -1 and `high` to 1. Clipping is for learning; scores use true values."""

    low: float
    high: float
    floor: float
    ceiling: float

    @classmethod
    def fit(cls, values: Floats) -> Scaler:
        """Fit on the past. The fences never cut off more than 2% of it at either end."""
        bottom, lower, upper, top = np.quantile(values, [0.02, 0.25, 0.75, 0.98])
        reach = FENCE * ((upper - lower) or (top - bottom) or np.ptp(values))
        floor, ceiling = min(lower - reach, bottom), max(upper + reach, top)
        low, high = max(values.min(), floor), min(values.max(), ceiling)
        return cls(float(low), float(high), float(floor), float(ceiling))

    def scale(self, values: Floats) -> Floats:
        clipped = np.clip(values, self.floor, self.ceiling)
        return (2 * clipped - self.low - self.high) / ((self.high - self.low) or 1.0)

    def unscale(self, scaled: Floats) -> Floats:
        return (scaled * (self.high - self.low) + self.low + self.high) / 2
