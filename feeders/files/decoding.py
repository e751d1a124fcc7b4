"""Turning text in any encoding, workbooks, Parquet and pandas objects into UTF-8 with cells."""

import codecs
import csv
import io
import json
import re
import warnings
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from feeders.errors import InputError
from feeders.files.sheet import Sheet
from feeders.files.sources import NotData, Source, is_workbook
from feeders.messages import show_names
from feeders.options import ReadOptions
from feeders.series.track import UNNAMED, plain
from feeders.units import STANDARD_UNITS

MAX_CELLS = 100_000_000
MAX_JSON_BYTES = 256 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_KNOWN = "CSV, Excel (.xlsx), Parquet or an archive of them"


def open_sheet(source: Source, options: ReadOptions, notes: list[str]) -> Sheet:
    """The cells of a file."""
    if is_workbook(source.content):
        return _workbook(source, options.sheet)
    if source.content.startswith(b"PAR1"):
        return Sheet(source.name, _parquet(source), ",")
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise NotData(f"{source.name}: an old or protected workbook; save it as .xlsx or CSV")
    text = _utf8(source, options.encoding, notes)
    start = text[:1024].lstrip()
    if start.startswith((b"<", b"{", b"[{", b"%PDF")):
        kind = "a web page or XML" if start.startswith(b"<") else "a document"
        raise NotData(f"{source.name}: {kind}, not a table; Gridcast reads {_KNOWN}")
    if _has_lone_return(text):
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if start.startswith(b"```"):
        text = re.sub(rb"(?m)^```.*$", b"", text)
    return Sheet(source.name, text.removesuffix(b"\x1a"), options.separator)


def open_json(source: Source, options: ReadOptions, notes: list[str]) -> Any:
    """What a JSON file holds; None for a file of any other kind."""
    start = source.content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    if not re.match(rb'\s*(\{\s*["}]|\[\s*[{\]])', start):
        return None
    if len(source.content) > MAX_JSON_BYTES:
        raise NotData(f"{source.name}: larger than the limit of {MAX_JSON_BYTES >> 20} MiB of JSON")
    try:
        return json.loads(_utf8(source, options.encoding, notes))
    except json.JSONDecodeError as error:
        raise NotData(f"{source.name}, line {error.lineno}: broken JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise NotData(
            f"{source.name}: JSON that nests too deep, or has too long a number"
        ) from None


def _has_lone_return(text: bytes) -> bool:
    codes = np.frombuffer(text, np.uint8)
    return bool(((codes[:-1] == 13) & (codes[1:] != 10)).any()) or text.endswith(b"\r")


def _utf8(source: Source, encoding: str | None, notes: list[str]) -> bytes:
    content, start = source.content, source.content[:400]
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), encoding)
    if encoding is None and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) < len(start) / 3:
            raise NotData(f"{source.name}: not text; Gridcast reads {_KNOWN}")
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None and content.isascii():
        return content
    try:
        # Files joined end to end keep their byte-order marks.
        return content.decode(encoding or "utf-8").replace("\ufeff", "").encode()
    except UnicodeError as error:
        if encoding:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source.name}, line {line}: not {encoding} text; set --encoding"
            ) from None
    # Times and numbers are the same in every code page, so only names can come out wrong.
    notes.append(f"{source.name}: not UTF-8, so read as cp1252; set --encoding if names look wrong")
    text = content.decode(errors="surrogateescape")  # keeps whatever is valid UTF-8
    return text.translate(_CP1252).encode()


def _parquet(source: Source) -> bytes:
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(source.content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{source.name}: more than the limit of {MAX_CELLS:,} cells")
        table = file.read()
        names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
        return _as_text(table.rename_columns(names))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.name}: a damaged Parquet file ({error})") from None


