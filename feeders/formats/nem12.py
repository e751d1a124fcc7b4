"""NEM12 meter files: a `200` row opens a channel, and each `300` row is one of its days.

nemreader, which the tests hold this reader to, makes an object of every reading, names no line in
its errors, and does not take a file that a spreadsheet has saved with other separators or dates.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from feeders.errors import InputError
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Row, Sheet, Table
from feeders.files.sources import NotData
from feeders.files.spelling import is_date, is_number
from feeders.files.times import read_times
from feeders.messages import show_count
from feeders.options import ReadOptions
from feeders.series.track import DAY, Found, Track
from feeders.units import known_unit, quantity, scale, to_power

_QUALITY = re.compile(r"[AEFNSV](?:\d\d)?", re.IGNORECASE)
_RECORDS = {"100", "200", "250", "300", "400", "500", "550", "900"}
_DIRECTIONS = {"E": "import", "B": "export"}


@dataclass
class _Day:
    line: int
    date: str
    cells: list[str]
    updated: int
    estimated: int


@dataclass
class _Channel:
    nmi: str
    suffix: str
    unit: str
    minutes: int
    days: list[_Day] = field(default_factory=list)


def is_nem12(sheet: Sheet) -> bool:
    kinds = [(_record(row), "".join(row.cells[1:2]).upper()) for row in sheet.head[:20]]
    return any(kind in (("100", "NEM12"), ("100", "NEM13")) for kind in kinds) or any(
        _record(row) == "200" and _record(after) == "300" and len(after.cells) > 24
        for row, after in zip(sheet.head[:20], sheet.head[1:], strict=False)
    )


def read_nem12(sheet: Sheet, options: ReadOptions, found: Found) -> None:
    """Read each channel under its suffix; E channels make up `import`, and B channels `export`."""
    channels = [channel for channel in _channels(sheet, found.notes) if channel.days]
    if not channels:
        raise NotData(f"{sheet.name}: a NEM12 file with no 300 row of readings")
    days = [day for channel in channels for day in channel.days]
    lines, counts = np.array([day.line for day in days]), np.array([len(d.cells) for d in days])
    dates = Table(
        sheet.name, ["the date"], [pa.array([day.date for day in days])], lines, day_first=True
    )
    cells = pa.array([cell for day in days for cell in day.cells], pa.string())
    readings = Table(sheet.name, ["the readings"], [cells], np.repeat(lines, counts))
    midnights = read_times(dates, 0, options, found.notes).in_market_time()
    values = read_numbers(readings, [0], options.decimal)[0].values
    first_day = first_value = 0
    for channel in channels:
        seconds, count = 60 * channel.minutes, len(channel.days)
        start = (midnights[first_day:][:count, None] + np.arange(0, DAY, seconds)).ravel()
        unit, value = to_power(channel.unit, values[first_value:][: len(start)], seconds)
        if quantity(unit) == "power":
            unit, value = "kW", value * scale(unit, "kW", sheet.name)
        found.tracks.append(
            Track(
                channel.suffix,
                unit,
                start,
                np.full(len(start), seconds),
                value,
                site=channel.nmi,
                rank=np.repeat([day.updated for day in channel.days], DAY // seconds),
                part_of=_DIRECTIONS.get(channel.suffix[:1], "") if unit == "kW" else "",
                source=sheet.name,
            )
        )
        first_day, first_value = first_day + count, first_value + len(start)
    if estimated := sum(day.estimated for day in days):
        found.notes.append(
            f"{sheet.name}: {show_count(estimated, 'reading')} estimated or substituted by the "
            "meter data provider"
        )


def _record(row: Row) -> str:
    return row.cells[0].removesuffix(".0")


def _channels(sheet: Sheet, notes: list[str]) -> list[_Channel]:
    channels: list[_Channel] = []
    for row in _unwrapped(sheet):
        record, place = _record(row), f"{sheet.name}, line {row.line}"
        if record == "250":
            raise NotData(f"{place}: NEM13 holds totals between meter reads; ask for NEM12 data")
        if record == "200":
            channels.append(_channel(row.cells, place))
        elif record == "300" and channels:
            channels[-1].days.append(_day(row, channels[-1].minutes, place))
        elif record == "400" and channels and channels[-1].days:
            _apply_event(row.cells, channels[-1].days[-1], place)
        elif record in ("300", "400"):
            raise InputError(f"{place}: a {record} row with no {int(record) - 100} row above it")
        elif record not in _RECORDS and channels:
            if record[:1].isdigit() or any(map(is_date, row.cells[1:2])):
                raise InputError(f"{place}: {record[:20]!r} is not a NEM12 record type")
            notes.append(f"{place}: not a NEM12 record, so it is left out")
    return channels


def _unwrapped(sheet: Sheet) -> Iterator[Row]:
    """The rows, with a day that an editor broke after a comma put together again."""
    held = None
    for row in sheet.rows():
        if held and _record(held) == "300" and not held.cells[-1] and _continues(held, row):
            held = Row(held.line, held.cells[:-1] + row.cells)
            continue
        if held:
            yield held
        held = row
    if held:
        yield held


def _continues(day: Row, row: Row) -> bool:
    return _record(row) not in _RECORDS and is_number(row.cells[0]) and _flag_at(day.cells) is None


def _flag_at(cells: list[str]) -> int | None:
    """Where the readings end: the first cell after the date that is a quality flag."""
    flags = (i for i, cell in enumerate(cells) if cell[:1].isalpha() and _QUALITY.fullmatch(cell))
    return next((i for i in flags if i > 1), None)


def _channel(cells: list[str], place: str) -> _Channel:
    cells = cells + [""] * 9
    minutes = cells[8].removesuffix(".0")
    if not re.fullmatch("[0-9]{1,4}", minutes) or not int(minutes) or 1_440 % int(minutes):
        raise InputError(
            f"{place}: the interval length, field 9, must be minutes that divide a day, "
            f"not {cells[8][:20]!r}"
        )
    suffix = cells[4].upper() or cells[3].upper()
    if not suffix:
        raise InputError(f"{place}: the channel's suffix, field 5, is empty")
    unit = known_unit(cells[7]) or cells[7]
    if suffix[0] in _DIRECTIONS and not known_unit(unit):
        raise InputError(f"{place}: the unit of {suffix}, field 8, is {unit[:20]!r}, not kWh or Wh")
    return _Channel(cells[1], suffix, unit, int(minutes))


def _day(row: Row, minutes: int, place: str) -> _Day:
    cells, promised = row.cells, 1_440 // minutes
    if (end := _flag_at(cells)) is None:
        end = max(i for i, cell in enumerate(cells) if cell) + 1
    if end - 2 != promised:
        raise InputError(
            f"{place}: the header promises {promised} readings a day, this row has "
            f"{max(end - 2, 0)}"
        )
    flag, _, _, updated, *_ = [*cells[end:], "", "", "", ""]
    revision = int(updated.ljust(14, "0")) if re.fullmatch("[0-9]{8,14}", updated) else 0
    day = _Day(row.line, cells[1], cells[2:end], revision, estimated=0)
    _apply_flag(flag, day, 1, promised)
    return day


def _apply_event(cells: list[str], day: _Day, place: str) -> None:
    first, last, flag = [*cells, "", "", ""][1:4]
    span = [int(cell) for cell in (first, last) if re.fullmatch("[0-9]{1,4}", cell)]
    if len(span) < 2 or not 1 <= span[0] <= span[1] <= len(day.cells):
        raise InputError(
            f"{place}: intervals {first[:9]!r} to {last[:9]!r} are not among the day's "
            f"{len(day.cells)}"
        )
    _apply_flag(flag, day, *span)


def _apply_flag(flag: str, day: _Day, first: int, last: int) -> None:
    if flag[:1].upper() == "N":  # null data is written as zeros, which are not readings
        day.cells[first - 1 : last] = [""] * (last - first + 1)
    elif flag[:1].upper() in ("E", "F", "S"):
        day.estimated += last - first + 1
