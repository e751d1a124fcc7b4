"""Weather forecasts as Open-Meteo gives them, in its JSON or under its names in a table."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feeders.arrays import Ints
from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.series.track import DAY, Found, Track, epoch
from feeders.series.weather_names import PLACE_MARK, WEATHER

LONGEST_RUN_DAYS = 16

_BLOCKS = {"hourly": 3_600, "minutely_15": 900}
_VARIABLES = "|".join(sorted(WEATHER, key=len, reverse=True))
_KEY = re.compile(rf"(?P<variable>{_VARIABLES})(?:_previous_day(?P<days>\d))?(?:_(?P<model>\w+))?")
# The factor and offset from each other unit that Open-Meteo offers.
_CONVERSIONS = {
    ("°F", "°C"): (5 / 9, -160 / 9),
    ("m/s", "km/h"): (3.6, 0.0),
    ("mp/h", "km/h"): (1.609344, 0.0),
    ("mph", "km/h"): (1.609344, 0.0),
    ("kn", "km/h"): (1.852, 0.0),
    ("inch", "mm"): (25.4, 0.0),
}


def is_open_meteo(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    return isinstance(first, dict) and "latitude" in first and not _BLOCKS.keys().isdisjoint(first)


def read_open_meteo(
    document: Any,
    source: str,
    found: Found,
    issued: pd.Timestamp | None = None,
    delay: pd.Timedelta | None = None,
) -> None:
    """Read a response for one place or several.

    A response does not say when it was issued: give `issued`, or a key of that name in it.
    A variable that ends in `_previous_dayN` is dated N days before its time, plus `delay`.
    """
    for response in document if isinstance(document, list) else [document]:
        try:
            when = response.get("issued", issued)
            for block in filter(response.get, _BLOCKS):
                _read_block(response, block, source, found, when, delay or pd.Timedelta(0))
                break  # in Australia, quarter hours are only interpolated from the hours
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"{source}: not a whole Open-Meteo response ({error!r})") from None


def _read_block(
    response: Mapping[str, Any],
    block: str,
    source: str,
    found: Found,
    issued: Any,
    delay: pd.Timedelta,
) -> None:
    columns, units = dict(response[block]), response.get(f"{block}_units", {})
    times = _instants(columns.pop("time"), int(response.get("utc_offset_seconds", 0)))
    keys = {key: match for key in columns if (match := _KEY.fullmatch(key))}
    if others := [key for key in columns if key not in keys]:
        found.notes.append(f"{source}: these variables are not used: {show_names(others)}")
    if not len(times):
        return
    place = f"{response['latitude']:.1f},{response['longitude']:.1f}"
    has_earlier = any(match["days"] for match in keys.values())
    for key, match in keys.items():
        if len(values := np.array(columns[key], float)) != len(times):
            raise InputError(f"{key} has {len(values):,} values for {len(times):,} times")
        if days := int(match["days"] or 0):
            dated = times - days * DAY + int(delay.total_seconds())
        elif issued is not None:
            dated = np.full(len(times), int(parse_time(issued).timestamp()))
        else:
            dated = _assumed_issue(times, has_earlier, source, found.notes)
        seconds = np.full(len(times), _BLOCKS[block])
        track = Track("", "", times, seconds, values, issued=dated, source=source)
        where = f"{place} {match['model'] or ''}".strip()
        found.tracks.append(as_weather(track, match["variable"], units.get(key, ""), where))


def _instants(times: list[Any], offset_seconds: int) -> Ints:
    if not times or not isinstance(times[0], str):
        return np.array(times, np.int64)
    stamps = pd.to_datetime(times, format="ISO8601")
    if stamps.hasnans:
        raise InputError("one of its times is empty")
    return epoch(stamps) - (0 if stamps.tz else offset_seconds)


def _assumed_issue(times: Ints, has_earlier: bool, source: str, notes: list[str]) -> Ints:
    if has_earlier:
        return times
    if times.max() - times.min() <= LONGEST_RUN_DAYS * DAY:
        notes.append(
            f"{source}: it has no issue time, so it counts as one run, issued at its first time; "
            'if it was fetched later, add that time to it as "issued"'
        )
        return np.full(len(times), times.min())
    notes.append(
        f"{source}: it joins many runs and has no issue times, so no value counts as known before "
        "its own time; ask Open-Meteo for previous runs, such as temperature_2m_previous_day1"
    )
    return times


def as_weather(track: Track, variable: str, unit: str, place: str = "") -> Track:
    """A track of one variable, whose `start` is still Open-Meteo's time, as a series of ours."""
    known = WEATHER[variable]
    factor, offset = _CONVERSIONS.get((unit, known.unit), (1.0, 0.0))
    spelled = unit.replace("^2", "²").replace("m2", "m²").replace("undefined", "")
    if (unit, known.unit) not in _CONVERSIONS and spelled not in ("", known.unit, known.unit[1:]):
        raise InputError(f"{variable} is in {unit}, which cannot be turned into {known.unit}")
    return replace(
        track,
        name=f"{variable}{PLACE_MARK}{place}" if place else variable,
        unit=known.unit,
        start=track.start if known.is_instant else track.start - track.seconds,
        value=track.value * factor + offset,
        aliases=(variable,),
    )
