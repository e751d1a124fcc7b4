"""Users' tables of cycles, and of a signal's levels by month, type of day and hour."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dispatch.applications.load_shifting.cycles import Cycle, Kind, kind_of
from dispatch.applications.load_shifting.homes import HOUR, MeteredHome
from dispatch.applications.load_shifting.signals import LEVELS
from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.files.records import Records, read_records
from feeders.messages import show_count, show_names
from feeders.options import ReadOptions
from feeders.series.track import plain

ONLY_HOME = "home"
_MOST_KW = 50
_MOTOR_SHARE = 0.1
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
        hours = np.asarray((records.times("end") - start) / HOUR)
    else:
        raise InputError(f"{path}: there is no column duration_min, and no column end")
    _require(
        records, (hours >= 1 / 3600) & (hours <= 24), "a cycle lasts from a second to 24 hours"
    )
    _require(records, energy_kwh > 0, "a cycle's energy must be above 0")
    mean_kw, peak_kw = energy_kwh / hours, records.numbers("peak_kw", default=0.0)
    _require(
        records,
        np.maximum(mean_kw, peak_kw) <= _MOST_KW,
        f"the cycle draws over {_MOST_KW} kW; give the units in the header, as in energy_wh",
    )
    _require(
        records,
        (peak_kw == 0) | (peak_kw >= 0.95 * mean_kw),  # allowing for rounded figures
        "the peak power is too low for the cycle's energy and duration",
    )
    kinds = [plain(kind) for kind in records.text("kind", "")]
    known = get_args(Kind)
    _require(records, np.isin(kinds, ["", *known]), f"the kind must be one of {', '.join(known)}")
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
    _require(records, ~overlaps, "the appliance is still running an earlier cycle; name two apart")
    return table


def _one_spelling(names: list[str]) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(plain(name), name) for name in names]


def with_cycles(
    home: MeteredHome, rows: pd.DataFrame, kinds: Mapping[str, Kind], notes: list[str]
) -> MeteredHome:
    """A home with the cycles in its rows of `read_cycles`."""
    inside = rows[(rows["start"] >= home.index[0]) & (rows["end"] <= home.end)]
    if len(inside) < len(rows):
        outside = show_count(len(rows) - len(inside), "cycle")
        notes.append(f"{home.name}: {outside} left out, for lying outside its readings")
    named = {name: kinds.get(name) or kind_of(name) for name in inside["appliance"].unique()}
    unsaid = inside.loc[inside["kind"] == "", "appliance"].unique()
    if unknown := [name for name in unsaid if not named[name]]:
        notes.append(f"{show_names(unknown)}: the kind is taken as other, so C3 to C6 do not apply")
    cycles, spare_kw = [], home.meter_kw.fillna(0.0).clip(lower=0.0).to_numpy(copy=True)
    for row, opens, closes in zip(
        inside.itertuples(),
        (inside["start"] - home.index[0]) / home.step,
        (inside["end"] - home.index[0]) / home.step,
        strict=True,
    ):
        kind = kinds.get(row.appliance) or row.kind or named[row.appliance] or "other"
        if kind != "fixed":
            span, area = slice(math.floor(opens), math.ceil(closes)), row.energy_kwh / home.hours
            room_kw = spare_kw[span].clip(0.0, row.peak_kw or None)
            if room_kw.sum() >= area:  # the meter shows when the energy was drawn
                power_kw = room_kw * area / room_kw.sum()
            else:
                power_kw = _profile_kw(opens, closes, area, row.peak_kw)
            spare_kw[span] -= power_kw
            cycles.append(Cycle(row.appliance, kind, span.start, power_kw))
    return home.holding(cycles)


def _profile_kw(opens: float, closes: float, area: float, peak_kw: float) -> Floats:
    """An assumed cycle on whole steps; `area` is its energy in kW times steps.

    Without a peak the power is even. With one it heats first, and then only turns its motor.
    """
    length = closes - opens
    mean_kw = area / length
    high_kw, low_kw = max(peak_kw, mean_kw), _MOTOR_SHARE * mean_kw
    heating = min((area - low_kw * length) / (high_kw - low_kw), length)
    since = (np.arange(math.floor(opens), math.ceil(closes) + 1) - opens).clip(0, length)
    return np.asarray(np.diff(low_kw * since + (high_kw - low_kw) * np.minimum(since, heating)))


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
    _require(records, np.isin(levels, LEVELS).all(axis=1), "a level is -2, -1, 0, 1 or 2")
    months, days = (
        records.text(name if records.has(name) else f"{name}s", "all") for name in ("month", "day")
    )
    repeated = pd.DataFrame({"month": months, "day": days}).duplicated()
    _require(records, ~repeated, "an earlier row has the same entries under month and days")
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


def _require(records: Records, is_right: ArrayLike, message: str) -> None:
    if not np.all(is_right):
        raise records.error(int(np.argmin(is_right)), message)
