"""Plain tables of forecasts, which a column of issue times marks as such."""

from dataclasses import replace

import numpy as np

from feeders.errors import InputError
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Table
from feeders.files.spelling import is_date
from feeders.files.times import read_times
from feeders.formats.intervals import given_interval, interval_lengths, place
from feeders.formats.meanings import in_standard_units, meanings, region_column, split_unit
from feeders.formats.time_column import read_timeline
from feeders.messages import show_names
from feeders.options import ReadOptions, parse_region
from feeders.series.track import UNNAMED, Found, Track, plain

_FORECASTS = ("poe50", "forecast", "value", "mean", "price", "demand")


def issue_column(table: Table) -> int | None:
    column = table.find("issued", "origin", "issue time", "issued at")
    return column if column is not None and is_date(table.cell(0, column)) else None


def read_issued(table: Table, options: ReadOptions, found: Found) -> None:
    """Read the central forecast of each series, and its `actual` column as observations."""
    timeline = read_timeline(table, options, found.notes)
    table, issue = timeline.table, issue_column(table) or 0
    labels = [plain(split_unit(name)[0]) for name in table.names]
    forecast = next((labels.index(label) for label in _FORECASTS if label in labels), None)
    if forecast is None:
        raise InputError(f"{table.source}: no column of forecasts, named {show_names(_FORECASTS)}")
    columns = [forecast] + ([labels.index("actual")] if "actual" in labels else [])
    numbers = read_numbers(table, columns, options.decimal)
    stamps = read_times(table, issue, options, found.notes)
    if timeline.zone.utcoffset(None) is None:
        raise InputError(f"{table.source}: forecasts need times with an offset, or on a fixed one")
    issued = stamps.seconds if stamps.absolute else place(stamps.seconds, timeline.zone).instants
    instants = place(timeline.wall, timeline.zone).instants
    unit = split_unit(table.names[forecast])[1]
    for (region, series), rows in table.groups(region_column(table), table.find("series")):
        lengths = interval_lengths(instants[rows], timeline.ends, given_interval(options))
        if lengths is None:
            raise table.error(rows[0], "the forecasts are on no regular step; set --interval")
        label = series or (labels[forecast] if labels[forecast] in ("price", "demand") else UNNAMED)
        meaning = meanings([label], options, [unit])[0]
        track = Track(
            "",
            "",
            instants[rows] - timeline.ends * lengths,
            lengths,
            np.empty(0),
            parse_region(region) if region else "",
            # Operational demand is not TOTALDEMAND, so it answers to `demand` only in its absence.
            aliases=("demand",) if plain(series).endswith("demand") else (),
            source=table.source,
        )
        for column, issue_times in zip(numbers, (issued[rows], None), strict=False):
            filled = replace(track, value=column.values[rows], issued=issue_times)
            found.tracks.append(in_standard_units(filled, meaning, found.notes))
