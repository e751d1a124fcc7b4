"""Windows of time: hours of the day, days of the week, seasons and public holidays."""

from __future__ import annotations

import re
from calendar import month_abbr
from contextlib import suppress
from datetime import date, tzinfo
from typing import Annotated, Literal, Self, get_args

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from dispatch.model.parameters import Parameters
from feeders.arrays import Flags, Floats

DAY_MINUTES = 1440
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK: tuple[Weekday, ...] = get_args(Weekday)
Timekeeping = Literal["local", "standard", "market"]
"""The wall clock, the wall clock without daylight saving, or UTC+10."""
_DAYS = {"all": WEEK, "weekdays": ("mon", "tue", "wed", "thu", "fri"), "weekends": ("sat", "sun")}
_ALL_YEAR = tuple(range(1, 13))
_TARIFF_YEAR_STARTS = "07-01"


def minutes_of(clock: str) -> int:
    """The minutes from midnight to a time of day."""
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", clock)
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > DAY_MINUTES:
        raise ValueError(f"{clock!r} is not a time of day; write it as 07:00 or 21:30")
    return minutes


def _checked_clock(clock: str) -> str:
    minutes_of(clock)
    return clock


def _checked_date(month_day: str) -> str:
    with suppress(ValueError):
        return f"{date.fromisoformat(f'2024-{month_day}'):%m-%d}"
    raise ValueError(f"{month_day!r} is not a day of the year; write 1 November as 11-01")


Clock = Annotated[str, AfterValidator(_checked_clock)]
MonthDay = Annotated[str, AfterValidator(_checked_date)]


def instants(dates: pd.DatetimeIndex, clock: str, zone: str | tzinfo | None) -> Floats:
    """A time of day on each date, in seconds since 1970.

    A time that the clock skips is the end of the skip; one that it repeats is the first of the two.
    """
    wall = dates.as_unit("ns") + pd.Timedelta(minutes=minutes_of(clock))
    return np.asarray(wall.tz_localize(zone, np.ones(len(wall), bool), "shift_forward").asi8 / 1e9)


