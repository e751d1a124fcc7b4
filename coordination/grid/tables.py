"""Bus and branch tables under MATPOWER's column names, as CINELDI publishes its grids."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.grid.cases import BRANCH, BUS, grid_of_case
from coordination.grid.model import MOST_BRANCHES, Grid
from feeders.errors import InputError
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Row, Sheet, Table, table_of
from feeders.messages import show_names
from feeders.series.track import plain

BASE_MVA = 10.0
"""CINELDI's base power, which its tables do not state."""

_SYNONYMS = {
    **{"type": "bus_type", "fbus": "f_bus", "tbus": "t_bus", "r": "br_r", "x": "br_x", "b": "br_b"},
    **{"ratio": "tap", "angle": "shift", "status": "br_status"},
}
_REQUIRED = {
    "bus": ["bus_i", "bus_type", "pd"],
    "branch": ["f_bus", "t_bus", "br_r", "br_x"],
    "lengths": ["length_km"],
}
_OPTIONAL = {
    "bus": {"qd": 0.0, "gs": 0.0, "bs": 0.0, "vm": 1.0},
    "branch": {"br_b": 0, "rate_a": 0, "tap": 0, "shift": 0, "br_status": 1, "length_km": np.nan},
    "lengths": {},
}
_KEYS = {re.sub("_", "", name): name for name in (*BUS, *BRANCH, "length_km")} | _SYNONYMS
_UNITS = {"pd": "mw", "qd": "mvar", "gs": "mw", "bs": "mvar", "rate_a": "mva", "length_km": "km"}
_UNITS |= dict.fromkeys(["br_r", "br_x", "br_b", "vm"], "pu")


@dataclass(frozen=True)
class Part:
    """A table that is the grid's `bus` or `branch` table, or the `lengths` of its branches."""

    role: str
    table: Table


def recognise(sheet: Sheet) -> Part | None:
    """What the sheet is, judging by its header and not by its name."""
    for separator in dict.fromkeys([sheet.separator, *";,\t|"]):
        split = Sheet(sheet.name, sheet.text, separator)
        try:
            head = split.head
        except InputError:  # quotes that are only balanced under another separator
            continue
        for header in head:
            names = [_key(cell) for cell in header.cells]
            for role, required in _REQUIRED.items():
                if set(required[:2]) <= set(names):
                    return Part(role, _table(split, header, names, role))
    return None


def _key(cell: str) -> str:
    bare = re.sub(r"[\s_%#-]", "", re.split(r"[(\[]", plain(cell))[0])
    return _KEYS.get(bare, bare)


def _table(sheet: Sheet, header: Row, names: list[str], role: str) -> Table:
    where = f"{sheet.name}, line {header.line}"
    if absent := [name for name in _REQUIRED[role] if name not in names]:
        raise InputError(f"{where}: the {role} table has no column {show_names(absent)}")
    for name, cell in zip(names, header.cells, strict=True):
        if name in (*_REQUIRED[role], *_OPTIONAL[role]) and names.count(name) > 1:
            raise InputError(f"{where}: two columns are {name}")
        _check_unit(where, name, cell, "".join(re.split(r"[(\[]", cell)[1:]))
    rows: list[Row] = []
    for row in sheet.rows():
        remark = row.cells[0].startswith(("#", "%", "//"))
        if row.line > header.line and row.cells != header.cells and not remark:
            if len(rows) == MOST_BRANCHES:
                raise InputError(f"{sheet.name}: a table may have {MOST_BRANCHES:,} rows at most")
            if not rows and not any(map(_starts_with_number, row.cells)):
                for name, cell in zip(names, row.cells, strict=False):
                    _check_unit(f"{sheet.name}, line {row.line}", name, name, cell)
            else:
                rows.append(
                    Row(row.line, [*map(_bare_number, names, row.cells), *row.cells[len(names) :]])
                )
    table = table_of(sheet.name, names, rows)
    return Table(table.source, names, table.columns, table.lines, separator=sheet.separator)


def _check_unit(where: str, name: str, shown: str, stated: str) -> None:
    unit = re.sub(r"[^a-z\u03c9]", "", plain(stated))
    if unit and unit != _UNITS.get(name, unit):
        raise InputError(f"{where}: {shown[:60]} must be in {_UNITS[name]}; convert it")


def _starts_with_number(cell: str) -> bool:
    return re.match(r"\W{0,3}\d", cell) is not None


def _bare_number(name: str, cell: str) -> str:
    """A cell without its column's own unit, if that was typed beside the number."""
    unit = _UNITS.get(name)
    return cell[: -len(unit)].rstrip() if unit and cell.lower().endswith(unit) else cell


def read_tables(
    name: str, parts: Iterable[Part], base_mva: float | None, decimal: str | None, notes: list[str]
) -> Grid:
    """The grid of one bus table, one branch table and, optionally, one of lengths."""
    found: dict[str, Table] = {}
    for part in parts:
        if (other := found.setdefault(part.role, part.table)) is not part.table:
            raise InputError(
                f"{name}: {other.source} and {part.table.source} are both {part.role} tables; "
                "name the files of one grid"
            )
    for role in "bus", "branch":
        if role not in found:
            raise InputError(
                f"{name}: no {role} table, with the columns {', '.join(_REQUIRED[role])}; a grid "
                "is a MATPOWER case, a pandapower JSON file, or a bus and a branch table together"
            )
    frames = {role: _numbers(table, role, decimal) for role, table in found.items()}
    bus, branch = frames["bus"], frames["branch"]
    if "lengths" in frames and branch["length_km"].isna().all():
        if len(frames["lengths"]) != len(branch):
            raise InputError(
                f"{found['lengths'].source}: {len(frames['lengths'])} lengths for "
                f"{len(branch)} branches; the rows must match one for one"
            )
        branch["length_km"] = frames["lengths"]["length_km"].to_numpy()
    if base_mva is None:
        notes.append(f"{name}: read on CINELDI's base of {BASE_MVA:g} MVA; else set base_mva")
    return grid_of_case(name, BASE_MVA if base_mva is None else base_mva, bus, branch, notes)


def _numbers(table: Table, role: str, decimal: str | None) -> pd.DataFrame:
    if not len(table):
        raise InputError(f"{table.source}: the {role} table has no rows")
    names = [name for name in (*_REQUIRED[role], *_OPTIONAL[role]) if name in table.names]
    columns = [table.names.index(name) for name in names]
    frame = pd.DataFrame(_OPTIONAL[role], [f"{table.source}, line {n}" for n in table.lines])
    read = read_numbers(table, columns, decimal)
    for name, numbers in zip(names, read, strict=True):
        if numbers.unit:
            raise InputError(f"{table.source}: {name} cannot be in {numbers.unit}; convert it")
        if (empty := np.isnan(numbers.values)).any() and name not in ("rate_a", "length_km"):
            raise table.error(empty.argmax(), f"there is no number under {name}")
        frame[name] = numbers.values
    return frame.astype(float)
