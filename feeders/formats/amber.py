"""Amber Electric's JSON of prices and of usage."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.formats.headings import words_of
from feeders.formats.layouts import AMBER_CHANNELS
from feeders.series.track import CONTROLLED_CIRCUIT, Found, Track
from feeders.units import CONTROLLED_LOAD, RETAIL_PRICES, STANDARD_UNITS

_PER_MWH = 10  # dollars a MWh in a cent a kWh


class _Key(NamedTuple):
    name: str
    is_forecast: bool
    channel: str = ""


class _Interval(NamedTuple):
    start: int
    seconds: int
    value: float


def is_amber(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return isinstance(first, dict) and "channelType" in first and "duration" in first


def read_amber(rows: list[Any], source: str, found: Found) -> None:
    """Read the spot price, each channel's price, and any usage.

    Forecasts, and a current price that is still an estimate, are dated at the start of the
    current interval; without one, at the start of the first forecast.
    """
    series: dict[_Key, list[_Interval]] = defaultdict(list)
    currents = []
    for number, row in enumerate(rows, start=1):
        try:
            seconds = 60 * int(row["duration"])
            if not 0 < seconds <= 3_600:
                raise ValueError(f"a duration of {row['duration']} minutes")
            # `startTime` is a second late.
            start = round(parse_time(row.get("endTime") or row["nemTime"]).timestamp()) - seconds
            for key, value in _values(row, seconds):
                series[key].append(_Interval(start, seconds, value))
            currents += [start] if row.get("type") == "CurrentInterval" else []
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{source}, item {number}: not an interval of Amber's: {cause}"
            ) from None
    ahead = [each.start for key, held in series.items() if key.is_forecast for each in held]
    issued = max(currents) if currents else min(ahead, default=0)
    found.tracks += [_track(key, held, issued, source) for key, held in series.items()]
    if any(key.name == "price" for key in series):
        found.notes.append(f"{source}: Amber's spot price includes GST, unlike AEMO's")


def _values(row: Mapping[str, Any], seconds: int) -> Iterator[tuple[_Key, float]]:
    kind, words = row.get("type"), words_of(row["channelType"])
    is_forecast = kind == "ForecastInterval" or (
        kind == "CurrentInterval" and bool(row.get("estimate", True))
    )
    if row.get("spotPerKwh") is not None:
        yield _Key("price", is_forecast), _PER_MWH * float(row["spotPerKwh"])
    channel = next((v for k, v in AMBER_CHANNELS.items() if re.fullmatch(k, words)), None)
    if channel is None:
        return
    predicted = (row.get("advancedPrice") or {}).get("predicted") if is_forecast else None
    if (cents := row.get("perKwh") if predicted is None else predicted) is not None:
        sign = -1 if channel == "export" else 1  # Amber's feed-in pays the home when negative
        yield _Key(RETAIL_PRICES[channel], is_forecast), sign * _PER_MWH * float(cents)
    if row.get("kwh") is not None:
        name = str(row.get("channelIdentifier") or row["channelType"])
        yield _Key(name, False, channel), abs(float(row["kwh"])) * 3_600 / seconds


def _track(key: _Key, intervals: list[_Interval], issued: int, source: str) -> Track:
    start, seconds, value = map(np.array, zip(*intervals, strict=True))
    is_controlled, is_spot = key.channel == CONTROLLED_LOAD, key.name == "price"
    return Track(
        key.name,
        STANDARD_UNITS[key.channel or key.name],
        start,
        seconds,
        value,
        issued=np.full(len(start), issued) if key.is_forecast else None,
        aliases=("spotPerKwh",) * is_spot + (CONTROLLED_CIRCUIT,) * is_controlled,
        part_of="import" if is_controlled else key.channel,
        source=source,
        gives_way=is_spot,
    )
