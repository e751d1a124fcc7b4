"""Filling a series' gaps from its own past. Gaps before its first value stay NaN."""

import numpy as np

from feeders.arrays import Floats, Ints


def fill_gaps(values: Floats, per_day: int) -> Floats:
    """The last value for an hour, then the same time on an earlier day, or else the last value."""
    if not np.isnan(values).any():
        return values
    positions, latest = np.arange(len(values)), _latest_known(values)
    is_short = positions - latest <= max(per_day // 24, 1)
    filled = np.where(is_short, values[latest], np.nan)
    filled = np.where(np.isnan(filled), from_earlier_days(values, per_day), filled)
    return np.asarray(filled[_latest_known(filled)])


def from_earlier_days(values: Floats, per_day: int) -> Floats:
    """Gaps filled with the last reading at the same time of day."""
    days = np.append(values, np.full(-len(values) % per_day, np.nan)).reshape(-1, per_day)
    return np.take_along_axis(days, _latest_known(days), axis=0).ravel()[: len(values)]


def _latest_known(values: Floats) -> Ints:
    """Down the first axis, where the latest value that is not NaN lies; 0 before there is one."""
    positions = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.maximum.accumulate(np.where(np.isnan(values), 0, positions)))
