"""Tables with a row for each series and a column for each time, as Home Assistant downloads."""

import numpy as np
import pyarrow as pa

from feeders.files.sheet import Row, Sheet, Table
from feeders.files.spelling import is_date

_MOST_LABELS = 8


def times_across_header(sheet: Sheet) -> Row | None:
    """A header that ends in dated times, over rows that hold none."""
    for row, below in zip(sheet.head[:10], sheet.head[1:], strict=False):
        first = next((i for i, cell in enumerate(row.cells[:_MOST_LABELS]) if is_date(cell)), 0)
        times = [cell for cell in row.cells[first:] if cell]
        is_timed = first and times[1:] and all(map(is_date, times[:_MOST_LABELS]))
        if is_timed and not any(map(is_date, below.cells[:_MOST_LABELS])):
            return row
    return None


def with_times_down(sheet: Sheet, header: Row) -> Table:
    """The same table with a row for each series and time, in the columns `time` and `value`."""
    first = next(i for i, cell in enumerate(header.cells) if is_date(cell))
    times = [cell for cell in header.cells[first:] if cell]
    rows = [row for row in sheet.rows() if row.line > header.line and row.cells != header.cells]
    width = first + len(times)
    cells = np.array([(row.cells + [""] * width)[:width] for row in rows], object)
    columns = [np.repeat(cells[:, label], len(times)) for label in range(first)]
    columns += [np.tile(np.array(times, object), len(rows)), cells[:, first:].ravel()]
    names = [header.cells[0] if first > 1 else "series", *header.cells[1:first], "time", "value"]
    lines = np.repeat([row.line for row in rows], len(times))
    arrays = [pa.array(column, pa.string()) for column in columns]
    return Table(sheet.name, names, arrays, lines, separator=sheet.separator)
