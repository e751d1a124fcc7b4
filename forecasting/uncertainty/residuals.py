"""A model's own recent forecasts of one series, which it is calibrated on as they come true."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from forecasting.history import History
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.scale import Scale
from forecasting.uncertainty.calibration import HALF_LIFE_DAYS, Calibration, Errors
from forecasting.uncertainty.tail import tail_map

MOST_ENTRIES = 360
_DAY_NS = pd.Timedelta(days=1).value
_OLDEST_NS = 120 * _DAY_NS
_SPACING_NS = pd.Timedelta(hours=5).value  # does not divide a day, so entries cover all its hours
_ENTRIES_BETWEEN_FITS = 4
_TAIL_LEADS = 24
_ENTRIES_PER_NEW_ONE = 30  # a long record hardly moves in a day


@dataclass(eq=False)
class LoggedForecast:
    """One forecast, in scores.

    Attributes:
        envelope: what divides the target before it is scored; NaN in PV's night.
        actual: NaN until it has been seen.
    """

    origin_ns: int
    scale: Scale
    envelope: Floats
    members: Floats
    width_inputs: Floats
    actual: Floats
    is_closed: bool = False

    def settle(self, history: History) -> None:
        """Fill in what `history` shows of the outcome."""
        if self.is_closed:
            return
        begin = (self.origin_ns - history.start.value) // history.step.value
        seen = history.target.to_numpy()[max(begin, 0) : max(begin + len(self.actual), 0)]
        leads = slice(max(-begin, 0), max(-begin, 0) + len(seen))
        self.actual[leads] = self.scale.forward(seen / self.envelope[leads])[0]
        self.is_closed = leads.stop >= len(self.actual)


@dataclass(eq=False)
class ResidualLog:
    """Entries in time order, and the calibration last fitted on them."""

    entries: list[LoggedForecast] = field(default_factory=list)
    calibration: Calibration | None = None
    calibrated_at_ns: int = 0

    @classmethod
    def borrowing(cls, entries: list[LoggedForecast]) -> ResidualLog:
        """A log that starts from other series' entries, which it must not settle again."""
        borrowed = [replace(entry, actual=entry.actual.copy(), is_closed=True) for entry in entries]
        return cls(sorted(borrowed, key=lambda entry: entry.origin_ns)[-MOST_ENTRIES:])

    def since(self, origin_ns: int) -> ResidualLog:
        return replace(self, entries=[one for one in self.entries if one.origin_ns >= origin_ns])

    def followed_by(self, later: ResidualLog) -> ResidualLog:
        """`later`, after those of these entries that are older than its first."""
        first_ns = later.entries[0].origin_ns if later.entries else np.inf
        older = [one for one in self.entries if one.origin_ns < first_ns]
        return replace(later, entries=[*older, *later.entries][-MOST_ENTRIES:])

    def record(self, entry: LoggedForecast) -> None:
        """Keep a forecast, unless it follows the last so closely as to repeat its errors."""
        if not self.entries or entry.origin_ns >= self.entries[-1].origin_ns + _SPACING_NS:
            self.entries = [*self.entries[1 - MOST_ENTRIES :], entry]

    def calibration_for(
        self, past: HistoryArrays, entry: LoggedForecast, with_tail: bool
    ) -> Calibration:
        """The calibration for a new forecast; it is refitted once there are enough new entries."""
        now = entry.origin_ns
        fresh = sum(self.calibrated_at_ns <= old.origin_ns < now for old in self.entries[-20:])
        wanted = max(_ENTRIES_BETWEEN_FITS, len(self.entries) // _ENTRIES_PER_NEW_ONE)
        is_due = now >= self.calibrated_at_ns + _DAY_NS and fresh >= wanted
        if self.calibration is None or is_due or now < self.calibrated_at_ns:
            recent = self._recent(past, entry)
            errors = _errors(recent, past, now)
            self.calibration = Calibration.fit(errors, past.per_day)
            if with_tail:
                scale = Scale.stacked([one.scale for one in recent])
                found = _tail_map(self.calibration, errors, scale, past)
                self.calibration = replace(self.calibration, tail_map=found)
            self.calibrated_at_ns = now
        return self.calibration

    def _recent(self, past: HistoryArrays, newest: LoggedForecast) -> list[LoggedForecast]:
        """The settled entries before `newest`, or that alone if there are none."""
        earlier = [entry for entry in self.entries if entry.origin_ns < newest.origin_ns]
        for entry in earlier:
            entry.settle(past.history)
        oldest_ns = earlier[-1].origin_ns - _OLDEST_NS if earlier else 0
        return [entry for entry in earlier if entry.origin_ns > oldest_ns] or [newest]


def _errors(entries: list[LoggedForecast], past: HistoryArrays, now_ns: int) -> Errors:
    origins = np.array([[entry.origin_ns] for entry in entries])
    actual = np.array([entry.actual for entry in entries])
    leads_ns = np.arange(past.steps) * past.history.step.value
    actual[origins + leads_ns >= now_ns] = np.nan  # asked about an earlier origin, forget the rest
    envelope = np.array([entry.envelope for entry in entries])
    return Errors(
        np.array([entry.members for entry in entries]),
        np.array([entry.width_inputs for entry in entries]),
        actual,
        envelope * 0.5 ** ((origins[-1] - origins) / _DAY_NS / HALF_LIFE_DAYS),
    )


def _tail_map(fitted: Calibration, errors: Errors, scale: Scale, past: HistoryArrays) -> Floats:
    """From the logged forecasts as this calibration would have stated them, at some leads."""
    leads = slice(None, None, past.steps // _TAIL_LEADS + 1)
    blend = (fitted.weights[:, leads] * errors.members[..., leads]).sum(axis=1)
    width = (fitted.width_weights[:, leads] * errors.width_inputs[..., leads]).sum(axis=1)
    scores = blend[:, None] + fitted.quantiles[:, leads] * width[:, None]
    quantiles = past.restore(scale.inverse(scores.reshape(len(scores), -1))).reshape(scores.shape)
    return tail_map(quantiles, scale.inverse(errors.actual[:, leads]))
