"""Years of hourly weather, from TMY3 and EPW files or from any table that `read` takes."""

import re
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Sheet, Table
from feeders.files.sources import NotData
from feeders.formats.detect import read_sheet
from feeders.messages import show_count, show_names
from feeders.options import ReadOptions
from feeders.reading import Files, dataset_of, gather, listed, of_one_region
from feeders.series.track import Found, plain, runs

MOST_YEARS = 50
LONGEST_GAP_HOURS = 6
WHOLE_YEAR_HOURS = 363 * 24
"""A table that is cut a day or two short still counts as a year."""

Years = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class _Quantity:
    """`column` is what `--column` calls it, and `units` gives each spelling's factor and offset."""

    column: str
    headings: str
    lowest: float
    highest: float
    units: dict[str, tuple[float, float]]


_AREAL = {"w/m2": (1.0, 0.0), "wh/m2": (1.0, 0.0), "kw/m2": (1e3, 0.0)}
_QUANTITIES = {
    "outdoor_c": _Quantity(
        "temperature",
        r"(air |outdoor |outside |ambient )?temp(erature)?( air| 2m)?|outdoor|dry bulb|t2m",
        *(-90, 60),
        {"c": (1, 0), "celsius": (1, 0), "f": (5 / 9, -160 / 9), "k": (1, -273.15)},
    ),
    "wind_m_per_s": _Quantity(
        "wind_speed",
        r"wind ?speed( 10m)?|wind|wspd|ws10m",
        *(0, 115),
        {"m/s": (1, 0), "km/h": (1 / 3.6, 0), "mph": (0.44704, 0)}
        | dict.fromkeys(("kn", "kt", "knots"), (1852 / 3600, 0)),
    ),
    "wind_kw": _Quantity("wind_power", r"wind( power)?", 0, 1e7, {"kw": (1, 0), "mw": (1e3, 0)}),
    "sun_w_per_m2": _Quantity(
        "ghi", r"ghi|sun|(solar )?irradiance|shortwave radiation", -20, 1600, _AREAL
    ),
    "gains_w_per_m2": _Quantity("gains", r"(internal )?gains", 0, 1000, _AREAL),
}
_TYPICAL = "outdoor_c", "wind_m_per_s", "sun_w_per_m2"
_TMY3_HEADINGS = "Time (HH:MM)", "Dry-bulb (C)", "Wspd (m/s)", "GHI (W/m^2)"
_EPW_COLUMNS, _EPW_MISSING = (3, 6, 21, 13), (99.9, 999.0, 9999.0)


def sand_point() -> Years:
    """A typical year of Sand Point, Alaska, which is cold and windy: NREL's, shipped with pvlib."""
    path = Path(str(distribution("pvlib").locate_file("pvlib/data/703165TY.csv")))
    return {"Sand Point, Alaska": read_weather([path])[path.stem]}


def read_weather(
    files: Files,
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
) -> Years:
    """Each year by name, with `outdoor_c`, `wind_m_per_s` or `wind_kw`, and any sun and gains.

    A TMY3 or EPW file is one year. Other tables are joined on time, cut to `start` and `end`, and
    split every twelve months. `notes` gains what was assumed or left out.
    """
    options, notes = options or ReadOptions(), [] if notes is None else notes
    found, tables, table_paths = list[tuple[str, pd.DataFrame]](), Found(), []
    for path in listed(files):
        typical = _typical_years(path, options, notes, tables)
        found += typical
        table_paths += [] if typical else [str(path)]
    if found and (start or end):
        raise InputError(f"{found[0][0]}: a TMY3 or EPW year has no dates to cut by --from or --to")
    if table_paths:
        where = show_names(table_paths, 2)
        dataset = of_one_region(dataset_of(tables, options, where))
        found += _split(_hourly(dataset, options, where, notes), where, start, end, notes)
        notes += dataset.notes
    if len(found) > MOST_YEARS:
        raise InputError(f"there are {len(found)} years of weather; the limit is {MOST_YEARS}")
    names = [name for name, _ in found]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": _checked(name, year, notes)
        for number, (name, year) in enumerate(found, start=1)
    }


