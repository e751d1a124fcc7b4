"""What earlier days did at the same time of day, using only days that an origin has seen."""

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import PROFILE_DAYS, HistoryArrays

_LIKE_DAYS = 5


class Profiles:
    """Tables of same-time-of-day statistics around a set of origins.

    A target more than a day ahead cannot use the day before it, so each table has one row for
    each whole day of lead.
    """

    def __init__(self, past: HistoryArrays, series: Floats, origins: Ints, local: bool) -> None:
        """`local` follows the wall clock across daylight saving, as people's habits do."""
        self._per_day, self._steps = past.per_day, past.steps
        self._begin = int(origins.min()) - past.per_day - 2
        self._half_width = past.count(30) if past.per_day > 24 else 1
        times = np.arange(self._begin, int(origins.max()) + past.steps)
        rows = [
            _statistics(past, series, times, skipped, local)
            for skipped in range((past.steps - 1) // past.per_day + 1)
        ]
        self._tables = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self._sums: dict[str, Floats] = {}

    def at(self, name: str, origins: Ints, leads: Ints | int) -> Floats:
        """A statistic for the interval `leads` after each origin; negative leads look back."""
        row = np.maximum(leads, 0) // self._per_day
        return np.asarray(self._tables[name][row, origins + leads - self._begin])

    def smoothed(self, name: str, origins: Ints, leads: Ints) -> Floats:
        """`at`, averaged over the neighbouring half hours as far as the origin has seen them."""
        if name not in self._sums:
            self._sums[name] = np.pad(self._tables[name].cumsum(axis=1), ((0, 0), (1, 0)))
        sums, row = self._sums[name], leads // self._per_day
        low = origins + leads - self._half_width - self._begin
        seen = np.minimum((row + 1) * self._per_day, self._steps)
        high = origins + np.minimum(leads + self._half_width + 1, seen) - self._begin
        return np.asarray((sums[row, high] - sums[row, low]) / (high - low))


def _statistics(
    past: HistoryArrays, series: Floats, times: Ints, skipped: int, local: bool
) -> dict[str, Floats]:
    days = skipped + np.arange(1, PROFILE_DAYS + 1)
    lagged = np.maximum(times[:, None] - days * past.per_day, 0)
    day_type = past.calendar.day_type
    is_like = day_type[lagged] == day_type[times, None]
    offset = past.calendar.utc_offset_hours[lagged.min() : times.max() + 1]
    if local and past.per_day >= 24 and offset.min() != offset.max():
        offset = past.calendar.utc_offset_hours * (past.per_day / 24)
        shift = (offset[times, None] - offset[lagged]).astype(np.intp)
        shift[:, 0] = np.minimum(shift[:, 0], 0)  # 23 hours back may lie beyond the origin
        lagged = np.maximum(lagged + shift, 0)
    earlier = series[np.minimum(lagged, len(series) - 1)]

    week, month = np.sort(earlier[:, :7]), np.sort(earlier)
    # The same weekday is no guide when one of the two days is a holiday.
    same_weekday = (6 - skipped) % 7 + np.array([0, 7])
    weekly, matches = earlier[:, same_weekday], is_like[:, same_weekday]
    is_like &= is_like.cumsum(axis=1, dtype=np.int8) <= _LIKE_DAYS
    like_count = is_like.sum(axis=1)
    like = np.sort(np.where(is_like, earlier, np.inf))
    rows = np.arange(len(times))
    like_median = (like[rows, (like_count - 1) // 2] + like[rows, like_count // 2]) / 2
    last_like_day = earlier[rows, is_like.argmax(axis=1)]
    return {
        "yesterday": earlier[:, 0],
        "two_days": earlier[:, 1],
        "three_days": np.sort(earlier[:, :3])[:, 1],
        "last_week": np.where(matches[:, 0], weekly[:, 0], last_like_day),
        "two_weeks": np.where(matches[:, 1], weekly[:, 1], last_like_day),
        "last_like_day": last_like_day,
        "like_days": np.where(like_count > 0, like_median, week[:, 3]),
        "week_low": week[:, 0],
        "week": week[:, 2:5].mean(axis=1),
        "week_high": week[:, -1],
        "month_low": month[:, PROFILE_DAYS // 5],
        "month": month[:, PROFILE_DAYS // 2 - 3 : PROFILE_DAYS // 2 + 3].mean(axis=1),
        "month_high": month[:, -1 - PROFILE_DAYS // 5],
    }
