"""Tables whose rows are things, such as appliances or their cycles, rather than a time series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from feeders.files.decoding import open_sheet
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Row, Sheet, Table, table_of
from feeders.files.sources import open_file
from feeders.files.times import read_times
from feeders.messages import show_names
from feeders.options import ReadOptions, parse_timezone
from feeders.series.track import plain
from feeders.units import SECONDS, known_unit, quantity, scale

MOST_RECORDS = 2_000_000

_LIKENESS = 0.85  # a letter wrong in seven, or one missing in four
_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum):?")
_BRACKETED = re.compile(r"(.*?) ?[(\[]([^)\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+)[ _]([^ _]+)")


@dataclass(frozen=True)
class Records:
    """A table's columns by name. `power_kw` also finds `Power` and `Power (W)`."""

    table: Table
    options: ReadOptions
    notes: list[str]

    def __len__(self) -> int:
        return len(self.table)

    def has(self, name: str) -> bool:
        return _split(name)[0] in _keys(self.table.names)

    def text(self, name: str, default: str | None = None) -> list[str]:
        """Each row's cell. Without a `default`, an empty one is refused."""
        if default is not None and not self.has(name):
            return [default] * len(self)
        column = self._column(name, filled=default is None)
        labels, codes = self.table.labels(column)
        return [labels[code] or default or "" for code in codes]

    def numbers(self, name: str, unit: str = "", default: float | None = None) -> Floats:
        """Each row's number in `unit`, or in the unit that `name` ends in.

        A column that states no unit is in that one, and 65% is 0.65. Without a `default`, an
        empty cell is refused.
        """
        if default is not None and not self.has(name):
            return np.full(len(self), default, float)
        column = self._column(name)
        (read,) = read_numbers(self.table, [column], self.options.decimal)
        cells, codes = self.table.distinct(column)
        headed = self.table.units.get(column) or _split(self.table.names[column])[1]
        stated = read.unit or headed
        if headed and SECONDS.get(stated) != SECONDS.get(headed):
            typed = np.array([not cell or cell[-1].isalpha() for cell in cells])[codes]
            if not typed.all():
                raise self.table.bad_cell(np.argmax(typed), column, f"is not in {headed}")
        values = read.values * self._factor(column, stated, unit or _split(name)[1])
        values /= np.array([100 if stated == "%" or "%" in cell else 1 for cell in cells])[codes]
        if default is None and (empty := np.isnan(values)).any():
            raise self.table.bad_cell(np.argmax(empty), column, "needs a number")
        return values if default is None else np.where(np.isnan(values), default, values)

    def times(self, name: str) -> pd.DatetimeIndex:
        """Each row's time, in market time. One with no offset is on `options.timezone`."""
        column = self._column(name, filled=True)
        times = read_times(self.table, column, self.options, self.notes)
        zone = UTC if times.absolute else parse_timezone(self.options.timezone or "market")
        wall = pd.DatetimeIndex(times.seconds.astype("M8[s]")).as_unit("ns")
        placed = wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if placed.hasnans:
            problem = f"is skipped or repeated by daylight saving in {zone}; give times an offset"
            raise self.table.bad_cell(np.argmax(placed.isna()), column, problem)
        return placed.tz_convert(MARKET_TZ)

    def require(self, is_right: ArrayLike, message: str) -> None:
        """Refuse the first row that is not right."""
        if not np.all(is_right):
            raise self.error(int(np.argmin(is_right)), message)

    def error(self, row: int, message: str) -> InputError:
        return self.table.error(row, message)

    def _column(self, name: str, filled: bool = False) -> int:
        if not self.has(name):
            raise InputError(f"{self.table.source}: there is no column {name}")
        column = _keys(self.table.names).index(_split(name)[0])
        if filled and not (present := self.table.filled(column)).all():
            raise self.table.error(np.argmin(present), f"{self.table.names[column]} is empty")
        return column

    def _factor(self, column: int, stated: str, wanted: str) -> float:
        if not stated or not wanted or stated == wanted:
            return 1.0
        if stated in SECONDS and wanted in SECONDS:
            return SECONDS[stated] / SECONDS[wanted]
        what = f"{self.table.source}: {self.table.names[column]}"
        if quantity(stated) is None or quantity(stated) != quantity(wanted):
            raise InputError(f"{what} is in {stated}, which cannot be turned into {wanted}")
        return scale(stated, wanted, what)


