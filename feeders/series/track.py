"""One series as a reader found it: values over intervals that may differ in length."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_TZ

DAY = 86_400
UNNAMED = "value"
"""The name of a column whose header does not say what it measures."""
CONTROLLED_CIRCUIT = "controlled circuit"
"""The alias of each part of `import` or `load` that its file names as controlled load."""


@dataclass(frozen=True, eq=False)
class Track:
    """Rows of one series. Times are seconds since 1970 UTC.

    Attributes:
        start: when each row's interval starts.
        seconds: how long each row's interval is.
        issued: for a forecast, when each row was published; None for observations.
        rank: of two rows for one interval, the one of higher rank stands; then the later read.
        aliases: the column names that the series also answers to.
        part_of: the series that is the sum of this one and its like, as `import` is of E1 and E2.
        source: the file that it came from, for messages.
        gives_way: whether it goes by its first alias where another file has a better claim to its
            name, as a region's imports in MW do beside a home's.
    """

    name: str
    unit: str
    start: Ints
    seconds: Ints
    value: Floats
    region: str = ""
    site: str = ""
    issued: Ints | None = None
    rank: Ints | None = None
    aliases: tuple[str, ...] = ()
    part_of: str = ""
    source: str = ""
    gives_way: bool = False

    @property
    def key(self) -> tuple[str, str, str, bool]:
        return self.region, self.site, plain(self.name), self.issued is not None

    @property
    def title(self) -> str:
        return f"{self.name} of {self.site}" if self.site else self.name

    @property
    def ranks(self) -> Ints:
        return np.zeros(len(self.start), np.int64) if self.rank is None else self.rank

    def take(self, rows: NDArray[Any] | slice) -> Track:
        return replace(
            self,
            start=self.start[rows],
            seconds=self.seconds[rows],
            value=self.value[rows],
            issued=None if self.issued is None else self.issued[rows],
            rank=None if self.rank is None else self.rank[rows],
        )


@dataclass
class Found:
    """What the readers have found so far, and what the user should be told about it."""

    tracks: list[Track] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    synthetic: bool = False
    passed_over: list[str] = field(default_factory=list)

    def extend(self, other: Found) -> None:
        self.tracks += other.tracks
        self.notes += other.notes
        self.synthetic |= other.synthetic
        self.passed_over += other.passed_over


def plain(name: str) -> str:
    """A name without case or stray blanks, for matching."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """Where each stretch of true values starts, and where it stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def join(tracks: list[Track]) -> Track:
    """The rows of several tracks of one series, one after another."""
    if len(tracks) == 1:
        return tracks[0]
    issued = [track.issued for track in tracks if track.issued is not None]
    ranked = any(track.rank is not None for track in tracks)
    return replace(
        tracks[0],
        unit=next((track.unit for track in tracks if track.unit), ""),
        start=np.concatenate([track.start for track in tracks]),
        seconds=np.concatenate([track.seconds for track in tracks]),
        value=np.concatenate([track.value for track in tracks]),
        issued=np.concatenate(issued) if issued else None,
        rank=np.concatenate([track.ranks for track in tracks]) if ranked else None,
        aliases=tuple(dict.fromkeys(alias for track in tracks for alias in track.aliases)),
    )


def in_time_order(track: Track) -> Track:
    """The track sorted by start, with rows of one start left in their order."""
    if (track.start[1:] < track.start[:-1]).any():
        return track.take(np.argsort(track.start, kind="stable"))
    return track


def upsert(track: Track, tolerance: float = 0) -> tuple[Track, Ints]:
    """One row for each interval, in time order; and the starts where equal ranks disagreed.

    Repeats are never added up, and an empty value never replaces a number.
    """
    if track.issued is None:
        track = in_time_order(track)
        if (track.start[1:] > track.start[:-1]).all():
            return track, track.start[:0]
    keys = [track.seconds, track.start] + ([] if track.issued is None else [track.issued])
    order = np.lexsort([track.ranks, ~np.isnan(track.value), *keys])
    repeated = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    track = track.take(order)
    differs = np.abs(np.diff(track.value)) > tolerance + 1e-9 * np.abs(track.value[1:])
    disputed = track.start[1:][repeated & differs & (np.diff(track.ranks) == 0)]
    return track.take(np.append(~repeated, True)[: len(order)]), np.unique(disputed)


def from_series(series: pd.Series, step: pd.Timedelta, **details: Any) -> Track:
    """A track from a series on a time-zone-aware index of interval starts."""
    start = epoch(series.index)
    seconds = np.full(len(start), int(step.total_seconds()))
    return Track(start=start, seconds=seconds, value=series.to_numpy(float), **details)


def epoch(times: Any) -> Ints:
    """Time-zone-aware times as seconds since 1970."""
    return np.asarray(pd.DatetimeIndex(times).as_unit("s").asi8, np.int64)


def market_times(seconds: Ints) -> pd.DatetimeIndex:
    """Seconds since 1970 as market times."""
    instants = (np.asarray(seconds, np.int64) * 10**9).view("M8[ns]")
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(MARKET_TZ)
