"""RIPPR as a point model: one ELM for each mode, summed, for all leads at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from feeders.arrays import Floats, Ints
from forecasting.history import History
from forecasting.inputs.arrays import HistoryArrays
from forecasting.models.base import learner_needs
from forecasting.rippr.elm import ELMRegressor
from forecasting.rippr.lags import lag_inputs, other_inputs
from forecasting.rippr.preprocessing import Scaler
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.vmd import vmd, window_ends
from forecasting.threads import in_threads

_WINDOWS = 18_000
_ROWS = 5_000
_ROWS_PER_DAY = 48
_TAIL = 4
_INPUT_SIZE = 0.2  # about that of the scaled series' own departures from its usual course


class _Samples(NamedTuple):
    """A row for each origin. `tails` and `targets` have the mode as their second axis."""

    ages: Ints
    tails: Floats
    lags: Floats
    others: Floats
    targets: np.ndarray


@dataclass
class Rippr:
    """RIPPR trained on what it will see: each sample is the end of its own trailing window.

    The target of a mode's ELM is that mode's last value in the windows that end at each lead.
    The residual counts as a mode, so the targets add up to the series. With raw lags, the slowest
    mode's target is taken from the week's usual course, which is added back to the sum.

    Attributes:
        scalers: one for each series that it was fitted on.
        centres: the warm start of every window, which keeps a mode's meaning the same in all.
        shrinkage: by lead, the share of the sum that held on the latest 30% of the training data
            when the ELMs were fitted without it.
        input_units: what divides each of the other inputs; empty if the ELMs see none.
    """

    settings: RipprSettings = field(default_factory=RipprSettings)
    scalers: dict[str, Scaler] = field(default_factory=dict)
    centres: Floats = field(default_factory=lambda: np.empty(0))
    shrinkage: Floats = field(default_factory=lambda: np.empty(0))
    machines: list[ELMRegressor] = field(default_factory=list)
    input_units: Floats = field(default_factory=lambda: np.empty(0))

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[HistoryArrays], windows: int = _WINDOWS) -> None:
        first = pasts[0]
        span = max(windows // len(pasts), 2 * (first.steps + first.per_day))
        self.scalers = {past.history.name: _scaler(past, span) for past in pasts}
        self.centres = _centres(first, self._scaled(first), self.settings)
        most = min(_ROWS // len(pasts) + 1, max(_ROWS_PER_DAY * span // first.per_day, 500))
        parts = zip(*(self._samples(past, span, most) for past in pasts), strict=True)
        samples = _Samples(*map(np.concatenate, parts))
        counts = np.maximum((~np.isnan(samples.others)).sum(axis=0), 1)
        sizes = np.nansum(np.abs(samples.others), axis=0) / counts
        self.input_units = np.where(sizes > 1e-9, sizes / _INPUT_SIZE, np.inf)
        shared, tails = self._shared(samples.lags, samples.others), samples.tails
        # A region's load is smooth enough to fit closely; prices and the sun are mostly noise.
        penalty = self.settings.regularisation or (0.1 if first.history.kind == "load" else 1 / 0.3)

        self.shrinkage = np.ones(first.steps)
        cut = np.quantile(samples.ages, 0.3)
        early, late = samples.ages > cut + first.steps, samples.ages <= cut
        if self.settings.raw_lags and early.any():
            self._train(tails[early], shared[early], samples.targets[early], penalty)
            learned = self._sum(tails[late], shared[late])
            self.shrinkage = _shrinkage(learned, samples.targets[late].sum(axis=1))
        self._train(tails, shared, samples.targets, penalty)

    def predict(self, past: HistoryArrays) -> Floats:
        return past.restore(self.predict_from(past, np.array([past.end])))

    def predict_from(self, past: HistoryArrays, origins: Ints) -> Floats:
        """Forecasts of `past.values`, one row for each origin, from the window that ends there."""
        scaler, scaled = self._scaler_of(past), self._scaled(past)
        lags, usual = self._seasonal(past, scaled, origins)
        if len(self.input_units):
            lags = self._shared(lags, other_inputs(past, scaler, origins))
        learned = self._sum(self._tails(past, scaled, origins), lags)
        return scaler.unscale(usual + self.shrinkage * learned)

    def _shared(self, lags: Floats, others: Floats) -> Floats:
        """The columns that every mode's ELM sees."""
        return np.hstack([lags, np.nan_to_num(others / self.input_units).clip(-2, 2)])

    def _train(self, tails: Floats, shared: Floats, targets: Floats, penalty: float) -> None:
        def train(mode: int) -> ELMRegressor:
            nodes, seed = self.settings.hidden_nodes, self.settings.seed + mode
            machine = ELMRegressor(nodes, 1 / penalty, direct_links=True, random_state=seed)
            return machine.fit(np.hstack([tails[:, mode], shared]), targets[:, mode])

        self.machines = in_threads(train, range(self.settings.modes + 1))

    def _sum(self, tails: Floats, shared: Floats) -> Floats:
        by_mode = enumerate(self.machines)
        return np.asarray(sum(elm.outputs(np.hstack([tails[:, k], shared])) for k, elm in by_mode))

    def _scaler_of(self, past: HistoryArrays) -> Scaler:
        return self.scalers.get(past.history.name) or _scaler(past, _WINDOWS)

    def _scaled(self, past: HistoryArrays) -> Floats:
        return self._scaler_of(past).scale(past.values)

    def _tails(self, past: HistoryArrays, scaled: Floats, ends: Ints) -> Floats:
        window = _window(past, self.settings)
        return window_ends(scaled, ends, window, _TAIL, self.centres, self.settings.alpha)

    def _seasonal(
        self, past: HistoryArrays, scaled: Floats, origins: Ints
    ) -> tuple[Floats, Floats]:
        if not self.settings.raw_lags:
            return np.empty((len(origins), 0)), np.zeros((len(origins), past.steps))
        return lag_inputs(past, scaled, origins, min(self.settings.lags, 20 * past.per_day))

    def _samples(self, past: HistoryArrays, span: int, most: int) -> _Samples:
        """Up to `most` of the last `span` origins."""
        scaled = self._scaled(past)
        earliest = min(past.first_origin, past.end - past.steps)
        ends = np.arange(max(earliest, past.end - span), past.end + 1)
        tails = self._tails(past, scaled, ends)
        by_mode = np.ascontiguousarray(tails[1:, :, -1].T, np.float32)
        futures = sliding_window_view(by_mode, past.steps, axis=1).transpose(1, 0, 2)
        seen = np.append(0, past.is_known[ends[0] :].cumsum())
        known = (seen[past.steps :] - seen[: -past.steps]) / past.steps
        rows = np.flatnonzero(known >= min(0.9, known.max()))  # a gap's filling is not a target
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:most])
        lags, usual = self._seasonal(past, scaled, ends[rows])
        targets = futures[rows]
        targets[:, 0] -= usual
        others = other_inputs(past, self._scaler_of(past), ends[rows])
        return _Samples(past.end - ends[rows], tails[rows], lags, others, targets)


