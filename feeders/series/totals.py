"""Series that are the sum of others: a meter's channels, or columns that the user names."""

import math
from dataclasses import replace

import numpy as np

from feeders.series.resampling import lengths, resample
from feeders.series.track import Track

TOTAL_RANK = 2**62
"""A sum made now stands over one that was stored before all its parts had arrived."""


def total(parts: list[Track], name: str) -> Track:
    """The sum of `parts`, joined on time.

    Before a part begins and after it ends it counts as nothing, as a channel does that a meter did
    not have then. A gap inside it is a gap in the sum.
    """
    whole = replace(parts[0], name=name, aliases=(), part_of="", rank=None)
    if len(parts) == 1:
        return whole
    step = math.lcm(*(length for part in parts for length in lengths(part)))
    sampled = [resample(part, step) for part in parts]
    first = min(part.first for part in sampled)
    count = max((part.first - first) // step + len(part.values) for part in sampled)
    sums, covered = np.zeros(count), np.zeros(count, bool)
    for part in sampled:
        span = slice(offset := (part.first - first) // step, offset + len(part.values))
        sums[span] += part.values
        covered[span] = True
    start = first + step * np.arange(count)
    return replace(whole, start=start, seconds=np.full(count, step), value=sums).take(covered)
