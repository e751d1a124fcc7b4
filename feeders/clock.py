"""Market time, and times and durations as users write them."""

import re
from datetime import datetime, timedelta, timezone

import pandas as pd

from feeders.errors import InputError

MARKET_OFFSET = 36_000  # seconds ahead of UTC
MARKET_TZ = timezone(timedelta(hours=10))
"""The NEM runs on UTC+10 all year, in every region."""

Duration = str | timedelta
Time = str | datetime

_UNIT_SECONDS = {"d": 86_400, "h": 3_600, "min": 60, "s": 1}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*(d|h|min|s)", re.IGNORECASE)
_LONGEST = timedelta(days=36_500)


def parse_duration(duration: Duration) -> pd.Timedelta:
    """A positive length of time from `5min`, `24h`, `7d`, `30s` or a timedelta."""
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif match := _DURATION.fullmatch(str(duration).strip()):
        seconds = float(match[1]) * _UNIT_SECONDS[match[2].lower()]
    else:
        raise InputError(f"{duration!r} is not a duration; write it as 5min, 24h or 7d")
    if not 1 <= seconds <= _LONGEST.total_seconds():
        raise InputError(f"a duration must be between 1 second and 100 years, not {duration}")
    return pd.Timedelta(seconds=round(seconds))


def format_duration(duration: timedelta) -> str:
    """The spelling that `parse_duration` reads back: `5min`, `24h`, `7d`."""
    seconds = round(duration.total_seconds())
    unit = next(
        unit
        for unit, size in _UNIT_SECONDS.items()
        if seconds % size == 0 and (unit != "d" or seconds > 2 * size)
    )
    return f"{seconds // _UNIT_SECONDS[unit]}{unit}"


def format_amount(duration: timedelta) -> str:
    """How much data there is, for a message: `none`, `95min`, `24.9h`, `4.1d`; never rounded up."""
    seconds = round(duration.total_seconds())
    for unit in ("d", "h"):
        if seconds > 2 * _UNIT_SECONDS[unit]:
            return f"{10 * seconds // _UNIT_SECONDS[unit] / 10:g}{unit}"
    return format_duration(duration) if seconds > 0 else "none"


def parse_time(time: Time) -> pd.Timestamp:
    """An instant in market time. Text is ISO 8601; without an offset it is market time."""
    try:
        stamp = pd.Timestamp(
            datetime.fromisoformat(time.strip()) if isinstance(time, str) else time
        )
        stamp = stamp.as_unit("ns")
    except ValueError:
        raise InputError(
            f"{time!r} is not a time; write it as 2025-03-01 or 2025-03-01T14:30"
        ) from None
    return stamp.tz_localize(MARKET_TZ) if stamp.tzinfo is None else stamp.tz_convert(MARKET_TZ)


def count_steps(duration: Duration, step: timedelta, what: str) -> int:
    """How many intervals make up `duration`; `what` names it if it is not a whole number."""
    length = parse_duration(duration)
    count, rest = divmod(length, pd.Timedelta(step))
    if rest:
        raise InputError(
            f"{what} ({format_duration(length)}) must be a multiple of the data's step "
            f"({format_duration(step)})"
        )
    return int(count)
