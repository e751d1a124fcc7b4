"""One-sided tests that one backtest's absolute errors are smaller than another's.

The leads of one forecast are far from independent, so each origin counts once, by its MAE.
"""

import numpy as np
import pandas as pd
from scipy import stats

from feeders.arrays import Floats
from feeders.errors import InputError

_FEWEST_SAMPLES = 3


def diebold_mariano(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """The p-value of the Diebold-Mariano test; NaN if there are too few origins to tell.

    Overlapping forecasts share errors, so the variance is Newey-West's, with the small-sample
    correction of Harvey, Leybourne and Newbold (doi:10.1016/S0169-2070(96)00719-4).
    """
    gains, overlap = _gains(first, second)
    count = len(gains)
    if count < _FEWEST_SAMPLES * overlap or not gains.any():
        return np.nan
    centred = gains - gains.mean()
    lags = np.arange(1, min(max(2 * overlap - 2, int(count ** (1 / 3))), count - 1) + 1)
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = (centred @ centred + 2 * (1 - lags / (len(lags) + 1)) @ covariances) / count**2
    if variance <= 0:
        return float(gains.mean() < 0)
    correction = np.sqrt((count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count)
    return float(stats.t.sf(correction * gains.mean() / np.sqrt(variance), count - 1))


def wilcoxon(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """The p-value of Wilcoxon's signed-rank test; NaN if there are too few origins to tell.

    The test assumes independent samples, so origins whose forecasts overlap are averaged.
    """
    gains, overlap = _gains(first, second)
    blocks = gains[: len(gains) // overlap * overlap].reshape(-1, overlap).mean(axis=1)
    if np.count_nonzero(blocks) < _FEWEST_SAMPLES:
        return np.nan
    return float(stats.wilcoxon(blocks, alternative="greater").pvalue)


def _gains(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Floats, int]:
    """By how much `first` beat `second` at each origin, and how many forecasts overlap."""
    if len(first) != len(second) or any(
        (first[key].array != second[key].array).any() for key in ("origin", "time")
    ):
        raise InputError("backtests can be compared only on the same origins and leads")
    misses = [(table["forecast"] - table["actual"]).abs().to_numpy() for table in (first, second)]
    by_origin = (
        pd.Series(misses[1] - misses[0], first.index).groupby(first["origin"]).mean().dropna()
    )
    if len(by_origin) < 2:
        return by_origin.to_numpy(), 1
    spacing = by_origin.index.to_series().diff().min()
    return by_origin.to_numpy(), int((first["time"] - first["origin"]).max() // spacing) + 1
