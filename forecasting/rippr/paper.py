"""The paper's own procedures, which refit at every origin: Algorithm 3, and its plain ELM."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feeders.arrays import Floats
from forecasting.inputs.arrays import HistoryArrays
from forecasting.rippr.elm import ELMRegressor
from forecasting.rippr.preprocessing import Scaler
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.vmd import vmd

WINDOW = 1440
LAGS = 24


@dataclass
class PlainElm:
    """One ELM on the last 24 values, trained on the last 1,440."""

    settings: RipprSettings = field(default_factory=RipprSettings)

    def needs(self, per_day: int, steps: int) -> int:
        return 4 * LAGS + steps

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        """All the learning happens at the origin."""

    def predict(self, past: HistoryArrays) -> Floats:
        window = past.values[past.first :][-max(WINDOW, 2 * (LAGS + past.steps)) :]
        scaler = Scaler.fit(window)
        total = np.zeros(past.steps)
        machine = ELMRegressor(self.settings.hidden_nodes, random_state=self.settings.seed)
        for part in self._parts(scaler.scale(window)):
            lags = np.ascontiguousarray(sliding_window_view(part[: -past.steps], LAGS))
            weights = machine.sample_weights(lags, part[-LAGS:])
            total += np.correlate(part[LAGS:], weights)
        return past.restore(scaler.unscale(total))

    def _parts(self, scaled: Floats) -> Floats:
        return scaled[None]


@dataclass
class RipprPaper(PlainElm):
    """Algorithm 3 as printed: decompose the window once, and train an ELM along each mode.

    It trains on the smooth middle of each mode and predicts from the distorted end.
    """

    def _parts(self, scaled: Floats) -> Floats:
        return vmd(scaled, self.settings.modes, self.settings.alpha, tolerance=1e-6).modes