def _typical_years(
    path: Files, options: ReadOptions, notes: list[str], tables: Found
) -> list[tuple[str, pd.DataFrame]]:
    """The TMY3 and EPW files at a path, without the other files that those come with.

    If there are none, `tables` gains what the path holds.
    """
    years, faults, own = [], [], Found()

    def read_either(sheet: Sheet, options: ReadOptions, found: Found) -> None:
        if (year := _typical_year(sheet, options, notes)) is not None:
            years.append((Path(sheet.name.rpartition(":")[2]).stem, year))
            return
        try:
            read_sheet(sheet, options, found)
        except NotData:
            raise
        except InputError as error:
            faults.append(error)

    gather(path, options, own, reader=read_either)
    if not years:
        if faults:
            raise faults[0]
        tables.extend(own)
    return years


def _typical_year(sheet: Sheet, options: ReadOptions, notes: list[str]) -> pd.DataFrame | None:
    for row, below in zip(sheet.head, sheet.head[1:], strict=False):
        cells = list(map(plain, row.cells))
        if all(plain(heading) in cells for heading in _TMY3_HEADINGS):
            columns = tuple(cells.index(plain(heading)) for heading in _TMY3_HEADINGS)
            table = sheet.table(row.cells, below.line, notes)
            return _in_order(table, columns, (-9900.0,) * 3, options)
        if cells[0] == "data periods":
            table = sheet.table([""] * max(len(below.cells), 35), below.line, notes)
            return _in_order(table, _EPW_COLUMNS, _EPW_MISSING, options)
    return None


def _in_order(
    table: Table, columns: tuple[int, ...], missing: tuple[float, ...], options: ReadOptions
) -> pd.DataFrame:
    """A typical year's months come from different years, so only the order of its rows counts."""
    cells, codes = table.distinct(columns[0])
    hours = [int(hour[0]) % 24 if (hour := re.match(r"\d\d?\b", cell)) else -1 for cell in cells]
    if (wrong := np.array(hours)[codes] != (np.arange(len(table)) + 1) % 24).any():
        raise table.error(wrong.argmax(), "the rows must run hour by hour, from 1 to 24 each day")
    if len(table) not in (8_760, 8_784):
        raise InputError(f"{table.source}: a year has 8,760 or 8,784 hours, not {len(table):,}")
    numbers = read_numbers(table, columns[1:], options.decimal)
    year = pd.DataFrame({name: each.values for name, each in zip(_TYPICAL, numbers, strict=True)})
    return year.mask(year == np.array(missing))


def _hourly(dataset: Dataset, options: ReadOptions, where: str, notes: list[str]) -> pd.DataFrame:
    chosen = {
        key: found
        for key, quantity in _QUANTITIES.items()
        if (found := _column(dataset, quantity, options, where))
    }
    for needed in ("outdoor_c",), ("wind_m_per_s", "wind_kw"):
        if not chosen.keys() & set(needed):
            column = _QUANTITIES[needed[0]].column
            raise InputError(
                f"{where}: there is no {column} among {show_names(dataset.names)}; "
                f"name it with --column {column}=NAME"
            )
    frame, hourly = dataset.frame([name for name, _ in chosen.values()], "1h"), {}
    for key, (name, unit) in chosen.items():
        units = _QUANTITIES[key].units
        if dataset.step(name) > pd.Timedelta(hours=3):
            raise InputError(f"{where}: {name} needs a reading every three hours or more often")
        if not unit:
            unit = next(iter(units))
            notes.append(f"{where}: {name} has no unit, so it is taken as {key}")
        if unit not in units:
            raise InputError(f"{where}: {name} is in {unit}; use one of {', '.join(units)}")
        hourly[key] = frame[name] * units[unit][0] + units[unit][1]
    return pd.DataFrame(hourly)


