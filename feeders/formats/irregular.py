"""Running totals, and samples at uneven times, as means over regular intervals."""

import re

import numpy as np
import pandas as pd

from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_OFFSET
from feeders.errors import InputError
from feeders.formats.meanings import Meaning
from feeders.messages import show_count, show_length
from feeders.options import ReadOptions
from feeders.series.resampling import MAX_INTERVALS
from feeders.series.track import DAY
from feeders.units import HOME_SERIES, quantity

LONGEST_SPREAD = 7 * DAY
"""What a counter gained over a longer silence says too little about any interval in it."""

_RUNNING_TOTAL = re.compile(r"(?i)counter|total|meter|register|reading|index")


def is_counter(
    values: Floats,
    meaning: Meaning,
    logged: bool,
    options: ReadOptions,
    what: str,
    notes: list[str],
) -> bool:
    """Whether a column is a meter's running total. `logged` marks a Home Assistant history."""
    if quantity(meaning.unit) == "power" and options.cumulative and options.unit:
        raise InputError(f"{what}: a running total is energy; give --unit as Wh or kWh")
    if quantity(meaning.unit) in ("power", "price") or meaning.name == "price":
        return False
    if options.cumulative is not None or re.search("(?i)cumulative|lifetime", meaning.header):
        return options.cumulative is not False
    if meaning.counts is not None:
        return meaning.counts
    known = values[~np.isnan(values)]
    moves = np.diff(known)
    rising = (moves > 0).any() and (moves < 0).sum() <= 0.05 * (moves > 0).sum()
    # No meter reads a hundred times its greatest change in every interval, and never falls.
    towers = rising and known[0] > 100 * moves.max()
    is_unitless = not meaning.unit and meaning.series in HOME_SERIES
    energy = (meaning.is_energy or (is_unitless and towers)) and len(known) >= 12
    if not rising or not (energy or (logged and "power" not in meaning.header.lower())):
        return False
    if logged or towers or _RUNNING_TOTAL.search(meaning.header):
        notes.append(f"{what} is read as a running total; set --not-cumulative if it is not")
        return True
    notes.append(
        f"{what} keeps rising, as a meter's running total does, but is read as energy in each "
        "interval; see --cumulative"
    )
    return False


def from_counter(
    instants: Ints, totals: Floats, step: int, what: str, notes: list[str]
) -> tuple[Ints, Floats]:
    """The start of each interval, and what a running total gained in it."""
    known = ~np.isnan(totals)
    times, totals = _in_order(instants[known], totals[known])
    kept = ~_dropouts(totals)
    times, totals = times[kept], totals[kept]
    reset, spacing = totals[1:] < 0.9 * totals[:-1], np.diff(times)
    # A smaller fall is a faulty reading, and its recovery is no gain.
    runs = np.cumsum(np.append(False, reset))[: len(totals)]
    gains = np.diff(pd.Series(totals).groupby(runs).cummax().to_numpy())
    # After a reset the new total is the gain, unless another meter took over at its own total.
    restarted = np.where(totals[1:] <= 10 * gains.max(initial=0), totals[1:], np.nan)
    gains = np.where(reset, restarted, gains)
    if reset.any():
        notes.append(f"{what}: the running total starts again {show_count(reset.sum(), 'time')}")
    if (silent := (spacing > LONGEST_SPREAD) & (gains > 0)).any():
        notes.append(f"{what}: what was gained in a silence of over a week is left out, as a gap")
        gains[silent] = np.nan
    if (spread := (spacing > 1.5 * step) & (gains > 0)).any():
        notes.append(
            f"{what}: in {show_count(spread.sum(), 'place')} readings are up to "
            f"{spacing[spread].max() / 3_600:.3g} h apart, and the energy is spread evenly between "
            "them, so a backtest there sees ahead to the later reading"
        )
    return _shares(times, gains, step, what)


def from_samples(
    instants: Ints, values: Floats, step: int, longest_hold: int, what: str
) -> tuple[Ints, Floats]:
    """The start of each interval, and the mean in it of samples that each hold until the next."""
    times, values = _in_order(instants, values)
    spacing = np.diff(times)
    amounts = np.where(spacing <= longest_hold, values[:-1] * spacing, np.nan)
    start, sums = _shares(times, amounts, step, what)
    return start, sums / step


def from_amounts(instants: Ints, values: Floats, step: int, ends: bool) -> tuple[Ints, Floats]:
    """The start of each interval, and the sum of the energy that was logged in it."""
    times, values = _in_order(instants, values)
    slack = min(step // 10, 3 * 3_600)  # a local midnight is near the market's
    times = times - 1 - slack if ends else times + slack
    sums = pd.Series(values).groupby(times - (times + MARKET_OFFSET) % step).sum(min_count=1)
    return sums.index.to_numpy(np.int64), sums.to_numpy()


def _dropouts(totals: Floats) -> Flags:
    """A sensor that restarts reports zero or a stale total, and then its true total again."""
    nonzero = pd.Series(totals).where(totals != 0)
    before, after = nonzero.shift(1).ffill().to_numpy(), nonzero.shift(-1).bfill().to_numpy()
    return np.asarray((totals < before) & (after >= before))


def _in_order(instants: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Sorted by time, with the last value given for each."""
    times, last = np.unique(instants[::-1], return_index=True)
    return times, values[::-1][last]


def _shares(times: Ints, amounts: Floats, step: int, what: str) -> tuple[Ints, Floats]:
    """Share the amount between each two times among the whole intervals that they overlap."""
    first, last = (int(times[0]), int(times[-1])) if len(times) else (0, 0)
    if ((times - first) % step).any():
        first += -(first + MARKET_OFFSET) % step
    if not 1 <= (last - first) // step <= MAX_INTERVALS:
        raise InputError(
            f"{what}: the readings must span from 1 to {MAX_INTERVALS:,} intervals of "
            f"{show_length(step)}; see --interval"
        )
    edges = np.arange(first, last + 1, step)

    def per_interval(between: Floats) -> Floats:
        return np.asarray(np.diff(np.interp(edges, times, np.append(0, np.cumsum(between)))))

    unknown = per_interval(np.isnan(amounts) * np.diff(times).astype(float)) > 1e-3
    # Differences of large sums carry rounding noise in their last digits.
    return edges[:-1], np.where(unknown, np.nan, per_interval(np.nan_to_num(amounts)).round(9))