class Window(Parameters):
    """Hours of the local day; they may run over midnight."""

    start: Clock = "00:00"
    """When it opens."""
    end: Clock = "24:00"
    """When it closes. An interval that starts then is outside it."""
    days: Literal["all", "weekdays", "weekends"] | tuple[Weekday, ...] = "all"
    """The days on which it holds: one of these words, or a list such as `[mon, sat]`."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = _ALL_YEAR
    """The months in which it holds."""

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if minutes_of(self.start) == minutes_of(self.end):
            raise ValueError("start equals end; the whole day is 00:00 to 24:00")
        return self

    @property
    def weekdays(self) -> tuple[str, ...]:
        """`days`, spelled out."""
        return _DAYS[self.days] if isinstance(self.days, str) else self.days

    @property
    def span_minutes(self) -> int:
        return (minutes_of(self.end) - minutes_of(self.start)) % DAY_MINUTES or DAY_MINUTES

    def cover(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Floats:
        """The share of each interval that lies in the window; `local` is on the wall clock."""
        minute = np.asarray(local.hour * 60 + local.minute + local.second / 60)
        return np.asarray(self.on_dates(local) * self.in_hours(minute, step.total_seconds() / 60))

    def in_hours(self, minute: Floats, length: float) -> Floats:
        """The share within the hours of `length` minutes that start at each minute of the day."""
        since, span = minute - minutes_of(self.start), self.span_minutes

        def open_minutes(until: Floats) -> Floats:
            days, rest = np.divmod(until, DAY_MINUTES)
            return np.asarray(days * span + np.minimum(rest, span))

        return (open_minutes(since + length) - open_minutes(since)) / length

    def on_dates(self, dates: pd.DatetimeIndex) -> Flags:
        """Whether it holds on each date, public holidays aside."""
        numbers = [WEEK.index(day) for day in self.weekdays]
        return np.isin(dates.day_of_week, numbers) & self.in_season(dates)

    def in_season(self, dates: pd.DatetimeIndex) -> Flags:
        return np.isin(dates.month, self.months)

    def holds(self, clock: str) -> bool:
        """Whether a time of day lies within the hours."""
        return (minutes_of(clock) - minutes_of(self.start)) % DAY_MINUTES < self.span_minutes

    def openings(
        self, dates: pd.DatetimeIndex, zone: str | tzinfo | None, in_full: bool = False
    ) -> Floats:
        """When it opens on each date and next closes: a row of `instants`, or of NaN.

        With `in_full` it closes later by any time that the clock skips within it.
        """
        overnight = minutes_of(self.end) < minutes_of(self.start)
        opens = instants(dates, self.start, zone)
        closes = instants(dates + pd.Timedelta(days=int(overnight)), self.end, zone)
        if in_full:
            closes = np.maximum(closes, opens + 60 * self.span_minutes)
        return np.where(self.on_dates(dates)[:, None], np.column_stack([opens, closes]), np.nan)


class TariffWindow(Window):
    """When a charge applies. Hours after midnight belong to the date that they fall on."""

    season: tuple[MonthDay, MonthDay] | None = None
    """Its first and last day, such as `[11-01, 03-31]`, where whole `months` will not do."""
    clock: Timekeeping | None = None
    """Replaces the tariff's `clock` for this window."""
    on_holidays: Literal["as-sunday", "as-usual", "open", "closed"] = "as-sunday"
    """What it does on the tariff's `public_holidays`."""

    def in_season(self, dates: pd.DatetimeIndex) -> Flags:
        inside = super().in_season(dates)
        if self.season:
            first, last = (int(one.replace("-", "")) for one in self.season)
            inside &= (
                np.asarray(dates.month * 100 + dates.day - first) % 1e4 <= (last - first) % 1e4
            )
        return inside

    def on_calendar(self, dates: pd.DatetimeIndex, is_holiday: Flags) -> Flags:
        """Whether it holds on each date."""
        if self.on_holidays == "as-usual":
            return self.on_dates(dates)
        is_open = (
            "sun" in self.weekdays
            if self.on_holidays == "as-sunday"
            else self.on_holidays == "open"
        )
        return np.where(is_holiday, is_open & self.in_season(dates), self.on_dates(dates))

    @property
    def season_starts(self) -> str:
        """The first day of its season; for a window that holds all year, 1 July."""
        if self.season:
            first, _ = self.season
            return first
        firsts = [month for month in self.months if (month - 2) % 12 + 1 not in self.months]
        return f"{firsts[0]:02}-01" if firsts else _TARIFF_YEAR_STARTS

    @property
    def season_days(self) -> int:
        """How many days of a common year are in its season."""
        return max(int(self.in_season(pd.date_range("2025", periods=365)).sum()), 1)

    @property
    def in_words(self) -> str:
        """Such as `15:00 to 21:00, weekdays, 1 Nov to 31 Mar`."""
        words = [f"{self.start} to {self.end}"] if self.span_minutes < DAY_MINUTES else []
        if (days := set(self.weekdays)) != set(WEEK) and days:
            named = [name for name, week in _DAYS.items() if set(week) == days]
            words += named or [" ".join(day.title() for day in WEEK if day in days)]
        words += {"open": ["public holidays"], "closed": ["not public holidays"]}.get(
            self.on_holidays, []
        )
        if set(self.months) != set(_ALL_YEAR):
            words.append(" ".join(month_abbr[month] for month in self.months))
        if self.season and self.season_days < 365:
            edges = (date.fromisoformat(f"2024-{one}") for one in self.season)
            words.append(" to ".join(f"{one.day} {one:%b}" for one in edges))
        if self.clock and words:
            words.append(f"{self.clock} time")
        return ", ".join(words) or "all times"
