"""What earlier days did at the same time of day, using only days that an origin has seen."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feeders.arrays import Flags, Floats, Ints
from forecasting.inputs.arrays import PROFILE_DAYS, HistoryArrays

_LIKE_DAYS = 5


class Profiles:
    """Tables of same-time-of-day statistics around a set of origins.

    A target more than a day ahead cannot use the day before it, so each table has one row for
    each whole day of lead.
    """

    def __init__(
        self, past: HistoryArrays, series: Floats, origins: Ints, local: bool, month: bool = True
    ) -> None:
        """`local` follows the wall clock across daylight saving, as people's habits do.

        Without `month`, the statistics of the whole four weeks, which cost the most, are left out.
        """
        self._per_day, self._steps = past.per_day, past.steps
        self._begin = int(origins.min()) - past.per_day - 2
        self._half_width = past.count(30) if past.per_day > 24 else 1
        times = range(self._begin, int(origins.max()) + past.steps)
        rows = [
            _statistics(past, series, times, skipped, local, month)
            for skipped in range((past.steps - 1) // past.per_day + 1)
        ]
        self._tables = {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def at(self, name: str, origins: Ints, leads: Ints | int) -> Floats:
        """A statistic for the interval `leads` after each origin; negative leads look back."""
        table = self._tables[name]
        row = np.maximum(leads, 0) // self._per_day
        return np.asarray(table.take(origins + (leads - self._begin + row * table.shape[1])))

    def smoothed(self, name: str, origins: Ints, leads: Ints) -> Floats:
        """`at`, averaged over the neighbouring half hours as far as the origin has seen them."""
        table, row = self._tables[name], leads // self._per_day
        sums = np.hstack([np.zeros((len(table), 1)), table.cumsum(axis=1)])
        low = origins + leads - self._half_width - self._begin
        seen = np.minimum((row + 1) * self._per_day, self._steps)
        high = origins + np.minimum(leads + self._half_width + 1, seen) - self._begin
        return np.asarray((sums[row, high] - sums[row, low]) / (high - low))


def _statistics(
    past: HistoryArrays, series: Floats, times: range, skipped: int, local: bool, month: bool
) -> dict[str, Floats]:
    earlier = _earlier_days(past, series, times, skipped, local)
    day_type = past.calendar.day_type
    earlier_types = _earlier_days(past, day_type, times, skipped, local=False)
    like_days, like_count, run = _like_days(
        earlier_types == day_type[times.start : times.stop, None]
    )

    rows, count = np.arange(len(times)), like_count[run]
    like = earlier[rows[:, None], like_days[run]]
    last_like_day = like[:, 0].copy()
    like[np.arange(_LIKE_DAYS) >= count[:, None]] = np.inf
    like.sort()
    like_median = (like[rows, (count - 1) // 2] + like[rows, count // 2]) / 2
    week = np.sort(earlier[:, :7])

    def same_weekday(weeks: int) -> Floats:
        """It is no guide when one of the two days is a holiday."""
        column = (6 - skipped) % 7 + 7 * (weeks - 1)
        matches = earlier_types[:, column] == day_type[times.start : times.stop]
        return np.where(matches, earlier[:, column], last_like_day)

    first, second, third = earlier[:, :3].T
    found = {
        "yesterday": first,
        "two_days": second,
        "three_days": np.clip(third, np.minimum(first, second), np.maximum(first, second)),
        "last_week": same_weekday(1),
        "two_weeks": same_weekday(2),
        "last_like_day": last_like_day,
        "like_days": np.where(count > 0, like_median, week[:, 3]),
        "week_low": week[:, 0],
        "week": (week[:, 2] + week[:, 3] + week[:, 4]) / 3,
        "week_high": week[:, -1],
    }
    if month:
        ordered, middle = np.sort(np.ascontiguousarray(earlier)), PROFILE_DAYS // 2
        found["month_low"] = ordered[:, PROFILE_DAYS // 5]
        found["month"] = ordered[:, middle - 3 : middle + 3] @ np.full(6, 1 / 6)
        found["month_high"] = ordered[:, -1 - PROFILE_DAYS // 5]
    return found


def _earlier_days(
    past: HistoryArrays, series: np.ndarray, times: range, skipped: int, local: bool
) -> np.ndarray:
    """A row for each time: its value on each of the days before the `skipped`, latest first."""
    day = past.per_day
    oldest, newest = times.start - (skipped + PROFILE_DAYS) * day, times.stop - (skipped + 1) * day
    offset = past.calendar.utc_offset_hours
    if local and day >= 24 and np.ptp(offset[max(oldest, 0) : times.stop]):
        column = np.arange(times.start, times.stop)[:, None]
        lagged = np.maximum(column - (skipped + np.arange(1, PROFILE_DAYS + 1)) * day, 0)
        shift = ((offset[column] - offset[lagged]) * (day / 24)).astype(np.intp)
        shift[:, 0] = np.minimum(shift[:, 0], 0)  # 23 hours back may lie beyond the origin
        return np.asarray(series.take(lagged + shift, mode="clip"))
    stretch = series.take(np.arange(oldest, newest), mode="clip")
    return sliding_window_view(stretch, (PROFILE_DAYS - 1) * day + 1)[:, ::-day]


def _like_days(is_like: Flags) -> tuple[Ints, Ints, Ints]:
    """The latest days of the same type, and how many there are, for each run of equal rows.

    The rows change only at midnight, so this is worked out once a day. Last comes each row's run.
    """
    packed = np.packbits(np.ascontiguousarray(is_like), axis=1).view(np.uint32)[:, 0]
    is_first = np.append(True, packed[1:] != packed[:-1])
    runs = is_like[is_first]
    days = np.argsort(~runs, axis=1, kind="stable")[:, :_LIKE_DAYS]
    return days, np.minimum(runs.sum(axis=1), _LIKE_DAYS), is_first.cumsum() - 1
