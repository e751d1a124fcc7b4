"""Every issue of somebody else's forecast, and what had been said of a time by a given origin."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.errors import InputError

_NEVER = np.iinfo(np.int64).max
_MINUTE_NS = 60 * 10**9
_MOST_SAMPLES = 24
_MOST_SLOTS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Vintages:
    """One forecast series with its issue times, or the mean of several, such as a region's towns.

    Cutting it at an origin copies nothing, so a backtest can do so at every origin.

    Attributes:
        known_until_ns: later issues are hidden from every look-up.
    """

    parts: tuple[_Issues, ...] = ()
    known_until_ns: int = _NEVER

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        step: pd.Timedelta | None = None,
        *,
        is_instant: bool = False,
        is_smooth: bool = False,
    ) -> Vintages:
        """From the columns `issued`, `time` and `value`.

        Args:
            step: the length of the intervals that start at `time`; by default, the least spacing.
            is_instant: a value holds at its `time`, and is not the mean of an interval.
            is_smooth: interpolate between values, as suits the weather and not a price.
        """
        table = checked_issues(table)
        return cls((_Issues.of(table, step, is_instant, is_smooth),) if len(table) else ())

    @classmethod
    def mean_of(cls, series: Iterable[Vintages]) -> Vintages:
        return cls(tuple(part for one in series for part in one.parts))

    def __repr__(self) -> str:
        return f"<Vintages of {len(self.to_frame()):,} issued values>"

    def __bool__(self) -> bool:
        """Whether anything has been issued."""
        return self.first_issue_ns < _NEVER

    @property
    def first_issue_ns(self) -> int:
        first_ns = min((int(part.issues_ns[0]) for part in self.parts), default=_NEVER)
        return first_ns if first_ns <= self.known_until_ns else _NEVER

    def until(self, origin_ns: int) -> Vintages:
        return replace(self, known_until_ns=min(origin_ns, self.known_until_ns))

    def to_frame(self) -> pd.DataFrame:
        """What has been issued, in the columns `issued`, `time` and `value`."""
        if not self.parts:
            return no_issues()
        table = pd.concat([part.table for part in self.parts], ignore_index=True)
        return table[table["issued"].array.asi8 <= self.known_until_ns]

    def at(self, origins_ns: Ints, starts_ns: Ints, step_ns: int) -> Floats:
        """The latest forecast, by each origin, of the interval from each start; NaN if none."""
        origins_ns, starts_ns = np.broadcast_arrays(
            np.minimum(origins_ns, self.known_until_ns), starts_ns
        )
        found = [part.mean(origins_ns, starts_ns, step_ns) for part in self.parts]
        if len(found) < 2:
            return found[0] if found else np.full(starts_ns.shape, np.nan)
        count = (~np.isnan(found)).sum(axis=0)
        return np.asarray(np.nansum(found, axis=0) / np.where(count > 0, count, np.nan))


@dataclass(frozen=True, eq=False)
class _Issues:
    """Rows sorted by their slot, which is the interval that they forecast, and then by issue.

    Row 0 is blank, and so are the first and the last slot, which stand for all times beyond.

    Attributes:
        start_ns: where slot 0 starts.
        issues_ns: the distinct issue times, in order.
        keys: each row's slot and the rank of its issue, as one sortable number.
        newest: each slot's last row.
    """

    table: pd.DataFrame
    start_ns: int
    step_ns: int
    is_smooth: bool
    issues_ns: Ints
    keys: Ints
    issued_ns: Ints
    values: Floats
    newest: Ints

    @classmethod
    def of(
        cls, table: pd.DataFrame, step: pd.Timedelta | None, is_instant: bool, is_smooth: bool
    ) -> _Issues:
        times_ns, issued_ns = table["time"].array.asi8, table["issued"].array.asi8
        if step is None:
            spacings = np.diff(np.unique(times_ns))
            step = pd.Timedelta(max(spacings.min(), _MINUTE_NS) if len(spacings) else "1h")
        start_ns = int(times_ns.min()) - step.value
        slots = (times_ns - start_ns) // step.value
        if slots.max() > _MOST_SLOTS:
            raise InputError(f"issued forecasts may span {_MOST_SLOTS:,} intervals at most")
        issues_ns, ranks = np.unique(issued_ns, return_inverse=True)
        keys = slots * len(issues_ns) + ranks
        order = np.argsort(keys, kind="stable")
        newest = np.zeros(slots.max() + 2, np.intp)
        np.maximum.at(newest, slots[order], np.arange(1, len(order) + 1))
        return cls(
            table,
            start_ns - is_instant * step.value // 2,
            step.value,
            is_smooth or is_instant,
            issues_ns,
            np.append(-1, keys[order]),
            np.append(-_NEVER, issued_ns[order]),
            np.append(np.nan, table["value"].to_numpy()[order]),
            newest,
        )

    def mean(self, origins_ns: Ints, starts_ns: Ints, step_ns: int) -> Floats:
        """The mean over intervals of any length, from samples evenly spread through each."""
        count = int(np.clip(step_ns // self.step_ns, 1, _MOST_SAMPLES))
        offsets_ns = (step_ns * (2 * sample + 1) // (2 * count) for sample in range(count))
        return np.asarray(sum(self._at(origins_ns, starts_ns + ns) for ns in offsets_ns) / count)

    def _at(self, origins_ns: Ints, times_ns: Ints) -> Floats:
        place = (times_ns - self.start_ns) / self.step_ns
        if not self.is_smooth:
            return self._latest(origins_ns, np.floor(place))
        # A value stands at the middle of its slot. Where a neighbour is missing, the other holds.
        below = np.floor(place - 0.5)
        low, high = self._latest(origins_ns, below), self._latest(origins_ns, below + 1)
        between = low + (place - 0.5 - below) * (high - low)
        return np.where(np.isnan(between), np.fmin(low, high), between)

    def _latest(self, origins_ns: Ints, whole_places: Floats) -> Floats:
        slots = whole_places.astype(np.intp)
        rows = self.newest.take(slots, mode="clip")
        values = self.values[rows]
        if (is_later := self.issued_ns[rows] > origins_ns).any():
            slots, width = slots[is_later], len(self.issues_ns)
            seen = np.searchsorted(self.issues_ns, origins_ns[is_later], side="right")
            rows = np.searchsorted(self.keys, slots * width + seen) - 1
            values[is_later] = np.where(self.keys[rows] >= slots * width, self.values[rows], np.nan)
        return np.asarray(values)


def checked_issues(table: pd.DataFrame) -> pd.DataFrame:
    """A table of issued forecasts without its blank rows, in the order of issue."""
    if missing := {"issued", "time", "value"} - set(getattr(table, "columns", ())):
        raise InputError(f"issued forecasts lack the columns {', '.join(sorted(missing))}")
    columns = {name: aware(pd.Index(table[name]), name) for name in ("issued", "time")}
    values = table["value"].to_numpy(float, na_value=np.nan)
    table = pd.DataFrame(columns | {"value": values})[np.isfinite(values)]
    return table.dropna().sort_values(["issued", "time"], ignore_index=True)


def no_issues() -> pd.DataFrame:
    times = pd.DatetimeIndex([], dtype="datetime64[ns, UTC]")
    return pd.DataFrame({"issued": times, "time": times, "value": 0.0})


def aware(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """The index in nanoseconds, unless it lacks a time zone."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        raise InputError(
            f"{what} needs a time-zone-aware DatetimeIndex; for market time, "
            "use .tz_localize('+10:00')"
        )
    return index.as_unit("ns")