def latest_modes(history: History, settings: RipprSettings) -> pd.DataFrame:
    """The window that ends at the origin, clipped, and its modes, in the target's unit."""
    past = HistoryArrays.of(history, 1)
    scaler, window = _scaler(past, _WINDOWS), _window(past, settings)
    scaled = scaler.scale(past.values)
    centres = _centres(past, scaled, settings)
    parts = window_ends(scaled, np.array([past.end]), window, window, centres, settings.alpha)[0]
    parts = scaler.unscale(parts)
    parts[1:] -= scaler.unscale(np.zeros(1))  # the level belongs to the slowest mode alone
    names = ["signal", *(f"mode {number + 1}" for number in range(settings.modes)), "residual"]
    times = pd.date_range(end=history.origin - history.step, periods=window, freq=history.step)
    return pd.DataFrame(np.vstack([parts.sum(axis=0), parts]).T, times.rename("time"), names)


def _window(past: HistoryArrays, settings: RipprSettings) -> int:
    """Whole days, since without the mirror a window's end meets its start."""
    days = settings.window_days or (7 if past.per_day <= 48 else 2)
    return max(days * past.per_day, 28)


def _centres(past: HistoryArrays, scaled: Floats, settings: RipprSettings) -> Floats:
    recent = scaled[-4 * _window(past, settings) :]
    return np.sort(vmd(recent, settings.modes, settings.alpha, tolerance=1e-6).centres)


def _scaler(past: HistoryArrays, span: int) -> Scaler:
    return Scaler.fit(past.values[past.first :][-span:])


def _shrinkage(learned: Floats, wanted: Floats) -> Floats:
    """The least-squares share of `learned` in `wanted`, from 0 to 1, over neighbouring leads."""
    leads = np.arange(learned.shape[1])
    near = np.exp(-(((leads - leads[:, None]) / (0.5 + leads[:, None] / 4)) ** 2))
    agreement, size = near @ (learned * wanted).sum(axis=0), near @ (learned**2).sum(axis=0)
    return np.asarray(np.clip(agreement / (size + 1e-12), 0, 1))
