"""A made-up grid frequency and reserve price, of about the size of the Nordic ones.

For one seed and start, a longer run extends a shorter one.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from feeders.arrays import Floats
from feeders.series.track import DAY

_SWING_SECONDS = 60


def synthetic_deviation_hz(start: pd.Timestamp, days: int, seed: int = 0) -> pd.Series:
    """Each second's deviation from the nominal frequency, with a standard deviation of 42 mHz.

    It holds imbalances that last minutes to hours, the governors' one-minute swing, and the
    saw-tooth of generation that moves in hourly steps while the load ramps.
    """
    seconds, minutes = np.arange(days * DAY), days * 1_440 + 1
    slow_hz = 0.025 * _noise(minutes, 15, (seed, 1)) + 0.021 * _noise(minutes, 120, (seed, 2))
    deviation_hz = np.interp(seconds / 60, np.arange(minutes), slow_hz)
    deviation_hz += 0.020 * _noise(len(seconds), 90, (seed, 3))
    pole = np.exp(-1 / 40 + 2j * np.pi / _SWING_SECONDS)
    shocks = np.random.default_rng((seed, 4)).standard_normal(len(seconds))
    deviation_hz += 0.012 * np.sqrt(2 - 2 * abs(pole) ** 2) * lfilter([1], [1, -pole], shocks).real
    hour = np.arange(DAY) / 3_600
    ramp = _bump(hour // 1, 6, 1.3) - _bump(hour // 1, 22, 1.8)
    deviation_hz += np.tile(0.08 * ramp * (0.5 - hour % 1), days)
    index = pd.date_range(start, periods=len(seconds), freq="s", unit="s")
    return pd.Series(deviation_hz.astype(np.float32), index)


def synthetic_reserve_price(start: pd.Timestamp, days: int, seed: int = 0) -> pd.Series:
    """Each hour's price for a MW: about 20 on average, dearest at night, with spells and spikes."""
    index = pd.date_range(start, periods=24 * days, freq="h", unit="ns", name="time")
    hour, count = index.hour.to_numpy(), len(index)
    shape = 0.6 * _bump(hour, 3, 2.5) + 0.2 * _bump(hour, 8, 1.2) - 0.2 * _bump(hour, 15, 3)
    level = 0.3 * _noise(count, 96, (seed, 5)) + 0.25 * _noise(count, 3, (seed, 6))
    spikes = 1.5 * np.maximum(_noise(count, 2, (seed, 7)) - 1.8, 0)
    logarithm = 2.75 + shape + 0.15 * (index.day_of_week >= 5) + level + spikes
    return pd.Series(np.exp(logarithm).round(2), index, name="price")


def _noise(count: int, memory: float, seed: tuple[int, int]) -> Floats:
    """Noise of unit variance whose correlation falls to 1/e in `memory` steps."""
    kept = np.exp(-1 / memory)
    shocks = np.random.default_rng(seed).standard_normal(count)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks))


def _bump(hour: Floats, centre_h: float, width_h: float) -> Floats:
    return np.exp(-0.5 * (((hour - centre_h + 12) % 24 - 12) / width_h) ** 2)
