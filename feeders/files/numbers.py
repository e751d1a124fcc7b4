"""Reading columns of numbers, with one decimal mark for the whole table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeders.arrays import Floats
from feeders.files.sheet import Table
from feeders.files.spelling import LARGEST, MISSING, is_number, number_readings


@dataclass(frozen=True)
class Numbers:
    """A column's values, with NaN for an empty cell, and the unit typed beside them."""

    values: Floats
    unit: str = ""


def mostly_numbers(table: Table, column: int) -> bool:
    """Whether a column holds numbers rather than text, whatever its few faulty cells."""
    if (values := _plain_numbers(table.columns[column])) is not None:
        return not np.isnan(values).all()
    cells = [cell for cell in table.distinct(column)[0][:200] if cell.lower() not in MISSING]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> list[Numbers]:
    """The numbers in each of `columns`. A cell that is no number, or could be two, is refused."""
    quick = [None if decimal == "," else _plain_numbers(table.columns[each]) for each in columns]
    if decimal is None and (table.separator != "," or any(each is None for each in quick)):
        decimal = _decimal_mark(table, columns, quick)
    return [
        _spelled_numbers(table, column, decimal or ".")
        if values is None or decimal == ","
        else Numbers(values, table.units.get(column, ""))
        for column, values in zip(columns, quick, strict=True)
    ]


def _plain_numbers(cells: pa.Array) -> Floats | None:
    try:
        if pc.min(pc.binary_length(cells)).as_py() == 0:
            cells = pc.if_else(pc.equal(cells, ""), "nan", cells)
        values = np.asarray(cells.cast(pa.float64()).to_numpy())
    except pa.ArrowInvalid:
        return None
    return None if (np.abs(values) >= LARGEST).any() else values


def _decimal_mark(table: Table, columns: Sequence[int], quick: list[Floats | None]) -> str:
    """The mark of the first cell that only one mark fits; 1,234 alone proves neither."""
    doubtful = None
    for column, _ in sorted(zip(columns, quick, strict=True), key=lambda pair: pair[1] is not None):
        cells, codes = table.distinct(column)
        # Next to 850, the point of 1.020 may group thousands, as it does where cells end in ";".
        grouped = table.separator != "," and any(c.isdigit() and len(c) in (2, 3) for c in cells)
        for code, cell in enumerate(cells):
            readings = (
                number_readings(cell, table.has_durations)[0] if "," in cell or "." in cell else {}
            )
            if len(readings) == 1:
                return next(iter(readings))
            if readings and ("," in cell or grouped) and doubtful is None:
                doubtful = (np.argmax(codes == code), column)
    if doubtful:
        problem = "could be a decimal or be in thousands; set --decimal , or --decimal ."
        raise table.bad_cell(*doubtful, problem)
    return "."


def _spelled_numbers(table: Table, column: int, decimal: str) -> Numbers:
    cells, codes = table.distinct(column)
    values, unit = np.full(len(cells), np.nan), ""
    for code, cell in enumerate(cells):
        if cell.lower() in MISSING:
            continue
        readings, typed = number_readings(cell, table.has_durations)
        if decimal not in readings:
            hint = f" with {decimal!r} as the decimal mark; see --decimal" if readings else ""
            raise table.bad_cell(np.argmax(codes == code), column, f"is not a number{hint}")
        if typed and unit and typed != unit:
            problem = f"is not in {unit}, as earlier rows are"
            raise table.bad_cell(np.argmax(codes == code), column, problem)
        values[code], unit = readings[decimal], unit or typed
    return Numbers(values[codes], unit or table.units.get(column, ""))
