"""A history as plain arrays, ready for models: gaps filled, and PV as a clear-sky index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from feeders.arrays import Flags, Floats, Ints
from feeders.errors import InputError
from forecasting.history import History
from forecasting.inputs.calendar import Calendar, calendar, clear_sky
from forecasting.inputs.gaps import fill_gaps

PROFILE_DAYS = 28
"""How far back daily profiles look."""
_ENVELOPE_DAYS = 21
_SMALLEST_ENVELOPE = 0.05


class WeatherEffect(Protocol):
    def at(self, past: HistoryArrays, origins: Ints, leads: Ints) -> Floats:
        """What a column of origins would expect the weather to do, at a row of leads."""


class Filled(NamedTuple):
    """An input without gaps, and where it had a real value in the last day."""

    values: Floats
    is_fresh: Flags


@dataclass(frozen=True, eq=False)
class HistoryArrays:
    """Arrays that share positions. The data runs from `first` up to the origin at `end`.

    Before `first` the first day is repeated, so that any lag exists, however short the history.

    Attributes:
        steps: the number of leads to forecast.
        measured: the target with gaps filled, in its own unit.
        is_known: False where `measured` was filled in.
        effects: the fitted effects of the weather, by the series that they bear on.
    """

    history: History
    steps: int
    per_day: int
    first: int
    start: pd.Timestamp
    measured: Floats
    is_known: Flags
    effects: Mapping[str, WeatherEffect] = field(default_factory=dict)

    @classmethod
    def of(cls, history: History, steps: int, most: int | None = None) -> HistoryArrays:
        """The last `most` intervals of a history; by default, as many as one forecast reads."""
        per_day = pd.Timedelta(days=1) // history.step
        margin = (PROFILE_DAYS + 2 + steps // per_day) * per_day
        most = most or max(margin + (history.kind == "pv") * _ENVELOPE_DAYS * per_day, 1440)
        target = history.target.to_numpy()
        begin = max(len(target) - most, 0)
        if np.isnan(target[begin]):
            known = np.flatnonzero(~np.isnan(target))
            if not len(known):
                raise InputError(
                    f"{history.name} has no values before {history.origin.isoformat()}"
                )
            # Inside a gap, reach back for a whole day to fill it from.
            before = known[known < begin]
            reach = before[-1] - per_day if len(before) else known[0]
            begin = int(known[np.searchsorted(known, reach)])
        return cls(
            history,
            steps,
            per_day,
            first=margin,
            start=history.start + (begin - margin) * history.step,
            measured=_padded(target[begin:], margin, per_day),
            is_known=np.concatenate([np.zeros(margin, bool), ~np.isnan(target[begin:])]),
        )

    @property
    def end(self) -> int:
        return len(self.measured)

    def count(self, minutes: float) -> int:
        """The number of intervals in so many minutes, and at least one."""
        return max(round(minutes * self.per_day / 1440), 1)

    @cached_property
    def calendar(self) -> Calendar:
        count = self.end + self.steps + self.count(60)  # the weather is read in whole hours
        return calendar(self.history.place, self.start, self.history.step, count)

    @cached_property
    def observed(self) -> dict[str, Filled]:
        return self._inputs(self.history.observed, self.end)

    @cached_property
    def known_ahead(self) -> dict[str, Filled]:
        return self._inputs(self.history.known_ahead, self.end + self.steps)

    def filled(self, values: Floats) -> Filled:
        """An input whose `values` start at `first`, on these arrays' positions."""
        is_real = np.concatenate([np.zeros(self.first, bool), ~np.isnan(values)])
        is_fresh = _day_sum(is_real, self.per_day) > 0
        is_fresh[: is_real.argmax() + self.per_day - 1] = (
            False  # its first day stands for earlier ones
        )
        return Filled(_padded(values, self.first, self.per_day), is_fresh)

    def _inputs(self, frame: pd.DataFrame | None, length: int) -> dict[str, Filled]:
        if frame is None:
            return {}
        begin = len(self.history.target) - (self.end - self.first)
        table = np.full((frame.shape[1], length - self.first), np.nan)
        given = frame.to_numpy()[begin : begin + table.shape[1]]
        table[:, : len(given)] = given.T
        return {name: self.filled(row) for name, row in zip(frame.columns, table, strict=True)}

    @cached_property
    def envelope(self) -> Floats:
        """What a clear day gives, through the last lead; all ones unless the target is PV.

        It is the highest ratio of output to clear-sky irradiance at that time of day in recent
        weeks, times the irradiance now. The ratio accounts for size, tilt and shade.
        """
        length, place = self.end + self.steps, self.history.place
        if self.history.kind != "pv":
            return np.ones(length)
        sun = np.ones(length)
        if place.latitude is not None:
            irradiance = clear_sky(place, self.start, self.history.step, length)
            sun = np.where(irradiance > 0, irradiance + 50, 0)  # twilight: keeps dawn ratios tame
        ratio = np.maximum(self.measured, 0) / np.where(sun > 0, sun, np.inf)[: self.end]
        best = np.zeros(length)
        for lag in self.per_day * np.arange(1, _ENVELOPE_DAYS + 1):
            reached = best[lag : lag + self.end]
            np.maximum(reached, ratio[: len(reached)], out=reached)
        envelope = best * sun
        # A meter's standby reading is not daylight.
        return np.where(envelope > 0.01 * _peak_by_day(envelope, self.per_day), envelope, 0.0)

    @cached_property
    def values(self) -> Floats:
        """What models learn from: `measured`, or for PV its share of the envelope."""
        if self.history.kind != "pv":
            return self.measured
        envelope, output = self.envelope[: self.end], np.maximum(self.measured, 0)
        daily = _ratio(_day_sum(output, self.per_day), _day_sum(envelope, self.per_day))
        # As the sun fades the index says nothing, so it blends into that of the last 24 hours.
        dusk = np.maximum(_SMALLEST_ENVELOPE * _peak_by_day(envelope, self.per_day) - envelope, 0)
        return _ratio(output + dusk * daily, envelope + dusk)

    @cached_property
    def weight(self) -> Floats:
        """How much each interval counts as a training target: gaps and PV's nights not at all."""
        envelope = self.envelope[: self.end]
        return self.is_known * envelope / (envelope.max() or 1.0)

    def restore(self, forecast: Floats) -> Floats:
        """A forecast of `values` from `end`, in the target's own unit and physical range."""
        if self.history.kind == "pv":
            return np.clip(forecast, 0, 1.2) * self.envelope[self.end :]
        return np.clip(forecast, *self.limits)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The range that forecasts keep to: well beyond all that has been seen, within reason."""
        target = self.history.target.to_numpy()
        low, high = float(np.fmin.reduce(target)), float(np.fmax.reduce(target))
        span = high - low
        if self.history.kind != "price":
            never_negative = low >= 0 and self.history.kind != "other"
            return (0.0 if never_negative else low - span), high + span
        # Markets have a floor and a cap. Once a spike has shown the cap, stay below it.
        return max(low - span, min(low, -1000.0)), min(high + span, max(high, 10_000.0))

    @property
    def first_origin(self) -> int:
        """The first origin with enough history behind it to learn from."""
        warm_up = max(self.per_day, min(14 * self.per_day, (self.end - self.first) // 4))
        return min(self.first + warm_up, self.end - 1)

    def training_origins(self, most: int, seed: int = 0) -> Ints:
        """Up to `most` origins, in order.

        The origin's own time of day comes first, since a daily job will ask from it again.
        """
        origins = np.arange(self.first_origin, self.end)
        draws = np.random.default_rng(seed).random(len(origins))
        draws[self.is_same_time_of_day(origins)] /= self.per_day / 2
        return origins if len(origins) <= most else np.sort(origins[draws.argsort()[:most]])

    def is_same_time_of_day(self, origins: Ints) -> Flags:
        return np.asarray((self.end - origins) % self.per_day == 0)


def _padded(values: Floats, margin: int, per_day: int) -> Floats:
    """Gaps filled, and the first day that has values repeated back through `margin`."""
    late = int(np.isnan(values).argmin())
    filled = np.nan_to_num(fill_gaps(values[late:], per_day))
    before = np.resize(np.resize(filled, per_day)[::-1], margin + late)[::-1]
    return np.concatenate([before, filled])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """An index of at most 1.5, and of one where there is no envelope yet."""
    return np.minimum(np.divide(top, bottom, out=np.ones_like(top), where=bottom > 1e-9), 1.5)


def _day_sum(values: Floats | Flags, per_day: int) -> Floats:
    total = np.cumsum(values, dtype=np.float64)
    return np.concatenate([total[:per_day], total[per_day:] - total[:-per_day]])


def _peak_by_day(values: Floats, per_day: int) -> Floats:
    """The highest of the 24 hours up to each interval."""
    return np.asarray(maximum_filter1d(values, per_day, mode="nearest", origin=(per_day - 1) // 2))
