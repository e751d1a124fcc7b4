"""Meter exports with a row for each day and a column for each interval."""

import re
from dataclasses import replace

import numpy as np

from feeders.errors import InputError
from feeders.files.header import without_totals
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Row, Sheet, Table
from feeders.files.spelling import is_date, second_of_day, tidy
from feeders.files.times import read_times
from feeders.formats.channels import channels_of, key_columns, stated_unit, unit_column
from feeders.formats.headings import split_unit
from feeders.formats.intervals import place, zone_of
from feeders.formats.irregular import from_counter
from feeders.formats.layouts import PLAIN
from feeders.formats.meanings import Label, in_standard_units, meanings
from feeders.formats.time_column import assumed_clock, date_columns, time_column
from feeders.options import ReadOptions
from feeders.series.track import DAY, UNNAMED, Found, Track

_TIME = r"\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?"
_SLOT = re.compile(rf"(?i)(?:\w+[ _])?({_TIME})((?: ?(?:-|to) ?| +){_TIME})?(?: ?\(?[kM]?Wh?\)?)?")
_NUMBERED = re.compile(r"(?i)(?:interval|period|hh|p|i)?[ _]?(?:value)?[ _]?0*([1-9]\d{0,2})")


def day_rows_header(sheet: Sheet) -> Row | None:
    """The header whose cells are the times of a day, or the numbers of its intervals."""
    for row, below in zip(sheet.head[:40], sheet.head[1:], strict=False):
        if len(row.cells) > 12 and not any(map(is_date, row.cells[:12])):
            if len(_timed(row.cells)) >= 12:
                return row
            dates = [cell for cell in below.cells if is_date(cell)]
            if _numbered(row.cells) and dates and not any(":" in date for date in dates):
                return row
    return None


def read_day_rows(table: Table, options: ReadOptions, found: Found) -> None:
    """Read each site's channels. Values are energy in kWh unless the file or options say not."""
    columns, step = _slots(table, options)
    date = time_column(table, date_columns(table), options)
    if date is None:
        raise InputError(f"{table.source}: no column of dates; set --time-column")
    table = without_totals(table, date, found.notes)
    days = read_times(table, date, options, found.notes).seconds
    numbers = read_numbers(table, list(columns), options.decimal)
    values = np.column_stack([column.values for column in numbers])
    # Ausgrid's solar-home files follow the Sydney clock, and always have 48 columns.
    ausgrid = table.find("consumption category") is not None and table.find("customer") is not None
    zone = zone_of(options, "Australia/Sydney" if ausgrid else None)
    if ausgrid and not options.timezone:
        found.notes.append(f"{table.source}: Ausgrid's layout, so times are Sydney local time")
    elif not options.timezone:
        found.notes.append(assumed_clock(table.source))
    # A distributor sees only the meter, so its "generation" is what the home exported.
    has_nmi = table.find("nmi") is not None
    layout = replace(PLAIN, unit="kWh", at_meter=has_nmi, always_net=has_nmi)
    channels = channels_of(table, key_columns(table, options, layout), layout)
    headed, units_at = split_unit(table.names[min(columns)])[1], unit_column(table)
    units = [
        numbers[0].unit or stated_unit(table, units_at, each.rows) or headed for each in channels
    ]
    labels = [
        Label(each.name or UNNAMED, unit, "", each.series, each.number)
        for each, unit in zip(channels, units, strict=True)
    ]
    distinct = list(dict.fromkeys(labels))
    known = dict(zip(distinct, meanings(distinct, options, layout), strict=True))
    for channel, label in zip(channels, labels, strict=True):
        meaning, site, rows = known[label], channel.site, channel.rows
        if not meaning.unit and meaning.name != "price":
            meaning = replace(meaning, unit="kWh", is_assumed=True)
        placed = place((days[rows, None] + np.array(list(columns.values()))).ravel(), zone)
        placed.explain(table.source, [values[rows].ravel()], found.notes)
        energy = meaning.is_energy and not options.cumulative
        start, value = placed.instants, placed.values(values[rows].ravel(), energy)
        if options.cumulative:
            read_at = start + step * (_labels_ends(table, options))
            start, value = from_counter(read_at, value, step, table.source, found.notes)
        track = Track(
            "", "", start, np.full(len(start), step), value, site=site, source=table.source
        )
        found.tracks.append(in_standard_units(track, meaning, found.notes))


def _timed(names: list[str]) -> dict[int, int]:
    slots = ((i, _SLOT.fullmatch(tidy(name))) for i, name in enumerate(names))
    seconds = {i: second_of_day(slot[1]) for i, slot in slots if slot}
    return {column: second for column, second in seconds.items() if second is not None}


def _numbered(names: list[str]) -> dict[int, int]:
    slots = ((i, _NUMBERED.fullmatch(name)) for i, name in enumerate(names))
    numbers = {column: int(slot[1]) for column, slot in slots if slot}
    whole = len(numbers) in (24, 48, 96, 288) and set(numbers.values()) == set(
        range(1, len(numbers) + 1)
    )
    return {column: (n - 1) * DAY // len(numbers) for column, n in numbers.items()} if whole else {}


def _in_time_order(table: Table) -> list[tuple[int, int]]:
    slots = list(_timed(table.names).items())
    return slots[::-1] if np.median(np.diff([second for _, second in slots])) < 0 else slots


def _labels_ends(table: Table, options: ReadOptions) -> bool:
    """Whether the header's times end their intervals: then midnight comes last, and not first."""
    if len(_timed(table.names)) < 12:
        return False
    slots = _in_time_order(table)
    if (first := _SLOT.fullmatch(table.names[slots[0][0]])) and first[2]:
        return False
    if options.label is None and slots[0][1] and slots[-1][1] % DAY:
        raise InputError(
            f"{table.source}: the columns do not show whether times start or end their intervals; "
            "set --label start or --label end"
        )
    return options.label == "end" if options.label else slots[0][1] != 0


def _slots(table: Table, options: ReadOptions) -> tuple[dict[int, int], int]:
    """The second of the day at which each column's interval starts, and the step."""
    if len(_timed(table.names)) < 12:
        numbered = _numbered(table.names)
        return numbered, DAY // len(numbered)
    columns, seconds = map(list, zip(*_in_time_order(table), strict=True))
    seconds[-1] = seconds[-1] or DAY
    spacing = np.diff(seconds)
    step = int(spacing.min())
    if step <= 0 or (spacing % step).any() or DAY % step:
        odd = table.names[columns[1 + int(np.argmax(spacing != np.median(spacing)))]]
        raise InputError(f"{table.source}: the column {odd!r} breaks the header's run of times")
    shift = step * _labels_ends(table, options)
    return {column: second - shift for column, second in zip(columns, seconds, strict=True)}, step
