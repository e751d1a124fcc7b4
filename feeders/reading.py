"""Reading files of any known format into a dataset."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import ReadOptions
from feeders.synthetic import synthetic_sample
from feeders.track import Track, epoch
from feeders.units import STANDARD_UNITS

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read(files: Files, options: ReadOptions | None = None) -> Dataset:
    """Read files or folders."""
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    if paths == [Path("synthetic")] and not paths[0].exists():
        return synthetic_sample()
    found = [f for p in paths for f in (sorted(p.rglob("*.csv*")) if p.is_dir() else [p])]
    dataset = Dataset(track for path in found for track in _tracks(path))
    if options and options.region:
        return dataset.for_region(options.region)
    if len(dataset.regions) > 1:
        raise InputError(f"the files mix {', '.join(dataset.regions)}; choose with --region")
    return dataset


def _tracks(path: Path) -> Iterable[Track]:
    table = pd.read_csv(path).rename(columns=str.strip)
    aemo = "SETTLEMENTDATE" in table
    times = pd.DatetimeIndex(pd.to_datetime(table.pop(table.columns[int(aemo)])))
    start = epoch(times if times.tz else times.tz_localize(MARKET_TZ))
    seconds = np.full(len(start), int(np.median(np.diff(np.sort(start)))))
    region = table["REGION"].iloc[0] if aemo else ""
    table = table.rename(columns={"RRP": "price", "TOTALDEMAND": "demand"})
    for name, column in table.select_dtypes("number").items():
        unit, value = STANDARD_UNITS.get(name, ""), column.to_numpy(float)
        yield Track(name, unit, start - aemo * seconds, seconds, value, region, source=str(path))