def read_records(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> Records:
    """The table under the header that names the `required` columns. `notes` gains what was
    assumed or left out."""
    options, notes = options or ReadOptions(), [] if notes is None else notes
    files = list(islice(open_file(Path(path)), 2))
    if len(files) != 1:
        raise InputError(f"{path}: the archive must hold one table")
    sheet, header = _header(open_sheet(files[0], options, notes), required, options)
    keys, known = _keys(header.cells), _keys([*required, *optional])
    if twice := [key for key in known if keys.count(key) > 1]:
        raise InputError(f"{sheet.name}, line {header.line}: two columns are {twice[0]}")
    unused = [
        cell for cell, key in zip(header.cells, keys, strict=True) if key and key not in known
    ]
    absent = {_split(name)[0]: name for name in optional if _split(name)[0] not in keys}
    for cell in unused:
        if meant := get_close_matches(_split(cell)[0], absent, 1, _LIKENESS):
            raise InputError(
                f"{sheet.name}, line {header.line}: is the column {cell[:60]} meant to be "
                f"{absent[meant[0]]}? Name it so, or else remove it"
            )
    if unused:
        notes.append(f"{sheet.name}: these columns are not used: {show_names(unused)}")
    body = (row for row in sheet.rows() if row.line > header.line and _is_record(row, header))
    rows = list(islice(body, MOST_RECORDS + 1))
    if not 0 < len(rows) <= MOST_RECORDS:
        raise InputError(f"{sheet.name}: the table must have 1 to {MOST_RECORDS:,} rows")
    units = _units_in(rows[0]) if len(rows) > 1 else {}
    if len(rows) > 1 and _TOTAL.fullmatch(rows[-1].cells[0]):
        notes.append(f"{sheet.name}, line {rows.pop().line}: a row of totals, left out")
    table = table_of(sheet.name, header.cells, rows[bool(units) :])
    table = replace(table, units=units, separator=sheet.separator, has_durations=True)
    return Records(table, options, notes)


def _header(sheet: Sheet, required: Sequence[str], options: ReadOptions) -> tuple[Sheet, Row]:
    """The sheet under the separator that sets the required names apart, and their row."""
    missing = list(required)
    for separator in options.separator or dict.fromkeys([sheet.separator, *";,\t|"]):
        split = Sheet(sheet.name, sheet.text, separator)
        with suppress(InputError):  # quotes that are only balanced under another separator
            for row in split.head:
                keys = _keys(row.cells)
                absent = [name for name in required if _split(name)[0] not in keys]
                if not absent:
                    return split, row
                missing = min(missing, absent, key=len)
    raise InputError(
        f"{sheet.name}: no column {show_names(missing)}; the header needs {show_names(required)}"
    )


def _is_record(row: Row, header: Row) -> bool:
    remark = row.cells[0].startswith("#") and not any(row.cells[1:])
    return not remark and row.cells != header.cells


def _units_in(row: Row) -> dict[int, str]:
    """The units of a row that holds units and no number, by column."""
    cells = [plain(cell).strip("()[]") for cell in row.cells]
    if any(character.isdigit() for character in "".join(cells)):
        return {}
    units = (known_unit(cell, durations=True) for cell in cells)
    return {column: unit for column, unit in enumerate(units) if unit}


def _keys(headings: Sequence[str]) -> list[str]:
    return [_split(heading)[0] for heading in headings]


def _split(heading: str) -> tuple[str, str]:
    """A heading's name without case or punctuation, and the unit that it states."""
    name, unit = plain(heading)[:200], ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], match[2].strip()
    if (match := _SUFFIXED.fullmatch(name)) and known_unit(match[2], durations=True):
        name, unit = match[1], unit or match[2]
    return re.sub(r"[\W_]", "", name), known_unit(unit, durations=True) or unit
