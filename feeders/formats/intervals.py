"""From the times in a file to intervals: their lengths, their ends, and clocks that change."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_OFFSET, MARKET_TZ, parse_duration
from feeders.messages import show_count
from feeders.options import ReadOptions, parse_timezone
from feeders.series.track import DAY

_USUAL_STEPS = np.array([1, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1_800, 3_600, DAY])
_STEADY_RUN = 24
_LONGEST_STEP = 31 * DAY


@dataclass(frozen=True)
class Placed:
    """The instant of each row of a file. A row in a clock change may be missing, or be twice here.

    Attributes:
        rows: the file's row for each instant.
        doubled: rows that the file gives once for a time that came twice; 1 and 2 mark the turns.
        skipped: the file's rows at times that never came.
    """

    rows: Ints
    instants: Ints
    doubled: Ints
    skipped: Ints

    def values(self, column: Floats, energy: bool) -> Floats:
        """Energy in a doubled row is both turns' sum; any other value is known for one only."""
        values = column[self.rows]
        if energy:
            return np.where(self.doubled > 0, values / 2, values)
        return np.where(self.doubled == 2, np.nan, values)

    def explain(self, source: str, columns: list[Floats], notes: list[str]) -> None:
        if self.doubled.any():
            notes.append(
                f"{source}: where clocks went back, the repeated hour is given once; energy is "
                "split between its two turns, and any other value leaves a gap in the second"
            )
        if lost := sum(np.count_nonzero(np.nan_to_num(each[self.skipped])) for each in columns):
            notes.append(
                f"{source}: {show_count(lost, 'value')} left out, at times that clocks skipped; "
                "if the file ignores daylight saving, give --timezone as an offset such as +10:00"
            )


def zone_of(options: ReadOptions, default: str | None = None) -> tzinfo:
    name = options.timezone or default
    return parse_timezone(name) if name else MARKET_TZ


def given_interval(options: ReadOptions) -> int | None:
    return int(parse_duration(options.interval).total_seconds()) if options.interval else None


def place(wall: Ints, zone: tzinfo) -> Placed:
    """Put times on a local clock, oldest first, onto UTC."""
    rows = np.arange(len(wall))
    if (offset := zone.utcoffset(None)) is not None:
        return Placed(rows, wall - int(offset.total_seconds()), np.zeros_like(rows), rows[:0])
    index = pd.DatetimeIndex(wall.astype("M8[s]"))
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT").as_unit("s")
        for dst in (True, False)
    )
    exists = ~summer.isna()
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    twice = np.flatnonzero(early != late)
    turns = pd.Series(wall[twice]).groupby(wall[twice])
    later = np.zeros(len(wall), bool)
    later[twice] = turns.cumcount().to_numpy() > 0
    lone = _lone_rows(wall, twice, turns.transform("size").to_numpy() == 1, later)
    doubled = np.zeros_like(rows)
    doubled[lone] = 1
    return Placed(
        np.concatenate([rows[exists], lone]),
        np.concatenate([np.where(later, late, early)[exists], late[lone]]),
        np.concatenate([doubled[exists], np.full(len(lone), 2)]),
        rows[~exists],
    )


def _lone_rows(wall: Ints, twice: Ints, once: Flags, later: Flags) -> Ints:
    """The rows of repeated hours that the file runs through once. In others, `later` is set."""
    lone = [twice[:0]]
    for day in np.unique(wall[twice] // DAY):
        that_day = wall[twice] // DAY == day
        rows = twice[that_day]
        back = np.flatnonzero(np.diff(wall[rows]) < 0)
        if len(back) == 1:
            later[rows] = np.arange(len(rows)) > back[0]
        elif once[that_day].all():
            lone.append(rows)
    return np.concatenate(lone)


def place_ends(wall: Ints, zone: tzinfo) -> Placed:
    """As `place`, for times that end intervals.

    At a change, some files give the end on the clock that the interval began on, and others on the
    new one. The reading that leaves fewer odd rows is the file's.
    """
    before = place(wall - 1, zone)
    before = Placed(before.rows, before.instants + 1, before.doubled, before.skipped)
    return min(before, place(wall, zone), key=_odd_rows)


def _odd_rows(placed: Placed) -> int:
    repeats = len(placed.instants) - len(np.unique(placed.instants))
    return repeats + len(placed.skipped) + int(np.count_nonzero(placed.doubled))


def usual_step(instants: Ints) -> int:
    """The round step nearest to the spacing that covers most of the time."""
    spacing: Ints = np.sort(np.diff(np.unique(instants)))
    weights = np.cumsum(np.minimum(spacing, max(3_600, int(np.median(spacing)))))
    typical = spacing[np.searchsorted(weights, weights[-1] / 2)]
    return int(_USUAL_STEPS[np.argmin(np.abs(np.log(_USUAL_STEPS / typical)))])


def steadied(instants: Ints) -> Ints:
    """Times that a logger wrote a moment early or late, put on their grid."""
    if not (instants % 60).any() or len(np.unique(instants)) < 3:
        return instants
    step = usual_step(instants)
    grid = (instants + MARKET_OFFSET + step // 2) // step * step - MARKET_OFFSET
    apart = len(np.unique(grid)) == len(np.unique(instants))
    return grid if apart and np.abs(grid - instants).max() <= min(step / 10, 60) else instants


def interval_lengths(instants: Ints, ends: bool, given: int | None) -> Ints | None:
    """Each row's length in seconds; None if the times are on no regular step.

    A long run at another spacing is a change of resolution; anything shorter is a gap.
    """
    # Read backwards, times that end intervals start them.
    times, rows = np.unique(-instants if ends else instants, return_inverse=True)
    spacing = np.diff(times)
    if given:
        return None if (spacing % given).any() else np.full(len(instants), given)
    if not len(spacing) or spacing.min() > _LONGEST_STEP:
        return None
    firsts = np.flatnonzero(np.diff(spacing, prepend=0))
    runs = np.diff(firsts, append=len(spacing))
    finest = int(spacing.min())
    long_run = np.repeat(runs, runs) >= max(3, min(_STEADY_RUN, len(spacing) / 3))
    steady = (spacing == finest) | (long_run & (spacing <= 3_600))
    # One stray row would otherwise set the step of all the others.
    stray = (spacing == finest).mean() < 0.02 and not long_run[spacing == finest].any()
    if stray or steady.mean() < 0.25:
        return None
    lengths = pd.Series(np.where(steady, spacing, np.nan)).ffill().bfill().to_numpy(np.int64)
    lengths = np.where(lengths > spacing, finest, lengths)
    if (spacing % finest).any():
        return None
    return np.append(lengths, lengths[-1])[rows]
