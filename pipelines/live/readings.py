"""A community's live readings, from a table or a broker. A bad one silences only its home."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import cache
from math import isfinite
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.real_time import MEASURED
from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.files.decoding import open_sheet
from feeders.files.sources import open_file
from feeders.messages import show_count
from feeders.options import ReadOptions

COLUMNS = ("home", "time", *MEASURED)
_TOLERANCE = 0.02  # a battery that has just been calibrated can report a little beyond its range
_MOST_KW = 10_000


class HomeReading(NamedTuple):
    """A reading as it came, not yet checked.

    Attributes:
        place: where it came from, for messages.
        fault: why it could not be read at all.
    """

    place: str
    home: str = ""
    time: str | pd.Timestamp = ""
    load_kw: object = None
    pv_kw: object = None
    energy_kwh: object = None
    fault: str = ""


def read_readings(path: Path) -> Iterator[HomeReading]:
    """The rows of a table with a row for each home."""
    if not path.is_file() or (source := next(open_file(path), None)) is None:
        raise InputError(f"{path}: no such file")
    sheet = open_sheet(source, ReadOptions(), [])
    rows = sheet.rows()
    header = [cell.lower() for _, cells in [next(rows, (0, []))] for cell in cells]
    if missing := [name for name in COLUMNS if name not in header]:
        raise InputError(f"{path}: the first row lacks the columns {', '.join(missing)}")
    for line, cells in rows:
        place = f"{path}, line {line}"
        if len(cells) < len(header):
            yield HomeReading(place, fault="the row is cut short")
            continue
        home, time, *numbers = (cells[header.index(name)] for name in COLUMNS)
        load_kw, pv_kw, energy_kwh = (
            cell if sheet.separator == "," else cell.replace(",", ".") for cell in numbers
        )
        yield HomeReading(place, home, time, load_kw, pv_kw, energy_kwh)


def fresh_readings(
    readings: Iterable[HomeReading], commitment: Commitment, now: pd.Timestamp, stale: timedelta
) -> tuple[pd.DataFrame, list[str]]:
    """Each home's latest sound reading, unless it is stale; and what was wrong."""
    capacities_kwh = dict(zip(commitment.homes, commitment.fleet.capacity_kwh, strict=True))
    time_of, faults = cache(parse_time), []  # most homes report at the same few times
    times: dict[str, pd.Timestamp] = {}
    latest: dict[str, list[float]] = {}
    for reading in readings:
        home, time = reading.home, reading.time
        try:
            if reading.fault or home not in capacities_kwh:
                raise InputError(reading.fault or f"the community has no home {home[:60]!r}")
            values = _values(reading, capacities_kwh[home])
            time = time_of(time[:60]) if isinstance(time, str) else time
        except InputError as error:
            faults.append(f"{reading.place}: {error}")
            continue
        if abs(now - time) <= stale and time >= times.get(home, time):
            times[home], latest[home] = time, values
    if len(faults) > 1:
        faults = [faults[0], f"{show_count(len(faults) - 1, 'more reading')} cannot be used"]
    return pd.DataFrame(list(latest.values()), list(latest), MEASURED, float), faults


def _values(reading: HomeReading, capacity_kwh: float) -> list[float]:
    load_kw, pv_kw, energy_kwh = values = [_number(getattr(reading, name)) for name in MEASURED]
    if abs(energy_kwh - capacity_kwh / 2) > (0.5 + _TOLERANCE) * capacity_kwh:
        raise InputError(f"energy_kwh is {energy_kwh:g}, outside 0 to {capacity_kwh:g}")
    if max(abs(load_kw), abs(pv_kw)) > _MOST_KW:
        raise InputError(f"load_kw or pv_kw is over {_MOST_KW:,}")
    return values


def _number(value: object) -> float:
    try:
        if isfinite(number := float(str(value))):
            return number
    except ValueError:
        pass
    raise InputError(f"{', '.join(MEASURED)} must be numbers")
