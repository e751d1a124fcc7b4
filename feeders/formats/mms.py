"""AEMO's MMS reports: `I` rows name the columns of the `D` rows that follow."""

import csv
from dataclasses import dataclass, field

import numpy as np

from feeders.errors import InputError
from feeders.files.sheet import Row, Sheet, Table, parse_columns, table_of
from feeders.files.sources import NotData
from feeders.formats.market import COLUMNS, read_market
from feeders.messages import show_names
from feeders.options import ReadOptions
from feeders.series.track import Found

# The tables that are read, and their intervals in seconds; trading intervals depend on the date.
_TABLES = {
    ("DISPATCH", "PRICE"): 300,
    ("DISPATCH", "REGIONSUM"): 300,
    ("DREGION", ""): 300,
    ("TRADING", "PRICE"): None,
    ("TRADING", "REGIONSUM"): None,
    ("TREGION", ""): None,
    ("ROOFTOP", "ACTUAL"): 1_800,
    ("ROOFTOP", "FORECAST"): 1_800,
    ("PREDISPATCH", "REGION_PRICES"): 1_800,
    ("PREDISPATCH", "REGION_SOLUTION"): 1_800,
    ("P5MIN", "REGIONSOLUTION"): 300,
}


@dataclass
class _Section:
    kind: tuple[str, ...]
    names: list[str]
    numbers: list[int] = field(default_factory=list)
    lines: list[bytes] = field(default_factory=list)


def is_mms(sheet: Sheet) -> bool:
    return any(
        row.cells[0].upper() == "I" and len(row.cells) > 4 and row.cells[3][:1].isdigit()
        for row in sheet.head[:20]
    )


def read_mms(sheet: Sheet, options: ReadOptions, found: Found) -> None:
    """Read every table of prices, demand or rooftop PV in a report."""
    sections = _sections(sheet)
    if not any(section.kind in _TABLES for section in sections):
        held = show_names(dict.fromkeys(" ".join(section.kind) for section in sections), 4)
        raise NotData(f"{sheet.name}: no prices, demand or rooftop PV; it holds {held}")
    if b"END OF REPORT" not in sheet.text[-8_192:].upper():
        found.notes.append(f"{sheet.name}: no END OF REPORT line, so it may have been cut short")
    for section in sections:
        if section.lines:
            read_market(
                _table(sheet, section), options, found, _TABLES[section.kind[0], section.kind[1]]
            )


def _sections(sheet: Sheet) -> list[_Section]:
    """The rows under each header. Most of a report is other tables, so those are not parsed."""
    separator = sheet.separator.encode()
    sections: list[_Section] = []
    current: dict[tuple[str, ...], _Section] = {}
    section, prefix, wanted = None, b"\n", False
    for number, line in enumerate(sheet.text.split(b"\n"), 1):
        if not line.startswith(prefix):
            lead = line.split(separator, 4)[:4]
            record, *key = (cell.decode().strip(' "').upper() for cell in lead)
            if record not in ("I", "D"):
                continue
            kind, version = tuple(key[:2]), "".join(key[2:]).partition(".")[0]
            if record == "I":
                current[*kind, version] = _Section(kind, _cells(sheet, number, line))
                sections.append(current[*kind, version])
                prefix = b"\n"
                continue
            section, wanted = current.get((*kind, version)), kind in _TABLES
            if wanted and section is None:
                raise InputError(f"{sheet.name}, line {number}: a D row with no I row above it")
            prefix = separator.join(lead) + separator
        if wanted and section:
            section.numbers.append(number)
            section.lines.append(line)
    return sections


def _cells(sheet: Sheet, number: int, line: bytes) -> list[str]:
    try:
        cells = next(csv.reader([line.decode()], delimiter=sheet.separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{sheet.name}, line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def _table(sheet: Sheet, section: _Section) -> Table:
    wanted = [i for i, name in enumerate(section.names) if i > 3 and name.upper() in COLUMNS]
    names = [section.names[i] for i in wanted]
    columns = parse_columns(b"\n".join(section.lines), sheet.separator, len(section.names), wanted)
    if wanted and columns and len(columns[0]) == len(section.lines):
        return Table(sheet.name, names, columns, np.array(section.numbers))
    rows, width = [], max(i for i, name in enumerate(section.names) if name) + 1
    for number, line in zip(section.numbers, section.lines, strict=True):
        cells = _cells(sheet, number, line)
        if (
            len(cells) <= max(wanted, default=0)
            or any(cells[width:])
            or (len(cells) < width and sheet.text.endswith(line))
        ):
            raise InputError(
                f"{sheet.name}, line {number}: the I row names {width} columns, "
                f"this row has {len(cells)}"
            )
        rows.append(Row(number, [cells[i] for i in wanted]))
    return table_of(sheet.name, names, rows)
