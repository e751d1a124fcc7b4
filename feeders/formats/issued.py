"""Plain tables of forecasts, which a column of issue times marks as such."""

import re
from dataclasses import replace

import numpy as np

from feeders.errors import InputError
from feeders.files.numbers import mostly_numbers, read_numbers
from feeders.files.sheet import Table
from feeders.files.spelling import is_date
from feeders.files.times import read_times
from feeders.formats.channels import region_column
from feeders.formats.headings import split_unit
from feeders.formats.intervals import given_interval, interval_lengths, place
from feeders.formats.meanings import Label, in_standard_units, meanings
from feeders.formats.open_meteo import as_weather
from feeders.formats.time_column import assumed_clock, read_timeline
from feeders.options import ReadOptions, parse_region
from feeders.series.track import UNNAMED, Found, Track, plain
from feeders.series.weather_names import WEATHER

_FORECASTS = ("poe50", "forecast", "value", "mean", "price", "demand")
_PLACE_COLUMNS = ("place", "location", "city", "station")
_WITH_UNIT = re.compile(r"(?P<name>.*?) ?(?:[(\[](?P<unit>.*)[)\]])?")


def issue_column(table: Table) -> int | None:
    column = table.find("issued", "origin", "issue time", "issued at")
    return column if column is not None and is_date(table.cell(0, column)) else None


def read_issued(table: Table, options: ReadOptions, found: Found) -> None:
    """Read any weather, and the central forecast with its `actual` column as observations.

    Where no column is named as a forecast, each column of numbers is one.
    """
    timeline = read_timeline(table, options, found.notes)
    table = timeline.table
    keys = region_column(table), table.find("series"), table.find(*_PLACE_COLUMNS)
    labels = [plain(split_unit(name)[0]) for name in table.names]
    free = [i for i in range(len(labels)) if i not in {*timeline.columns, *keys} and labels[i]]
    central = next((labels.index(label) for label in _FORECASTS if label in labels), None)
    if central is None:
        columns = [i for i in free if mostly_numbers(table, i)]
    else:
        others = [i for i in free if _weather(table.names[i]) or labels[i] == "actual"]
        columns = [central, *others]
    if not columns:
        raise InputError(f"{table.source}: there are issue times, but no column of numbers")
    numbers = read_numbers(table, columns, options.decimal)
    stamps = read_times(table, issue_column(table) or 0, options, found.notes)
    if timeline.zone.utcoffset(None) is None:
        raise InputError(f"{table.source}: forecasts need times with an offset, or on a fixed one")
    if timeline.is_assumed:
        found.notes.append(assumed_clock(table.source, "+09:30"))
    issued = stamps.seconds if stamps.absolute else place(stamps.seconds, timeline.zone).instants
    instants = place(timeline.wall, timeline.zone).instants
    for (region, series, where), rows in table.groups(*keys):
        lengths = interval_lengths(instants[rows], timeline.ends, given_interval(options))
        if lengths is None:
            raise table.error(rows[0], "the forecasts are on no regular step; set --interval")
        region = parse_region(region) if region else ""
        runs = Track(
            "",
            "",
            instants[rows],
            lengths,
            np.empty(0),
            region,
            issued=issued[rows],
            source=table.source,
        )
        for column, read in zip(columns, numbers, strict=True):
            is_actual = labels[column] == "actual" and central is not None
            heading = table.names[central if is_actual and central is not None else column]
            label, unit = split_unit(heading)
            if column == central or is_actual:
                label = series or (plain(label) if plain(label) in ("price", "demand") else UNNAMED)
            track = replace(
                runs, value=read.values[rows], issued=None if is_actual else runs.issued
            )
            if weather := _weather(label):
                try:
                    found.tracks.append(as_weather(track, *weather, where))
                except InputError as error:
                    raise table.error(rows[0], str(error)) from None
                continue
            # Operational demand is not TOTALDEMAND, so it answers to `demand` only in its absence.
            aliases = ("demand",) if plain(series).endswith("demand") else ()
            track = replace(track, start=track.start - timeline.ends * lengths, aliases=aliases)
            given = options if len(columns) == 1 or central is not None else ReadOptions()
            (meaning,) = meanings([Label(label, unit)], given)
            found.tracks.append(in_standard_units(track, meaning, found.notes))


def _weather(heading: str) -> tuple[str, str] | None:
    """The variable and the stated unit, if a heading is one of Open-Meteo's names."""
    match = _WITH_UNIT.fullmatch(heading)
    if match and (name := plain(match["name"]).replace(" ", "_")) in WEATHER:
        return name, match["unit"] or ""
    return None
