"""A robust scale for each origin, which makes calm and wild weeks, and homes, comparable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from forecasting.history import Floats
from forecasting.past import Past, Positions

_DAYS = 14
_SAMPLES = 337  # a prime, so that the samples fall on every time of day


@dataclass(frozen=True, eq=False)
class Scale:
    """z = knee * asinh((value - centre) / (knee * spread)), with one row for each origin.

    It is linear within `knee` spreads of the centre and logarithmic beyond, so spikes and negative
    prices inform a fit without ruling it (Uniejewski et al., doi:10.1109/TPWRS.2017.2734563).
    """

    centre: Floats
    spread: Floats
    knee: float

    @classmethod
    def of(cls, past: Past, series: Floats, origins: Positions, knee: float) -> Scale:
        """From the median and the central range of the fortnight before each origin."""
        back = np.unique(np.linspace(1, _DAYS * past.per_day, _SAMPLES).astype(np.intp))
        ordered = np.sort(series[origins[:, None] - back])
        low, centre, high = (ordered[:, [len(back) * tenths // 10]] for tenths in (1, 5, 9))
        # A series that is mostly flat still needs a unit.
        fallback = np.minimum(np.abs(ordered - centre).mean(axis=1, keepdims=True), abs(centre) + 1)
        spread = np.maximum((high - low) / 2.56, fallback / 10)
        return cls(centre, np.maximum(spread, 1e-6 * (1 + abs(centre))), knee)

    def forward(self, values: Floats) -> Floats:
        return self.knee * np.arcsinh((values - self.centre) / (self.knee * self.spread))

    def inverse(self, scores: Floats) -> Floats:
        bent = np.sinh(np.clip(scores / self.knee, -30, 30))
        return self.centre + self.knee * self.spread * bent


def knee_of(past: Past) -> float:
    """Prices are bent early, for their spikes; other series stay nearly linear."""
    return {"price": 1.0, "load": 3.0, "pv": 10.0, "other": 1.5}[past.history.kind]
