"""Somebody else's forecasts, such as AEMO's or the weather's, as they stood at each origin."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.history import History
from forecasting.inputs.arrays import HistoryArrays
from forecasting.selection import P5MIN, PREDISPATCH
from forecasting.vintages import Vintages

_DAYS_REPEATED = 3
_BLOCK = 4096


def as_issued(past: HistoryArrays, series: Vintages, origins: Ints, leads: Ints | int) -> Floats:
    """What each origin had been told about the interval `leads` after it; NaN if nothing."""
    step_ns = past.history.step.value
    origins_ns = past.start.value + origins * step_ns
    return series.at(origins_ns, origins_ns + leads * step_ns, step_ns)


def extended(past: HistoryArrays, name: str, origins: Ints, leads: Ints | int) -> Floats:
    """`as_issued`, but where a forecast stops short, its last day comes again for a few days."""
    series = past.history.forecasts.get(name, Vintages())
    values = as_issued(past, series, origins, leads)
    for days in range(1, _DAYS_REPEATED + past.steps // past.per_day + 1):
        if not series or not (is_missing := np.isnan(values)).any():
            break
        origins, leads = np.broadcast_arrays(origins, leads)
        earlier = leads[is_missing] - days * past.per_day
        values[is_missing] = as_issued(past, series, origins[is_missing], earlier)
    return values


@dataclass(frozen=True)
class Hourly:
    """A slow input on a step under 30 minutes: read once an hour, and interpolated in between.

    Attributes:
        read: its values for origins and leads.
        begun_ns: nothing had been issued before this, so earlier origins need not ask.
    """

    past: HistoryArrays
    read: Callable[[Ints, Ints], Floats]
    begun_ns: int

    def at(self, origins: Ints, leads: Ints) -> Floats:
        """For a column of origins and a row of leads."""
        if self._stride == 1:
            return self._read(origins, leads)
        below, part = np.divmod(leads, self._stride)
        hours = np.arange(below.min(), below.max() + 2)
        table = self._read(origins, hours * self._stride)
        low, high = table[:, below - hours[0]], table[:, below - hours[0] + 1]
        return np.asarray(low + part / self._stride * (high - low))

    def series(self) -> Floats:
        """Each interval's value from `past.first` on, as known when it or its hour began."""
        past, stride = self.past, self._stride
        into_hour = (past.start.value // past.history.step.value + past.first) % stride
        starts = np.arange(past.first - into_hour, past.end, stride)
        blocks = np.array_split(starts[:, None], len(starts) // _BLOCK + 1)
        table = np.concatenate([self.at(block, np.arange(stride)) for block in blocks])
        return table.ravel()[into_hour : into_hour + past.end - past.first]

    @property
    def _stride(self) -> int:
        return self.past.count(60) if self.past.per_day > 48 else 1

    def _read(self, origins: Ints, leads: Ints) -> Floats:
        past, table = self.past, np.full((len(origins), len(leads)), np.nan)
        has_begun = past.start.value + origins[:, 0] * past.history.step.value >= self.begun_ns
        if has_begun.any():
            table[has_begun] = self.read(origins[has_begun], leads)
        return table


def of_target(history: History) -> dict[str, Vintages]:
    """Others' forecasts of the target itself, the most trusted first."""
    apart = {
        name: history.forecasts[name] for name in (P5MIN, PREDISPATCH) if name in history.forecasts
    }
    return apart or ({} if history.issued is None else {"issued": history.issued_vintages})


def as_of(history: History, name: str, steps: int) -> Floats:
    """One of `history.forecasts` for the next `steps`, as known at the origin; NaN if unknown."""
    step_ns, origin_ns = history.step.value, np.array(history.origin.value)
    series = history.forecasts.get(name, Vintages())
    return series.at(origin_ns, origin_ns + step_ns * np.arange(steps), step_ns)
