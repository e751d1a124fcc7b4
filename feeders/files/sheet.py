"""Lines of separated cells, and tables cut from them that remember each row's line."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from feeders.arrays import Flags, Ints
from feeders.errors import InputError
from feeders.files.spelling import is_date, tidy
from feeders.series.track import plain

HEAD_ROWS = 100
"""The header must be among this many rows from the top."""
MAX_COLUMNS = 20_000

_DECLARED = re.compile(rb'"?sep=([\t -~])"?[^\n]*', re.IGNORECASE)
_RECORD_TYPES = {"C", "I", "D", "100", "200", "300"}


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet:
    """A file as UTF-8 lines of cells, which end in LF or CRLF."""

    def __init__(self, name: str, text: bytes, separator: str | None = None) -> None:
        if declared := _DECLARED.match(text):
            separator, text = separator or declared[1].decode(), text[declared.end() :]
        self.name, self.text = name, text
        self.separator = separator or _separator_of(text)

    def rows(self) -> Iterator[Row]:
        """Every row that has something in it, with its cells trimmed."""
        lines = (line.decode() for line in io.BytesIO(self.text))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = 1
        try:
            for cells in reader:
                if len(cells) > MAX_COLUMNS:
                    raise csv.Error(f"more than the limit of {MAX_COLUMNS:,} columns")
                if reader.line_num - line > 20:
                    raise csv.Error("a quotation mark is never closed")
                if any(trimmed := [cell.strip() for cell in cells]):
                    yield Row(line, trimmed)
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.name}, line {line}: {error}") from None

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD_ROWS))

    @property
    def dated_rows(self) -> int:
        return sum(any(map(is_date, row.cells)) for row in self.head)

    def table(self, names: list[str], first_line: int, notes: list[str]) -> Table:
        """The rows from `first_line` on, under `names`."""
        body = self.text.split(b"\n", first_line - 1)[first_line - 1 :] or [b""]
        count = body[0].count(b"\n") + (not body[0].endswith(b"\n"))
        columns = parse_columns(body[0], self.separator, len(names), range(len(names)))
        if columns and len(columns[0]) == count:
            table = Table(self.name, names, columns, first_line + np.arange(count))
            return table if table.filled(0).all() else table.without_blank_rows()
        rows = [row for row in self.rows() if row.line >= first_line]
        usual = min(len(names), len(rows[-2].cells)) if rows[1:] else len(names)
        if rows and len(rows[-1].cells) < usual and not self.text.endswith(b"\n"):
            notes.append(f"{self.name}, line {rows.pop().line}: cut short, so it is left out")
        return table_of(self.name, names, rows)


@dataclass(frozen=True)
class Table:
    """Named columns of text. `units` are those of a row below the header, by column."""

    source: str
    names: list[str]
    columns: list[pa.Array]
    lines: Ints
    units: dict[int, str] = field(default_factory=dict)
    separator: str = ","
    has_durations: bool = False  # whether `95 min` is a number
    day_first: bool = False  # whether 01/02 is known to be the first of February

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that there is, whatever its case."""
        have = [_bare(name) for name in self.names]
        return next((have.index(_bare(name)) for name in names if _bare(name) in have), None)

    def cell(self, row: int | np.integer[Any], column: int) -> str:
        return str(self.columns[column][int(row)].as_py())

    def filled(self, column: int) -> Flags:
        return np.asarray(pc.binary_length(self.columns[column]).to_numpy() > 0)

    def where(self, column: int, *cells: str) -> Flags:
        found = pc.is_in(self.columns[column], pa.array(cells, pa.string()))
        return np.asarray(found.to_numpy(zero_copy_only=False))

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's different cells, and which of them each row has."""
        coded = self.columns[column].dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)

    def groups(self, *columns: int | None) -> Iterator[tuple[tuple[str, ...], Ints]]:
        """The rows of each combination of cells; a column that is None reads as empty."""
        nothing = ([""], np.zeros(len(self), np.int64))
        coded = [nothing if column is None else self.labels(column) for column in columns]
        if len(self) and all(len(cells) == 1 for cells, _ in coded):
            yield tuple(cells[0] for cells, _ in coded), np.arange(len(self))
            return
        combined = np.zeros(len(self), np.int64)
        for cells, codes in coded:
            combined = combined * len(cells) + codes
        order = np.argsort(combined, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(combined[order])) + 1):
            if len(rows):
                yield tuple(cells[codes[rows[0]]] for cells, codes in coded), rows

    def labels(self, column: int) -> tuple[list[str], Ints]:
        """As `distinct`, with one spelling for each name: a spreadsheet turns 12 into 12.0."""
        cells, codes = self.distinct(column)
        labels = [re.sub(r"^(\d+)\.0$", r"\1", tidy(cell)) for cell in cells]
        first = {plain(label): code for code, label in reversed(list(enumerate(labels)))}
        return labels, np.array([first[plain(label)] for label in labels], np.int64)[codes]

    def only(self, keep: Flags) -> Table:
        if keep.all():
            return self
        columns = [column.filter(pa.array(keep)) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[keep])

    def without_blank_rows(self) -> Table:
        return self.only(np.logical_or.reduce([self.filled(i) for i in range(len(self.names))]))

    def error(self, row: int | np.integer[Any], message: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {message}")

    def bad_cell(self, row: int | np.integer[Any], column: int, problem: str) -> InputError:
        name = self.names[column] or f"column {column + 1}"
        return self.error(row, f"{self.cell(row, column)[:60]!r} under {name[:60]} {problem}")


def table_of(source: str, names: list[str], rows: list[Row]) -> Table:
    """A table from rows of any length: short ones are padded, and long ones are refused."""
    width = len(names)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{source}, line {line}: the header has {width} columns, this row has "
                f"{len(cells)}; a number with a comma in it needs quotes, or another --separator"
            )
    columns = [
        pa.array([cells[i] if i < len(cells) else "" for _, cells in rows], pa.string())
        for i in range(width)
    ]
    return Table(source, names, columns, np.array([row.line for row in rows], np.int64))


def parse_columns(
    body: bytes, separator: str, width: int, wanted: Iterable[int]
) -> list[pa.Array] | None:
    """The wanted columns, quickly; None unless every row is plain and has `width` cells."""
    if b'"' in body and f'{separator} "'.encode() in body:
        return None
    names = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[column] for column in wanted],
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [pc.ascii_trim_whitespace(_whole(column)) for column in table.columns]


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


@lru_cache(maxsize=4_096)
def _bare(name: str) -> str:
    return re.sub(r"[ _-]", "", plain(name))


def _separator_of(text: bytes) -> str:
    """The separator that sets dates apart on most lines, which a decimal comma never does."""
    start = text[:65_536]
    candidates = [each for each in "\t;|," if each.encode() in start]
    if len(candidates) < 2:
        return "".join(candidates) or ","
    lines = start.decode(errors="ignore").split("\n")[:HEAD_ROWS]

    def score(separator: str) -> tuple[int, int]:
        split = [line.split(separator) for line in lines if separator in line]
        rows = [[cell.strip(' "') for cell in cells] for cells in split]
        return sum(row[0] in _RECORD_TYPES or any(map(is_date, row)) for row in rows), len(rows)

    return max(candidates, key=score)
