"""The total of many homes, and each home's part of a forecast of that total.

A total is far easier to forecast than its homes, and one model of it costs the same however many
homes there are. It also shows how much their errors move together, which homes alone cannot.
"""

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.messages import show_names
from forecasting.inputs.gaps import fill_gaps

RECENT_DAYS = 28
_ANOMALY_FADES_H = 3.0


class Meters:
    """The load, or the PV, of every home. Each gap is filled from that home's own past.

    Attributes:
        total_kw: their sum. A home counts as an average one before its first reading, and an
            interval in which most homes have no reading is a gap.
    """

    def __init__(self, power_kw: pd.DataFrame, per_day: int) -> None:
        self._times, self._names, self._per_day = power_kw.index, power_kw.columns, per_day
        self._filled_kw = power_kw.to_numpy(float, copy=True)
        is_read = ~np.isnan(self._filled_kw)
        for home in np.flatnonzero(~is_read.all(axis=0)):
            self._filled_kw[:, home] = fill_gaps(self._filled_kw[:, home], per_day)
        begun = (~np.isnan(self._filled_kw)).sum(axis=1)
        total_kw = np.nansum(self._filled_kw, axis=1) * (len(self._names) / np.maximum(begun, 1))
        self.total_kw = pd.Series(total_kw, self._times).where(2 * is_read.sum(axis=1) > begun)

    def usual_day(self, origin: pd.Timestamp) -> tuple[Floats, Floats]:
        """Each home's next 24 hours by its recent days, and how much those days differ.

        A profile starts near the home's last reading and fades into its average day.
        """
        end = self._times.searchsorted(origin)
        days = min(end // self._per_day, RECENT_DAYS)
        recent_kw = self._filled_kw[end - days * self._per_day : end]
        recent_kw = recent_kw.reshape(days, self._per_day, len(self._names))
        if len(short := self._names[np.isnan(recent_kw).all(axis=0).any(axis=0)]):
            raise InputError(
                f"too little history: a forecast from {origin.isoformat()} needs a day of "
                f"readings before it, which {show_names(short)} lacks"
            )
        mean_kw = np.nanmean(recent_kw, axis=0)
        lead_hours = np.arange(1, self._per_day + 1)[:, None] * 24 / self._per_day
        anomaly_kw = (recent_kw[-1, -1] - mean_kw[-1]) * np.exp(-lead_hours / _ANOMALY_FADES_H)
        least_kw = np.minimum(np.nanmin(recent_kw, axis=0), 0.0)
        profile_kw = np.maximum(mean_kw + anomaly_kw * (mean_kw != 0), least_kw)
        return profile_kw.T, np.nanstd(recent_kw, axis=0).T


def reconciled(homes_kw: Floats, total_kw: Floats) -> Floats:
    """The rows of `homes_kw`, each moved in proportion to its size so that they sum to the total.

    Where all are zero, as PV is at night, they stay so.
    """
    size_kw = abs(homes_kw)
    shares = size_kw / np.maximum(size_kw.sum(axis=0), 1e-12)
    return np.asarray(homes_kw + shares * (total_kw - homes_kw.sum(axis=0)))
