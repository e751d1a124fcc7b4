"""Local time, public holidays and clear-sky sunlight for a run of intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from forecasting.place import Place

# Both are worked out in cached blocks of intervals, since a backtest asks at every origin.
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Calendar:
    """One value for each interval, all on the local wall clock."""

    hour: Floats
    weekday: Floats
    holiday: Floats
    day_of_year: Floats
    utc_offset_hours: Floats

    @cached_property
    def day_type(self) -> NDArray[np.int8]:
        """0 on a working day, 1 on Saturday, 2 on Sunday or a public holiday."""
        return np.where(self.holiday > 0, 2, np.maximum(self.weekday - 4, 0)).astype(np.int8)


def calendar(place: Place, start: pd.Timestamp, step: pd.Timedelta, count: int) -> Calendar:
    """The calendar of `count` intervals from `start`."""
    return Calendar(*_from_blocks(_calendar_block, place, start, step, count))


def clear_sky(place: Place, start: pd.Timestamp, step: pd.Timedelta, count: int) -> Floats:
    """Global horizontal irradiance under a clear sky, in W/m2, by pvlib's Ineichen model."""
    return np.asarray(_from_blocks(_clear_sky_block, place, start, step, count)[0])


def _from_blocks(
    block: Callable[[Place, int, int], Floats],
    place: Place,
    start: pd.Timestamp,
    step: pd.Timedelta,
    count: int,
) -> Floats:
    skip = start.value // step.value % _BLOCK
    starts_ns = (start.value + (at - skip) * step.value for at in range(0, skip + count, _BLOCK))
    joined = np.hstack([block(place, start_ns, step.value) for start_ns in starts_ns])
    return joined[:, skip : skip + count]


def _times(start_ns: int, step_ns: int) -> pd.DatetimeIndex:
    return pd.to_datetime(start_ns + step_ns * np.arange(_BLOCK), unit="ns", utc=True)


@lru_cache(maxsize=512)
def _calendar_block(place: Place, start_ns: int, step_ns: int) -> Floats:
    times = _times(start_ns, step_ns)
    wall = times.tz_convert(place.timezone or MARKET_TZ).tz_localize(None)
    days_off = [day for year in set(wall.year) for day in place.days_off(year)]
    return np.array(
        [
            wall.hour + wall.minute / 60,
            wall.day_of_week,
            np.isin(wall.to_numpy("datetime64[D]"), np.array(days_off, "datetime64[D]")),
            wall.day_of_year,
            (wall - times.tz_localize(None)) / pd.Timedelta(hours=1),
        ],
        dtype=float,
    )


@lru_cache(maxsize=512)
def _clear_sky_block(place: Place, start_ns: int, step_ns: int) -> Floats:
    from pvlib.location import Location

    site = Location(place.latitude, place.longitude, altitude=0)
    samples = max(2, step_ns // pd.Timedelta(hours=1).value)
    offsets_ns = (step_ns * (2 * sample + 1) // (2 * samples) for sample in range(samples))
    skies = [site.get_clearsky(_times(start_ns + offset, step_ns))["ghi"] for offset in offsets_ns]
    return np.asarray(np.mean(skies, axis=0, keepdims=True))
