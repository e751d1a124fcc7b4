"""Finding the table in a sheet: below any title, and above any totals."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from feeders.errors import InputError
from feeders.files.sheet import Row, Sheet, Table
from feeders.files.sources import NotData
from feeders.files.spelling import is_date, is_number, tidy
from feeders.messages import show_count
from feeders.series.track import plain
from feeders.units import known_unit

_TIME_NAME = re.compile(
    r"date|(?<!life)time|^from\b|\b(?:day|ds|ts|period|interval|start|end|ending|last changed)\b"
)
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|average|mean|min|max)\b.{0,30}")
_DATE_FORMAT = re.compile(r"(?i)(dd|mm|yyyy)\W(dd|mm)\W(dd|yyyy)\b.*")
_COLUMN_TYPES = {"analog", "counter", "status"}
_NMI = re.compile(r"(?i)\bnmi\b")
_RANGE = r"^(.{8,30}?\d)(?: ?\(\w+\))? " "(?:-|\N{EN DASH}|to)" r" (\d.{7,})$"


def is_time_name(name: str) -> bool:
    return _TIME_NAME.search(plain(name).replace("_", " ")) is not None


def find_table(sheet: Sheet, notes: list[str], header: Row | None = None) -> Table:
    """The sheet's table. Its columns have empty names if it has no header."""
    header = header or _header(sheet.head)
    if header is None:
        below = [row for row in sheet.head if _has_data(row)] or sheet.head
        names = [""] * max(len(row.cells) for row in below)
    else:
        below = list(islice((row for row in sheet.rows() if row.line > header.line), 4))
        names = [tidy(cell) for cell in header.cells]
        while below[1:] and _names_types(below[0]) and not _has_data(below[0]):
            below.pop(0)
    day_first = any(_NMI.search(cell) for row in sheet.head[:20] for cell in row.cells[:20])
    units = {}
    if header and below[1:] and not _has_data(below[0]) and _has_data(below[1]):
        day_first |= below[0].cells[0].lower().lstrip("[(").startswith("dd")
        stated = (known_unit(tidy(cell).strip("()[]")) for cell in below.pop(0).cells)
        units = {column: unit for column, unit in enumerate(stated) if unit}
    table = sheet.table(names, below[0].line, notes) if below else None
    # Files joined end to end repeat their header.
    if table and header and names[1:] and (repeated := table.where(0, header.cells[0])).any():
        table = table.only(~(repeated & table.where(1, header.cells[1])))
    if not table:
        raise NotData(f"{sheet.name}: there is a header, but no row of data")
    return replace(table, units=units, separator=sheet.separator, day_first=day_first)


def without_totals(table: Table, time: int, notes: list[str]) -> Table:
    """The table without rows of totals, or remarks below it."""
    if all(is_date(table.cell(row, time)) for row in (0, len(table) - 1)):
        least, greatest = pc.min_max(table.columns[time]).as_py().values()
        if least[:1].isdigit() and greatest[:1].isdigit():  # so every cell starts with a digit
            return table
    cells, codes = table.distinct(time)
    drop = np.array([_SUMMARY.fullmatch(cell) is not None for cell in cells])[codes]
    for row in range(len(table) - 1, max(len(table) - 20, 0), -1):
        cell = table.cell(row, time)
        whole = [table.cell(row, column) for column in range(len(table.names))]
        remark = not any(map(is_number, whole)) and not cell[:1].isdigit()
        if is_date(cell) or not (drop[row] or remark or not cell):
            break
        drop[row] = True
    if drop.all():
        raise InputError(f"{table.source}: there are totals, but no row with a time")
    if drop.any():
        notes.append(
            f"{table.source}: {show_count(drop.sum(), 'row')} of totals or remarks left out, "
            f"from line {table.lines[drop][0]}"
        )
    return table.only(~drop)


def with_joined(table: Table, date: int, clock: int) -> Table:
    """The table with the times of day of one column added to the dates of another."""
    days = pc.replace_substring_regex(table.columns[date], r"[ T]0?0:00(:00(\.0+)?)?$", "")
    starts = pc.replace_substring_regex(
        table.columns[clock], r" ?(-|to) ?\d+:\d\d( ?[apAP].*)?$", ""
    )
    columns = list(table.columns)
    columns[date] = pc.utf8_trim_whitespace(pc.binary_join_element_wise(days, starts, " "))
    return replace(table, columns=columns)


def with_range_starts(table: Table) -> Table:
    """The table with each column of periods, `time - time`, cut to their starts."""
    columns = list(table.columns)
    for column, cells in enumerate(columns[:10]):
        if _is_range(table.cell(0, column)):
            columns[column] = pc.replace_substring_regex(cells, _RANGE, r"\1")
    return replace(table, columns=columns)


def _is_range(cell: str) -> bool:
    match = re.match(_RANGE, cell)
    return match is not None and is_date(match[1]) and is_date(match[2].partition(" (")[0])


def _is_time(cell: str) -> bool:
    return is_date(cell) or _is_range(cell)


def _names_types(row: Row) -> bool:
    """SMA's files give each column's type, and then its unit, under its name."""
    return 2 * sum(cell.lower() in _COLUMN_TYPES for cell in row.cells) >= _filled(row)


def _has_data(row: Row) -> bool:
    return any(is_number(cell) or _is_time(cell) for cell in row.cells)


def _header(head: list[Row]) -> Row | None:
    dates = [next((i for i, cell in enumerate(row.cells) if _is_time(cell)), None) for row in head]
    counted = Counter(column for column in dates if column is not None).most_common(1)
    if not counted or (counted[0][1] < 3 and len(head) > 4 * counted[0][1] + 8):
        return _header_without_dates(head)
    column = counted[0][0]
    dated = [i for i, found in enumerate(dates) if found == column]
    first = next((i for i in dated if any(map(is_number, head[i].cells))), dated[0])
    above = [
        row
        for row, found in zip(head[:first], dates, strict=False)
        if found is None and len(row.cells) > max(column, 1)
    ]
    if above[1:] and _DATE_FORMAT.fullmatch(above[-1].cells[column]):
        above = [row for row in above[:-1] if not _names_types(row)] or above
    named = [row for row in above if is_time_name(row.cells[column]) and _filled(row) > 1]
    wide = [row for row in above if 2 * _filled(row) >= _filled(head[first])]
    wordy = [row for row in wide if not _has_data(row)]
    last_named = named[-1:] if named and named[-1] in wide else []
    return next(iter(last_named + wordy[-1:] + wide[-1:]), None)


def _header_without_dates(head: list[Row]) -> Row | None:
    width = Counter(map(_filled, head)).most_common(1)[0][0]
    for row, after in zip(head, [*head[1:], None], strict=True):
        if _filled(row) >= width - 1 and len(row.cells) >= width:
            if _has_data(row) and row.cells[0] and not is_time_name(row.cells[0]):
                return None
            if after is None or _has_data(after) or is_time_name(row.cells[0]):
                return row
    return head[0]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))
