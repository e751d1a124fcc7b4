"""Series that are the sum of others: a meter's channels, or columns that the user names."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from feeders.arrays import Flags, Floats
from feeders.series.resampling import lengths, resample
from feeders.series.track import DAY, Track, runs

TOTAL_RANK = 2**62
"""A sum made now stands over one that was stored before all its parts had arrived."""


def totals(tracks: Iterable[Track]) -> list[Track]:
    """The series that some of the tracks are parts of."""
    parts = defaultdict(list)
    for track in tracks:
        if track.part_of:
            parts[track.region, track.site, track.part_of].append(track)
    wholes = [total(group, name) for (_, _, name), group in parts.items()]
    return [replace(whole, rank=np.full(len(whole.start), TOTAL_RANK)) for whole in wholes]


def total(parts: list[Track], name: str) -> Track:
    """The sum of `parts`, joined on time.

    Before a part begins and after it ends it counts as nothing, as a channel does that a meter did
    not have then. So does a register outside its own hours. Any other gap is a gap in the sum.
    """
    whole = replace(parts[0], name=name, aliases=(), part_of="", rank=None)
    if len(parts) == 1:
        return whole
    step = math.lcm(*(length for part in parts for length in lengths(part)))
    sampled = [resample(part, step) for part in parts]
    first = min(part.first for part in sampled)
    count = max((part.first - first) // step + len(part.values) for part in sampled)
    values, spans = np.full((len(parts), count), np.nan), np.zeros((len(parts), count), bool)
    for row, part in enumerate(sampled):
        span = slice(offset := (part.first - first) // step, offset + len(part.values))
        values[row, span], spans[row, span] = part.values, True
    known = ~np.isnan(values)
    missing = spans & ~known
    if missing.any():
        missing &= ~_resting(known, missing, count * step / DAY)
    for one, other in combinations(range(len(parts)), 2):
        if parts[one].source != parts[other].source and _is_copy(values[one], values[other]):
            values[one, known[other]] = 0.0
    sums = np.where(missing.any(axis=0) | ~known.any(axis=0), np.nan, np.nansum(values, axis=0))
    start = first + step * np.arange(count)
    summed = replace(whole, start=start, seconds=np.full(count, step), value=sums)
    return summed.take(np.asarray(spans.any(axis=0)))


def _resting(known: Flags, missing: Flags, days: float) -> Flags:
    """Where a part has no reading because another has its turn, or because it is off each day."""
    resting = np.zeros_like(known)
    for part in range(len(known)):
        takes_turns = ~(known & known[part]).any(axis=1)
        if takes_turns.any():
            resting[part] = known[takes_turns].any(axis=0)
        elif len(runs(missing[part])[0]) >= max(2, days / 2):
            resting[part] = missing[part].sum() > known[part].sum()
    return resting


def _is_copy(one: Floats, other: Floats) -> bool:
    """Whether two files give one channel under two names, as a retailer and a network do."""
    both = ~np.isnan(one + other)
    varies = len(np.unique(one[both])) > 10
    return varies and bool(np.abs(one[both] - other[both]).sum() < 0.01 * np.abs(one[both]).sum())
