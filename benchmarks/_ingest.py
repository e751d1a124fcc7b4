"""Ingest against `pandas.read_csv`, and how it grows with the amount of data."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks._support import best_seconds, market_files
from feeders.reading import read
from feeders.storage.store import Store

GROWTH = 10


def measure() -> dict[str, float]:
    """Time NSW1 from 2018 to 2025 into a new store, and then ten times as much.

    The larger input is those files with their years moved on, so that no interval comes twice.
    """
    files = market_files("NSW1", 2018, 2025)
    # In turns, so that a busy moment of the machine does not fall on one of them alone.
    turns = [
        (best_seconds(lambda: _with_pandas(files), 2), best_seconds(lambda: _ingest(files), 2))
        for _ in range(4)
    ]
    pandas_seconds, ingest_seconds = map(min, zip(*turns, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        larger = [_moved(file, 8 * turn, Path(folder)) for turn in range(GROWTH) for file in files]
        larger_seconds = best_seconds(lambda: _ingest(larger), repeats=2)
    return {
        "ingest_seconds": ingest_seconds,
        "read_csv_seconds": pandas_seconds,
        "ingest_ratio": ingest_seconds / pandas_seconds,
        "ingest_growth": larger_seconds / ingest_seconds,
    }


def _with_pandas(files: list[Path]) -> list[pd.DataFrame]:
    return [
        pd.read_csv(file, parse_dates=["SETTLEMENTDATE"], date_format="%Y/%m/%d %H:%M:%S")
        for file in files
    ]


def _ingest(files: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Store(folder).add(read(files))


def _moved(file: Path, years: int, folder: Path) -> Path:
    """A copy dated `years` later; a multiple of four keeps the leap days in place."""
    year, text = int(file.stem.split("_")[3][:4]), file.read_bytes()
    for old in (year + 1, year):  # December's file ends in the next year
        text = text.replace(b"%d/" % old, b"%d/" % (old + years))
    (path := folder / f"{years:02}_{file.name}").write_bytes(text)
    return path
