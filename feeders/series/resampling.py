"""Putting a track's intervals onto one regular step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.clock import MARKET_OFFSET
from feeders.errors import InputError
from feeders.messages import show_count, show_length, show_time
from feeders.series.track import Track, market_times

MAX_INTERVALS = 50_000_000
LEAST_COVER = 0.75
"""An interval with less of its time covered than this is a gap, not a mean."""


@dataclass(frozen=True)
class Resampled:
    """Values on a regular step, and how many of them are means of incomplete intervals."""

    first: int
    step: int
    values: Floats
    incomplete: int = 0

    def series(self, name: str) -> pd.Series:
        first = market_times(np.array([self.first]))[0]
        step = pd.Timedelta(seconds=self.step)
        index = pd.date_range(first, periods=len(self.values), freq=step, unit="ns", name="time")
        return pd.Series(self.values, index, name=name)


def lengths(track: Track) -> list[int]:
    """The distinct lengths of a track's intervals in seconds, shortest first."""
    return sorted(map(int, pd.unique(track.seconds)))


def natural_step(track: Track) -> int:
    """The finest step at which no value is shown before its interval has ended."""
    return math.lcm(*lengths(track))


def without_covered(track: Track) -> Track:
    """The track without the long intervals for which it also has all the shorter ones."""
    ends = track.start + track.seconds
    if (track.start[1:] >= ends[:-1]).all():
        return track
    keep = np.ones(len(track.start), bool)
    for length in lengths(track)[1:]:
        short = (track.seconds < length) & ~np.isnan(track.value)
        covered = np.append(0, np.cumsum(track.seconds[short]))
        first, last = np.searchsorted(track.start[short], [track.start, ends])
        keep &= (track.seconds != length) | (covered[last] - covered[first] < length)
    return track.take(keep)


def spread(seconds: Ints, step: int) -> tuple[Ints, Ints]:
    """For intervals cut into pieces of `step`: each piece's row, and its place in that row."""
    counts = seconds // step
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def grid_phase(track: Track) -> int:
    """An instant on the grid: market midnight, unless the data's own intervals straddle it."""
    return int((track.start[0] + MARKET_OFFSET) % track.seconds[0]) - MARKET_OFFSET


def resample(track: Track, step: int, delayed: bool = False) -> Resampled:
    """Time-weighted means over `step`. Intervals that the data begins or ends inside are dropped.

    A longer interval is repeated over its steps; if `delayed`, over the steps from its last on.
    """
    start = track.start + (np.maximum(track.seconds - step, 0) if delayed else 0)
    phase = grid_phase(track)
    if (track.start[0] + MARKET_OFFSET) % step == 0:
        phase = -MARKET_OFFSET
    tick = math.gcd(step, *lengths(track), int(np.gcd.reduce(start - phase)))
    begin, end = int(start.min()), int((start + track.seconds).max())
    if (end - begin) // tick > MAX_INTERVALS:
        raise InputError(
            f"{track.source}: {track.name} from {show_time(begin)} to {show_time(end)} would take "
            f"more than {MAX_INTERVALS:,} intervals of {show_length(tick)}; check the dates"
        )
    ticks = np.full((end - begin) // tick, np.nan)
    for length in reversed(lengths(track)):  # shorter intervals overwrite longer ones
        rows = (track.seconds == length) & ~np.isnan(track.value)
        places = ((start[rows] - begin) // tick)[:, None] + np.arange(length // tick)
        ticks[places] = track.value[rows, None]
    first = begin + (phase - begin) % step
    last = int((track.start + track.seconds).max())
    count, width = (last - first) // step, step // tick
    if count < 1:
        raise InputError(
            f"{track.source}: {track.name} does not cover one whole step of {show_length(step)}"
        )
    skipped = (first - begin) // tick
    return _means(ticks[skipped : skipped + count * width].reshape(count, width), first, step)


def caveats(track: Track, resampled: Resampled, delayed: bool) -> Iterator[str]:
    """What the user should know about a track on a step: its mixed lengths, repeats and gaps."""
    title, step = track.title, show_length(resampled.step)
    if len(mixed := lengths(track)) > 1:
        spelled = " and ".join(map(show_length, mixed))
        yield (f"{title}: the files mix {spelled} intervals; the step used is {step}")
    if (longer := track.seconds > resampled.step).any() and not delayed:
        yield (
            f"{title}: up to {show_time((track.start + track.seconds)[longer].max())}, "
            f"{show_length(mixed[-1])} values are repeated on a {step} step, so each shows "
            "before its interval has ended; forecasts scored there look better than they are"
        )
    if resampled.incomplete:
        yield (
            f"{title}: in {show_count(resampled.incomplete, f'{step} interval')} some readings "
            "are missing; the mean of the others is used"
        )
    if len(missing := np.flatnonzero(np.isnan(resampled.values))):
        gaps = 1 + int((np.diff(missing) > 1).sum())
        first = show_time(resampled.first + missing[0] * resampled.step)
        yield (
            f"{title}: {show_count(len(missing), f'{step} interval')} missing in "
            f"{show_count(gaps, 'gap')}, the first at {first}"
        )


def _means(blocks: Floats, first: int, step: int) -> Resampled:
    width = blocks.shape[1]
    if width == 1:
        return Resampled(first, step, blocks[:, 0])
    present = width - np.isnan(blocks).sum(axis=1)
    enough = present >= LEAST_COVER * width
    means = np.where(enough, np.nansum(blocks, axis=1) / np.maximum(present, 1), np.nan)
    constant = (blocks == blocks[:, :1]).all(axis=1)  # kept exact: a sum would round them
    incomplete = int((enough & (present < width)).sum())
    return Resampled(first, step, np.where(constant, blocks[:, 0], means), incomplete)


def resample_issued(track: Track, step: int) -> pd.DataFrame:
    """Each forecast run on `step`, in columns `issued`, `time` and `value`."""
    assert track.issued is not None
    tick = math.gcd(step, *lengths(track))
    rows, places = spread(track.seconds, tick)
    time = track.start[rows] + places * tick
    table = pd.DataFrame(
        {
            "issued": track.issued[rows],
            "time": time - (time + MARKET_OFFSET) % step,
            "value": track.value[rows],
        }
    ).dropna()
    runs = table.groupby(["issued", "time"])["value"]
    means = runs.mean()[runs.size() >= LEAST_COVER * (step // tick)].reset_index()
    return means.assign(issued=market_times(means["issued"]), time=market_times(means["time"]))
