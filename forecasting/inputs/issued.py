"""Someone else's forecasts, such as AEMO's pre-dispatch, as they stood at each origin."""

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays

_OLDEST_DAYS = 8  # AEMO's longest run covers a week


class Issued:
    """Look-up of the latest value published for an interval, around a set of origins."""

    def __init__(self, past: HistoryArrays, origins: Ints) -> None:
        self._width = past.end + 1
        keys, values = np.array([-1]), np.array([np.nan])
        if (table := past.history.issued) is not None:
            issued_ns = table["issued"].array.asi8
            oldest = past.start + (origins.min() - _OLDEST_DAYS * past.per_day) * past.history.step
            recent = slice(np.searchsorted(issued_ns, oldest.value), None)
            # The first origin that can see a run is the one at or after its issue time.
            seen_from = np.clip(past.position(issued_ns[recent] - 1) + 1, 0, None)
            times = past.position(table["time"].array.asi8[recent])
            usable = (times >= 0) & (seen_from <= past.end)
            keys = np.append(keys, (times * self._width + seen_from)[usable])
            values = np.append(values, table["value"].to_numpy()[recent][usable])
        order = np.argsort(keys, kind="stable")
        self._keys, self._values = keys[order], values[order]

    def at(self, origins: Ints, leads: Ints | int) -> Floats:
        """What each origin had been told about the interval `leads` after it; NaN if nothing."""
        times = origins + leads
        latest = np.searchsorted(self._keys, times * self._width + origins, side="right") - 1
        return np.where(self._keys[latest] // self._width == times, self._values[latest], np.nan)
