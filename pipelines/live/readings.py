"""A community's live readings: a table with a row for each home."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.real_time import MEASURED
from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.files.decoding import open_sheet
from feeders.files.sources import open_file
from feeders.messages import show_count
from feeders.options import ReadOptions

COLUMNS = ("home", "time", *MEASURED)
_TOLERANCE = 0.02  # a battery that has just been calibrated can report a little beyond its range


def read_readings(
    path: Path, commitment: Commitment, now: pd.Timestamp, stale: timedelta
) -> tuple[pd.DataFrame, list[str]]:
    """Each home's latest fresh reading, and what was wrong. A bad row silences only its home."""
    if not path.is_file() or (source := next(open_file(path), None)) is None:
        raise InputError(f"{path}: no such file")
    sheet = open_sheet(source, ReadOptions(), [])
    rows = sheet.rows()
    header = [cell.lower() for _, cells in [next(rows, (0, []))] for cell in cells]
    if missing := [name for name in COLUMNS if name not in header]:
        raise InputError(f"{path}: the first row lacks the columns {', '.join(missing)}")
    capacities_kwh = dict(zip(commitment.homes, commitment.fleet.capacity_kwh, strict=True))
    latest: dict[str, tuple[pd.Timestamp, list[float]]] = {}
    faults = []
    for line, cells in rows:
        try:
            if len(cells) < len(header):
                raise InputError("the row is cut short")
            home, time, *numbers = (cells[header.index(name)] for name in COLUMNS)
            if home not in capacities_kwh:
                raise InputError(f"the community has no home {home[:60]!r}")
            values = _values(numbers, sheet.separator, capacities_kwh[home])
            when = parse_time(time[:60])
        except InputError as error:
            faults.append(f"{path}, line {line}: {error}")
            continue
        if abs(now - when) <= stale and when >= latest.get(home, (when,))[0]:
            latest[home] = when, values
    table = pd.DataFrame([values for _, values in latest.values()], list(latest), MEASURED, float)
    more = [f"{show_count(len(faults) - 1, 'more row')} cannot be used"] if faults[1:] else []
    return table, faults[:1] + more


def _values(cells: list[str], separator: str, capacity_kwh: float) -> list[float]:
    try:
        values = [float(cell if separator == "," else cell.replace(",", ".")) for cell in cells]
    except ValueError:
        values = [np.nan]
    if not np.isfinite(values).all():
        raise InputError(f"{', '.join(MEASURED)} must be numbers")
    energy_kwh = values[MEASURED.index("energy_kwh")]
    if abs(energy_kwh - capacity_kwh / 2) > (0.5 + _TOLERANCE) * capacity_kwh:
        raise InputError(f"energy_kwh is {energy_kwh:g}, outside 0 to {capacity_kwh:g}")
    return values
