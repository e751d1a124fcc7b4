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


def hours_of(rate: RateSet) -> tuple[Hours, ...]:
    return (*rate.time_of_use, *rate.time_variations)


def window_keys(hours: Hours, scope: Scope, holidays_apart: bool) -> dict[str, Any]:
    """The keys of a `TariffWindow`.

    Args:
        holidays_apart: some rate beside this one names public holidays, so a weekday's does not
            hold on them. A window of all seven days still does.
    """
    named = {day.upper() for day in hours.days}
    if unknown := named - {*(day.upper() for day in WEEK), HOLIDAYS, _BUSINESS_DAYS}:
        raise ValueError(
            f"{min(unknown)!r} is not a day; the standard has MON to SUN and {HOLIDAYS}"
        )
    days = tuple(
        day
        for day in WEEK
        if not named
        or day.upper() in named
        or (_BUSINESS_DAYS in named and day not in ("sat", "sun"))
    )
    on_holidays = "as-usual"
    if HOLIDAYS in named:
        on_holidays = "open"
    elif holidays_apart and len(days) < len(WEEK):
        on_holidays = "as-sunday"
    start, end = _minutes(hours.start_time), _minutes(hours.end_time)
    # 19:59 means up to 20:00, and a start at 07:01 follows an end at 07:00.
    start, end = (start - (start % 5 == 1)) % DAY_MINUTES, (end + (end % 5 == 4)) % DAY_MINUTES
    if start == end:
        start = end = 0
    times = {"start": _clock(start), "end": _clock(end or DAY_MINUTES)}
    in_market_time = {"clock": "market"} if "+" in hours.start_time else {}
    return {**scope, **times, **in_market_time, "days": days, "on_holidays": on_holidays}


def period_of(
    rate: RateSet, scope: Scope, holidays_apart: bool, beyond: float | None = None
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
    first, *others = (
        window_keys(one, scope, holidays_apart) for one in hours_of(rate) or [Hours()]
    )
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