def pandas_sheet(data: object, options: ReadOptions) -> Sheet:
    """The cells of a Series or DataFrame. An index that only numbers the rows is left out."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(f"cannot read a {type(data).__name__}; give paths, Series or DataFrames")
    name = f"the {type(data).__name__}"
    frame = data
    if isinstance(data, pd.Series):  # `Dataset.series` leaves its unit in `attrs`
        label, unit = UNNAMED if data.name is None else data.name, data.attrs.get("unit")
        frame = data.to_frame(f"{label} ({unit})" if unit and label in STANDARD_UNITS else label)
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if isinstance(index, pd.DatetimeIndex):
        _check_index(index, name, options)
    levels = [] if index.dtype.kind in "iu" and not index.name else range(index.nlevels)
    columns = [(index.names[i] or "time", index.get_level_values(i)) for i in levels]
    columns += frame.items()
    arrays = [pa.array(c.astype("string") if c.dtype.kind == "O" else c) for _, c in columns]
    return Sheet(name, _as_text(pa.table(arrays, [str(label) for label, _ in columns])), ",")


def _check_index(index: pd.DatetimeIndex, name: str, options: ReadOptions) -> None:
    if index.hasnans:
        raise InputError(f"{name}: its index lacks a time at position {index.isna().argmax()}")
    if index.tz is None and not options.timezone:
        raise InputError(
            f"{name}: its index has no time zone; use .tz_localize('+10:00') for market time, "
            "or give the option timezone, such as Australia/Sydney"
        )
    times = index.unique().sort_values()
    moves = pd.Series(times[1:] - times[:-1])
    if len(moves) and not options.interval and (odd := moves % moves.mode()[0]).astype(bool).any():
        raise InputError(
            f"{name}: its index leaves its regular step at {times[1 + odd.astype(bool).argmax()]}; "
            "resample it, or give the option interval, such as 5min"
        )


def _as_text(table: pa.Table) -> bytes:
    flat = table.select(
        [i for i, each in enumerate(table.schema) if not pa.types.is_nested(each.type)]
    )
    text = io.BytesIO()
    pyarrow.csv.write_csv(pa.table(list(map(_in_utc, flat.columns)), flat.column_names), text)
    return text.getvalue()


def _in_utc(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pa.types.is_timestamp(column.type):
        return column
    return column.cast(pa.timestamp("ms", "UTC" if column.type.tz else None), safe=False)


def _workbook(source: Source, wanted: str | None) -> Sheet:
    texts = _worksheets(source, wanted)
    sheets = {title: Sheet(f"{source.name}, sheet {title}", text, ",") for title, text in texts}
    dated = [title for title, sheet in sheets.items() if sheet.dated_rows > 1]
    filled = dated or [title for title, sheet in sheets.items() if sheet.head]
    if not filled:
        raise NotData(f"{source.name}: the workbook is empty")
    if len(filled) > 1:
        raise InputError(f"{source.name}: choose one of {show_names(filled)} with --sheet")
    return sheets[filled[0]]


def _worksheets(source: Source, wanted: str | None) -> list[tuple[str, bytes]]:
    import openpyxl

    texts, cells = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(source.content), read_only=True, data_only=True
            )
            for sheet in book.worksheets:
                if wanted is None or plain(sheet.title) == plain(wanted):
                    sheet.reset_dimensions()  # exporters often state them wrongly
                    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
                    for row in sheet.iter_rows(values_only=True):
                        if (cells := cells + len(row)) > MAX_CELLS:
                            raise ValueError(f"more than the limit of {MAX_CELLS:,} cells")
                        writer.writerow(map(_spelled, row))
                    texts.append((sheet.title, text.getvalue().encode()))
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{source.name}: cannot read the workbook ({error})") from None
    if wanted is not None and not texts:
        raise InputError(
            f"{source.name}: there is no sheet {wanted!r}; there is {show_names(book.sheetnames)}"
        )
    return texts


def _spelled(cell: object) -> str:
    """A cell as text. Times are rounded, because a workbook holds them as fractions of a day."""
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, datetime) and cell.year <= 1900:  # 24:00 comes back as a date
        cell = timedelta(days=1)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if cell is None else " ".join(str(cell).split())
