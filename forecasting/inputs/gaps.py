"""Filling a series' gaps from its own past. Gaps before its first value stay NaN."""

import numpy as np
import pandas as pd

from feeders.arrays import Floats


def fill_gaps(values: Floats, per_day: int) -> Floats:
    """The last value for an hour, then the same time on an earlier day, or else the last value."""
    if not np.isnan(values).any():
        return values
    held = pd.Series(values).ffill(limit=max(per_day // 24, 1))
    return np.asarray(held.fillna(pd.Series(from_earlier_days(values, per_day))).ffill())


def from_earlier_days(values: Floats, per_day: int) -> Floats:
    """Gaps filled with the last reading at the same time of day."""
    return np.asarray(pd.Series(values).groupby(np.arange(len(values)) % per_day).ffill())