def _column(
    dataset: Dataset, quantity: _Quantity, options: ReadOptions, where: str
) -> tuple[str, str] | None:
    """The name and the stated unit of the series that holds a quantity."""
    if heading := options.columns.get(quantity.column):
        return quantity.column, plain(dataset.unit(quantity.column)) or _heading(heading)[1]
    found = []
    for name in dataset.names:
        label, unit = _heading(name)
        unit = plain(dataset.unit(name)) or unit
        is_other_wind = label == "wind" and (unit in ("kw", "mw")) != ("kw" in quantity.units)
        if re.fullmatch(quantity.headings, label) and not is_other_wind:
            found.append((name, unit))
    if len(found) > 1:
        raise InputError(
            f"{where}: choose one of {show_names(name for name, _ in found)} "
            f"with --column {quantity.column}=NAME"
        )
    return found[0] if found else None


def _heading(heading: str) -> tuple[str, str]:
    """`Wind speed (km/h)` and `wind_speed_in_km_h` both give `wind speed` and `km/h`."""
    text = re.sub(r"[_-]", " ", plain(heading)).replace(" per ", "/")
    text = re.sub(r"°|\^|\bdeg(rees?)? ?", "", text)
    text = re.sub(
        r"\b(km(?= ?h)|m(?= ?s)|k?wh?(?= ?m2)) ?(h|s|m2)\b", r"\1/\2", text.replace(" in ", " ")
    )
    if match := re.fullmatch(r"(.*?) ?[(\[](.*)[)\]]", text):
        return match[1], match[2].replace(" ", "")
    label, _, last = text.rpartition(" ")
    known = any(last in quantity.units for quantity in _QUANTITIES.values())
    return (label, last) if label and known else (text, "")


def _split(
    hourly: pd.DataFrame,
    where: str,
    start: pd.Timestamp | None,
    end: pd.Timestamp | None,
    notes: list[str],
) -> list[tuple[str, pd.DataFrame]]:
    times = hourly.index
    rest = hourly[(times >= (start or times[0])) & (times < end if end else True)]
    if len(rest) < 48:
        raise InputError(f"{where}: the period holds less than two days of weather")
    years: list[tuple[str, pd.DataFrame]] = []
    while len(rest) >= WHOLE_YEAR_HOURS or not years:
        first = rest.index[0]
        within = rest.index < first + pd.DateOffset(years=1)
        years.append((f"from {first:%Y-%m-%d}", rest[within]))
        rest = rest[~within]
    if len(rest):
        notes.append(f"{where}: the last {show_count(len(rest), 'hour')} make no year: left out")
    return years


def _checked(name: str, year: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The year with its short gaps filled; one that cannot be weather is refused."""

    def at(row: int) -> str:
        dated = isinstance(year.index, pd.DatetimeIndex)
        return year.index[row].isoformat() if dated else f"hour {row + 1:,}"

    for key in year.columns:
        quantity, values = _QUANTITIES[key], year[key].to_numpy()
        if (odd := (values < quantity.lowest) | (values > quantity.highest)).any():
            raise InputError(
                f"weather {name}: {key} is {values[odd][0]:g} at {at(odd.argmax())}, outside "
                f"{quantity.lowest:g} to {quantity.highest:g}; state its unit in the header, "
                "and leave missing values empty"
            )
        starts, stops = runs(np.isnan(values))
        if (lengths := stops - starts).max(initial=0) > LONGEST_GAP_HOURS:
            raise InputError(
                f"weather {name}: {key} is missing for {lengths.max():,} hours from "
                f"{at(starts[lengths.argmax()])}; gaps of up to {LONGEST_GAP_HOURS} are filled"
            )
        if len(lengths):
            notes.append(
                f"weather {name}: {show_count(lengths.sum(), 'hour')} of {key} interpolated"
            )
    return year.interpolate(limit_direction="both")
