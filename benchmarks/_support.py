"""What benchmarks share: their parts, the reference data, a stopwatch and a memory gauge."""

import os
import resource
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

from feeders.errors import InputError


def check_parts(names: Collection[str], parts: Collection[str]) -> None:
    """Refuse a name that is none of a benchmark's parts."""
    if unknown := [name for name in names if name not in parts]:
        raise InputError(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")


def reference(*parts: str) -> Path:
    """A path inside the reference data."""
    root = os.environ.get("GRIDCAST_REFERENCE_DATA")
    if not root:
        raise InputError("set GRIDCAST_REFERENCE_DATA; docs/results.md says what it must hold")
    path = Path(root, *parts)
    if not path.exists():
        raise InputError(f"{path}: not found in the reference data")
    return path


def market_files(region: str, first_year: int, last_year: int) -> list[Path]:
    """AEMO's monthly price-and-demand files for those years."""
    files = sorted(reference("aemo", "price_and_demand").glob(f"PRICE_AND_DEMAND_*_{region}.csv"))
    return [file for file in files if first_year <= int(file.stem.split("_")[3][:4]) <= last_year]


def peak_bytes(of_children: bool = False) -> int:
    """The most memory that this process, or the largest that it has waited for, has held."""
    who = resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF
    peak = resource.getrusage(who).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024  # Linux counts in KiB


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several timings, after one run to warm up."""
    work()
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)
