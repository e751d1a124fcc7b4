"""A plan's rates and hours as periods, whichever way its retailer spells them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dispatch.model.tariffs.calendar import TariffCalendar
from dispatch.model.tariffs.cdr.schema import Hours, RateSet
from dispatch.model.tariffs.charges import Block, BlockCycle, Period
from dispatch.model.tariffs.windows import DAY_MINUTES, WEEK, TariffWindow
from feeders.arrays import Flags
from feeders.clock import MARKET_TZ

HOLIDAYS = "PUBLIC_HOLIDAYS"
_BUSINESS_DAYS = "BUSINESS_DAYS"
_CYCLES: dict[str, BlockCycle] = {
    "P1D": "day",
    "P1M": "month",
    "P3M": "quarter",
    "P12M": "year",
    "P1Y": "year",
}
_DAYS_IN = {"D": 1, "W": 7, "M": 365 / 12, "Y": 365}
_TIME = re.compile(r"T?(\d{1,2}):?([0-5]\d)(?::?\d\d(?:\.\d+)?)?(\+10(?::?00)?)?")
_LEAP_YEAR = pd.date_range("2024", "2025", freq="15min", inclusive="left", tz=MARKET_TZ)

Scope = dict[str, Any]
"""The keys of a window that hold for a whole tariff period: its season and its clock."""


def names_holidays(hours: Sequence[Hours]) -> bool:
    return any(day.upper() in (HOLIDAYS, _BUSINESS_DAYS) for one in hours for day in one.days)


def window_keys(hours: Hours, scope: Scope, siblings: Sequence[Hours]) -> dict[str, Any]:
    """The keys of a `TariffWindow`. `siblings` are the hours of all rates that share its day."""
    start, end = _start_and_end(hours)
    keys = {"start": _clock(start), "end": _clock(end or DAY_MINUTES), "days": _days(hours)}
    in_market_time = {"clock": "market"} if "+" in hours.start_time else {}
    return {**scope, **keys, **in_market_time, "on_holidays": _on_holidays(hours, siblings)}


def period_of(
    rate: RateSet, scope: Scope, siblings: Sequence[Hours], beyond: float | None = None
) -> Period:
    """A rate as a period.

    Args:
        beyond: the price past a last step that has a volume; by default that step's own.
    """
    if units := {one.measure_unit.upper() for one in rate.rates} - {"KWH"}:
        raise ValueError(
            f"{name_of(rate)} is priced by the {min(units)}, and only kWh can be billed"
        )
    if not rate.rates and rate.amount is None:
        raise ValueError(f"{name_of(rate)} has no rates")
    blocks, price = [], rate.amount
    for step in rate.rates:
        price = step.unit_price
        if not step.volume:
            break
        blocks.append(Block(kwh=step.volume * _volume_scale(rate.period), price_per_kwh=price))
        price = price if beyond is None else beyond
    first, *others = (window_keys(one, scope, siblings) for one in rate.hours or [Hours()])
    return Period(
        **first,
        also=tuple(TariffWindow(**one) for one in others),
        price_per_kwh=price or 0.0,
        blocks=tuple(blocks),
        blocks_per=_CYCLES.get(rate.period, "month"),
        name=name_of(rate),
    )


def name_of(rate: RateSet) -> str:
    return rate.type.replace("_", "-").capitalize() or rate.display_name or "Single rate"


def coverage(period: Period) -> Flags:
    """Which quarter hours of a leap year it holds in, clocks and public holidays aside."""
    return np.asarray(np.any([_CALENDAR.cover(one) > 0.5 for one in period.windows], axis=0))


def first_of(quarter_hours: Flags) -> str:
    """The first of some of that year's quarter hours, in words."""
    return f"{_LEAP_YEAR[quarter_hours.argmax()]:%H:%M on a %A in %B}"


def _days(hours: Hours) -> tuple[str, ...]:
    named = {day.upper() for day in hours.days}
    if unknown := named - {*(day.upper() for day in WEEK), HOLIDAYS, _BUSINESS_DAYS}:
        raise ValueError(f"{min(unknown)!r} is not a day such as MON or {HOLIDAYS}")
    if _BUSINESS_DAYS in named:
        named |= {"MON", "TUE", "WED", "THU", "FRI"}
    return tuple(day for day in WEEK if day.upper() in named or not named)


def _on_holidays(hours: Hours, siblings: Sequence[Hours]) -> str:
    """Windows that name public holidays hold on them, and Sunday's fill any hours left."""
    if not names_holidays(siblings):
        return "as-usual"
    holiday_hours = [one for one in siblings if HOLIDAYS in map(str.upper, one.days)]
    if hours in holiday_hours:
        return "open"
    taken = set[int]().union(*map(_minutes_within, holiday_hours))
    return "closed" if _minutes_within(hours) <= taken else "as-sunday"


def _minutes_within(hours: Hours) -> set[int]:
    start, end = _start_and_end(hours)
    return {one % DAY_MINUTES for one in range(start, end + DAY_MINUTES * (end <= start))}


def _start_and_end(hours: Hours) -> tuple[int, int]:
    """In minutes. 19:59 means up to 20:00, and a start at 07:01 follows an end at 07:00."""
    start, end = _minutes(hours.start_time), _minutes(hours.end_time)
    start, end = (start - (start % 5 == 1)) % DAY_MINUTES, (end + (end % 5 == 4)) % DAY_MINUTES
    return (0, 0) if start == end else (start, end)


def _minutes(time: str) -> int:
    match = _TIME.fullmatch(time.strip())
    if not match or int(match[1]) * 60 + int(match[2]) > DAY_MINUTES:
        raise ValueError(f"{time!r} is not a time of day such as 14:00")
    return int(match[1]) * 60 + int(match[2])


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _volume_scale(period: str) -> float:
    """A cycle that no calendar has, such as 91 days, becomes a month of the same daily volume."""
    if period in _CYCLES:
        return 1.0
    if not (match := re.fullmatch(r"P([1-9]\d{0,3})([DWMY])", period)):
        raise ValueError(f"{period!r} is not a period such as P1D or P3M")
    return _DAYS_IN["M"] / (int(match[1]) * _DAYS_IN[match[2]])


_CALENDAR = TariffCalendar(_LEAP_YEAR, pd.Timedelta(minutes=15), "market", None)
