"""Tables of appliances' cycles, and of a signal's levels by month, type of day and hour."""

from pathlib import Path
from typing import Literal, get_args

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.records import read_records
from feeders.options import ReadOptions
from feeders.series.track import plain

Kind = Literal["dishwasher", "washer", "dryer", "attended", "climate", "other", "fixed"]
"""`attended` needs somebody at home, `climate` heats or cools rooms, and `fixed` never moves."""

LEVELS = (-2, -1, 0, 1, 2)
ONLY_HOME = "home"
_MOST_KW = 50
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_DAY_TYPES = {
    "all": [0, 1, 2],
    "weekday": [0],
    "saturday": [1],
    "sunday": [2],
    "non-working day": [2],
    "weekend": [1, 2],
}


def read_cycles(
    path: str | Path, options: ReadOptions | None = None, notes: list[str] | None = None
) -> pd.DataFrame:
    """A checked table of `home`, `appliance`, `kind`, `start`, `end`, `energy_kwh` and `peak_kw`.

    The file has a row for each cycle. A kind that it does not give is empty.
    """
    optional = ["home", "kind", "end", "duration_min", "peak_kw", "labels", "synthetic"]
    records = read_records(path, ["appliance", "start", "energy_kwh"], optional, options, notes)
    start, energy_kwh = records.times("start"), records.numbers("energy_kwh")
    if records.has("duration_min"):
        hours = records.numbers("duration_min") / 60
    elif records.has("end"):
        hours = np.asarray((records.times("end") - start) / pd.Timedelta(hours=1))
    else:
        raise InputError(f"{path}: there is no column duration_min, and no column end")
    records.require((hours >= 1 / 3600) & (hours <= 24), "a cycle lasts from a second to 24 hours")
    records.require(energy_kwh > 0, "a cycle's energy must be above 0")
    mean_kw, peak_kw = energy_kwh / hours, records.numbers("peak_kw", default=0.0)
    records.require(
        np.maximum(mean_kw, peak_kw) <= _MOST_KW,
        f"the cycle draws over {_MOST_KW} kW; give the units in the header, as in energy_wh",
    )
    records.require(
        (peak_kw == 0) | (peak_kw >= 0.95 * mean_kw),  # allowing for rounded figures
        "the peak power is too low for the cycle's energy and duration",
    )
    kinds = [plain(kind) for kind in records.text("kind", "")]
    known = get_args(Kind)
    records.require(np.isin(kinds, ["", *known]), f"the kind must be one of {', '.join(known)}")
    table = pd.DataFrame(
        {
            "home": _one_spelling(records.text("home", None if records.has("home") else ONLY_HOME)),
            "appliance": _one_spelling(records.text("appliance")),
            "kind": kinds,
            "start": start,
            "end": start + pd.to_timedelta((hours * 3600).round(), unit="s"),
            "energy_kwh": energy_kwh,
            "peak_kw": peak_kw,
            "synthetic": [plain(cell) == "true" for cell in records.text("synthetic", "")],
        }
    )
    busy_until = table.sort_values("start").groupby(["home", "appliance"])["end"].shift()
    overlaps = busy_until.sort_index() > table["start"]
    records.require(~overlaps, "the appliance is still running an earlier cycle; name two apart")
    return table


def _one_spelling(names: list[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(plain(name), name) for name in names]


def read_pattern(
    path: str | Path, options: ReadOptions | None = None, notes: list[str] | None = None
) -> Floats:
    """Levels by month, type of day and hour, from a table laid out as in the paper's appendix.

    The hours are columns 1 to 24, or 0 to 23. Where rows overlap, the later holds.
    """
    notes = [] if notes is None else notes
    optional = ["0", "24", "month", "months", "day", "days"]
    records = read_records(path, [str(hour) for hour in range(1, 24)], optional, options, notes)
    if records.has("0") == records.has("24"):
        raise InputError(f"{path}: the hours must be the columns 1 to 24, or 0 to 23")
    levels = np.column_stack([records.numbers(str(n + records.has("24"))) for n in range(24)])
    records.require(np.isin(levels, LEVELS).all(axis=1), "a level is -2, -1, 0, 1 or 2")
    months, days = (
        records.text(name if records.has(name) else f"{name}s", "all") for name in ("month", "day")
    )
    repeated = pd.DataFrame({"month": months, "day": days}).duplicated()
    records.require(~repeated, "an earlier row has the same entries under month and days")
    pattern = np.full((12, 3, 24), np.nan)
    for row, (month, day) in enumerate(zip(months, days, strict=True)):
        if not (types := _DAY_TYPES.get(plain(day).removesuffix("s"))):
            raise records.error(row, f"{day!r} is not one of {', '.join(_DAY_TYPES)}")
        if not (numbers := _months_named(plain(month).rstrip("."))):
            raise records.error(row, f"{month!r} is not a month; write 1, Jan, January or all")
        pattern[np.ix_(numbers, types)] = levels[row]
    if np.isnan(pattern).any():
        notes.append(f"{path}: some months or types of day have no row, and ask for nothing")
    return np.asarray(np.nan_to_num(pattern))


def _months_named(text: str) -> list[int]:
    return [
        number
        for number, name in enumerate(_MONTHS)
        if text.lstrip("0") in ("all", str(number + 1)) or (text[2:] and name.startswith(text))
    ]
