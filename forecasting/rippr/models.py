"""RIPPR as a point model: one ELM for each mode, summed, for all leads at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.history import Floats, History
from forecasting.models.base import learner_needs
from forecasting.past import Past, Positions
from forecasting.rippr.elm import ELMRegressor
from forecasting.rippr.preprocessing import Scaler
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.vmd import vmd, window_ends

WINDOWS = 12_000
ROWS = 6_000
TAIL = 4
C_PER = 1.0


def window_of(past: Past) -> int:
    """Whole days, since without the mirror a window's end meets its start: a week if it is short."""
    return max(7 * past.per_day, 28) if past.per_day <= 48 else 2 * past.per_day


@dataclass
class Rippr:
    """RIPPR trained on what it will see: each sample is the end of its own trailing window.

    The target of a mode's ELM is that mode's last value in the windows that end at each lead.
    The residual counts as a mode, so the targets add up to the series.

    Attributes:
        scalers: one for each series that it was fitted on.
        centres: the warm start of every window, which keeps a mode's meaning the same in all.
    """

    settings: RipprSettings = field(default_factory=RipprSettings)
    scalers: dict[str, Scaler] = field(default_factory=dict)
    centres: Floats = field(default_factory=lambda: np.empty(0))
    machines: list[ELMRegressor] = field(default_factory=list)

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[Past], windows: int = WINDOWS) -> None:
        span = max(windows // len(pasts), 2 * (pasts[0].steps + pasts[0].per_day))
        self.scalers = {past.history.name: _scaler(past, span) for past in pasts}
        self.centres = _centres(pasts[0], self._scaled(pasts[0]), self.settings)

        samples = [self._samples(past, span, ROWS // len(pasts) + 1) for past in pasts]
        tails, lags, targets = (np.concatenate(part) for part in zip(*samples, strict=True))
        # Far leads need more shrinkage, and a short history more again.
        strength = C_PER * len(tails) / ROWS * (100 if pasts[0].history.kind == "load" else 1)
        self.machines = [
            ELMRegressor(self.settings.hidden_nodes, strength, True, self.settings.seed + mode).fit(
                _inputs(tails, lags, mode), targets[:, mode]
            )
            for mode in range(self.settings.modes + 1)
        ]

    def predict(self, past: Past) -> Floats:
        return past.restore(self.predict_from(past, np.array([past.end]))[0])

    def predict_from(self, past: Past, origins: Positions) -> Floats:
        """Forecasts of `past.values`, one row for each origin, from the window that ends there."""
        scaled = self._scaled(past)
        tails, lags = self._tails(past, scaled, origins), self._lags(past, scaled, origins)
        parts = (elm.outputs(_inputs(tails, lags, mode)) for mode, elm in enumerate(self.machines))
        return self._scaler_of(past).unscale(np.sum(list(parts), axis=0))

    def _scaler_of(self, past: Past) -> Scaler:
        return self.scalers.get(past.history.name) or _scaler(past, WINDOWS)

    def _scaled(self, past: Past) -> Floats:
        return self._scaler_of(past).scale(past.values)

    def _tails(self, past: Past, scaled: Floats, ends: Positions) -> Floats:
        return window_ends(scaled, ends, window_of(past), TAIL, self.centres, self.settings.alpha)

    def _samples(self, past: Past, span: int, most: int) -> tuple[Floats, Floats, Floats]:
        scaled = self._scaled(past)
        earliest = min(past.training_origins(past.end)[0], past.end - past.steps)
        ends = np.arange(max(earliest, past.end - span), past.end + 1)
        tails = self._tails(past, scaled, ends)
        futures = sliding_window_view(tails[1:, :, -1], past.steps, axis=0)
        known = sliding_window_view(past.is_known[ends[0] :], past.steps).mean(axis=1)
        rows = np.flatnonzero(known >= min(0.9, known.max()))  # a gap's filling is not a target
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:most])
        return tails[rows], self._lags(past, scaled, ends[rows]), futures[rows]

    def _lags(self, past: Past, scaled: Floats, origins: Positions) -> Floats:
        if not self.settings.raw_lags:
            return np.empty((len(origins), 0))
        column, day = origins[:, None], past.per_day
        # The last values, and the same moment a day and a week ago with what came next.
        around = np.arange(-3, min(3, day))
        lags = np.concatenate([np.arange(-6, 0), around - day, around - 7 * day])
        # The coming day in blocks, as yesterday and the last seven days had it.
        edges = np.unique(np.linspace(0, day, 25).astype(np.intp))
        sums = np.concatenate([[0], scaled.cumsum()])
        days = [np.diff(sums[column + edges - back * day]) / np.diff(edges) for back in range(1, 8)]
        calendar = past.calendar
        angle = calendar.hour[column] * (2 * np.pi / 24) * np.arange(1, 4)
        day_type = calendar.day_type[column + np.linspace(-day, past.steps - 1, 5).astype(np.intp)]
        blocks = [days[0], np.median(days, axis=0)]
        return np.hstack(
            [scaled[column + lags], *blocks, np.sin(angle), np.cos(angle), day_type > 0]
        )


def latest_modes(history: History, settings: RipprSettings) -> pd.DataFrame:
    """The window that ends at the origin, as a model fitted there splits it, in the target's unit."""
    past = Past.of(history, 1)
    scaler, window = _scaler(past, WINDOWS), window_of(past)
    scaled = scaler.scale(past.values)
    centres = _centres(past, scaled, settings)
    parts = window_ends(scaled, np.array([past.end]), window, window, centres, settings.alpha)[0]
    parts = scaler.unscale(parts)
    parts[1:] -= scaler.unscale(np.zeros(1))  # the level belongs to the slowest mode alone
    names = [*(f"mode {number + 1}" for number in range(settings.modes)), "residual"]
    times = pd.date_range(end=history.origin - history.step, periods=window, freq=history.step)
    modes = pd.DataFrame(parts.T, times.rename("time"), names)
    modes.insert(0, "signal", parts.sum(axis=0))
    return modes


def _centres(past: Past, scaled: Floats, settings: RipprSettings) -> Floats:
    recent = scaled[-4 * window_of(past) :]
    return np.sort(vmd(recent, settings.modes, settings.alpha, tolerance=1e-6).centres)


def _scaler(past: Past, span: int) -> Scaler:
    return Scaler.fit(past.values[past.first :][-span:])


def _inputs(tails: Floats, lags: Floats, mode: int) -> Floats:
    return np.hstack([tails[:, mode], lags])
