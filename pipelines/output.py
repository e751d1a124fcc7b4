"""Writing results: whole or not at all, with ISO 8601 times, and safe to open in a spreadsheet."""

import errno
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from feeders.clock import MARKET_TZ
from feeders.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 50_000
_NOT_CSV = (".xlsx", ".xls", ".parquet", ".json", ".html", ".zip", ".gz", ".bz2", ".xz")


def check_folder(folder: Path) -> None:
    """Refuse a place where no folder can be, before any long work for it."""
    if not (nearest := _nearest(folder.resolve())).is_dir():
        raise InputError(f"cannot write into {folder}: {nearest} is a file, not a folder")


def check_file(path: Path | None) -> None:
    """Refuse a place where no file can be, before any long work for it."""
    if path is not None:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if not path.exists():
            check_folder(path.parent)


def check_csv(path: Path | None) -> None:
    """As `check_file`, and refuse a name that promises another format."""
    check_file(path)
    if path is not None and path.suffix.lower() in _NOT_CSV:
        raise InputError(f"cannot write {path}: the output is plain CSV; name a .csv file")


def _nearest(path: Path) -> Path:
    return next(part for part in (path, *path.parents) if part.exists())


@contextmanager
def staged(destination: Path) -> Iterator[Path]:
    """A path to write in place of `destination`, which receives it only if the block succeeds.

    A staged folder is merged into an existing one, so other files there are kept.
    """
    destination = destination.resolve()
    check_folder(destination.parent)
    nearest = _nearest(destination)
    beside = nearest if nearest.is_dir() else nearest.parent
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".gridcast-", dir=beside))
    except OSError as error:
        raise InputError(f"cannot write {destination}: {error.strerror}") from None
    try:
        yield scratch / "result"
        _move(scratch / "result", destination)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move(source: Path, destination: Path) -> None:
    if destination.exists() and source.is_dir() != destination.is_dir():
        wanted = "folder" if source.is_dir() else "file"
        raise FileExistsError(errno.EEXIST, f"exists, and is not a {wanted}", str(destination))
    if destination.is_dir():
        for child in source.iterdir():
            _move(child, destination / child.name)
    else:
        destination.parent.mkdir(parents=True, exist_ok=True)
        source.replace(destination)


def write_csv(table: pd.DataFrame, path: Path | None) -> None:
    """Write the columns of `table` to `path`, or to standard output without one."""
    if path is None or str(path) == "-":
        _write_rows(table, sys.stdout)
        return
    is_device = path.exists() and not (path.is_file() or path.is_dir())  # or a pipe
    with (
        nullcontext(path) if is_device else staged(path) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        _write_rows(table, file)


def _write_rows(table: pd.DataFrame, file: IO[str]) -> None:
    for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
        rows = table.iloc[first : first + _ROWS_AT_ONCE]
        printable = pd.DataFrame({_as_text(name): _printable(rows[name]) for name in rows.columns})
        printable.to_csv(file, index=False, header=not first, lineterminator="\n")


def _printable(column: pd.Series) -> object:
    """Times and floats as text, since pandas takes several times as long to format them."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        places, times = pd.factorize(column)
        wall = times.tz_convert(MARKET_TZ).tz_localize(None).to_numpy()
        texts = [f"{time}+10:00" for time in np.datetime_as_string(wall, unit="s").tolist()]
        return np.array([*texts, ""], object)[places]  # a missing time has the place -1
    if pd.api.types.is_float_dtype(column):
        places, numbers = pd.factorize(column.to_numpy(float) + 0.0)  # turns -0.0 into 0.0
        return np.array([*(f"{number:.10g}" for number in numbers.tolist()), ""], object)[places]
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    return column.map(_as_text).to_numpy()


def _as_text(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
