"""Some intervals on a tariff's clocks: which windows they are in, and which billing cycles."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.tariffs.charges import BlockCycle, Period
from dispatch.model.tariffs.windows import TariffWindow, Timekeeping, minutes_of
from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_TZ
from forecasting.place import Place

_DAY_S = 86_400
_MONTHS = {"month": 1, "quarter": 3, "year": 12, "season": 12}
_YEAR_DAYS = 365


class WallTimes(NamedTuple):
    """Times as a clock shows them.

    Attributes:
        minute: the minute of the day, for each time.
        day: the position of its date in `dates`.
        dates: every date from the first to the last. `is_holiday` goes with them.
    """

    minute: Floats
    day: Ints
    dates: pd.DatetimeIndex
    is_holiday: Flags


class Cycles(NamedTuple):
    """For each interval, in days since 1970: its date, and the bounds of its billing cycle."""

    date: Ints
    first: Ints
    stop: Ints


class TariffCalendar:
    """The intervals that start at `local`, whose time zone is the wall clock."""

    def __init__(
        self, local: pd.DatetimeIndex, step: pd.Timedelta, clock: Timekeeping, holidays: str | None
    ) -> None:
        self.local, self.step_s = local, int(step.total_seconds())
        self._clock, self._place = clock, Place(holidays=holidays)
        self._walls: dict[tuple[Timekeeping, int], WallTimes] = {}

    def __len__(self) -> int:
        return len(self.local)

    def cover(self, window: TariffWindow, after_s: int = 0, length_s: int | None = None) -> Floats:
        """The share of each interval that lies in the window, or of a part of each."""
        wall = self._wall(window, after_s)
        inside = window.in_hours(wall.minute, (length_s or self.step_s) / 60)
        return np.asarray(window.on_calendar(wall.dates, wall.is_holiday)[wall.day] * inside)

    def in_season(self, window: TariffWindow) -> Flags:
        wall = self._wall(window)
        return window.in_season(wall.dates)[wall.day]

    def period_numbers(self, periods: Sequence[Period]) -> Ints:
        """Which period holds: a column for each interval, and a row for each equal part of it.

        The first period holds wherever no other does. Intervals have one part, unless some
        straddle the edge of a window.
        """
        windows = [(n, one) for n, period in enumerate(periods) if n for one in period.windows]
        edges_s = [self.step_s]
        for _, window in windows:
            starts_s = int(np.gcd.reduce((self._wall(window).minute * 60).round().astype(int)))
            edges_s += [starts_s, minutes_of(window.start) * 60, minutes_of(window.end) * 60]
        part_s = int(np.gcd.reduce(edges_s))
        numbers = np.zeros((self.step_s // part_s, len(self)), np.int64)
        for part, row in enumerate(numbers):
            for number, window in windows:
                row[self.cover(window, part * part_s, part_s) > 0.5] = number
        return numbers

    def cycles(
        self, window: TariffWindow, length: BlockCycle | Literal["season"], as_billed: bool = False
    ) -> Cycles:
        """Calendar days, months or quarters, or years from the start of the window's season.

        A year that is `as_billed` starts with the first interval, as a contract's does.
        """
        wall = self._wall(window)
        dates = wall.dates.to_numpy("datetime64[D]")
        if length == "day":
            first, stop = dates, dates + 1
        elif length == "year" and as_billed:
            first = dates - np.arange(len(dates)) % _YEAR_DAYS
            stop = first + _YEAR_DAYS
        else:
            starts = window.season_starts if length in ("year", "season") else "01-01"
            month, day = (int(part) - 1 for part in starts.split("-"))
            months = (dates - day).astype("datetime64[M]")
            months -= (months.astype(int) - month) % _MONTHS[length]
            first, stop = (
                one.astype("datetime64[D]") + day for one in (months, months + _MONTHS[length])
            )
        return Cycles(*(one.astype(np.int64)[wall.day] for one in (dates, first, stop)))

    def _wall(self, window: TariffWindow, after_s: int = 0) -> WallTimes:
        clock = window.clock or self._clock
        if (clock, after_s) not in self._walls:
            days, seconds = np.divmod(self._seconds(clock, after_s), _DAY_S)
            dates = pd.to_datetime(np.arange(days.min(), days.max() + 1), unit="D")
            days_off = [day for year in set(dates.year) for day in self._place.days_off(year)]
            is_holiday = dates.isin(pd.to_datetime(days_off))
            wall = WallTimes(seconds / 60, days - days.min(), dates, is_holiday)
            self._walls[clock, after_s] = wall
        return self._walls[clock, after_s]

    def _seconds(self, clock: Timekeeping, after_s: int) -> Ints:
        """The clock's reading so long into each interval, in seconds since it showed 1970."""
        times = self.local.as_unit("s") + pd.Timedelta(seconds=after_s).as_unit("s")
        if clock == "local" or times.tz is None:
            return np.asarray(times.tz_localize(None).asi8)
        zone = MARKET_TZ if clock == "market" else times.tz
        # Daylight saving adds to the offset, in January or in July.
        offsets = (
            pd.Timestamp(datetime(times[0].year, month, 1), tz=zone).utcoffset() for month in (1, 7)
        )
        return np.asarray(times.asi8 + int(min(offsets).total_seconds()))
