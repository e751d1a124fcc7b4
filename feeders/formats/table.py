"""Any table with a row for each time: plain files, inverter portals, Home Assistant."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.numbers import mostly_numbers, read_numbers
from feeders.files.sheet import Table
from feeders.files.sources import NotData
from feeders.files.spelling import is_number
from feeders.formats.channels import (
    Channel,
    channels_of,
    key_columns,
    stated_unit,
    unit_column,
    without_repeats,
)
from feeders.formats.headings import split_unit, standard_name, words_of
from feeders.formats.intervals import Placed, given_interval, interval_lengths, steadied, usual_step
from feeders.formats.irregular import from_amounts, from_counter, from_samples, is_counter
from feeders.formats.layouts import FileLayout, layout_of
from feeders.formats.meanings import Label, Meaning, file_meaning, in_standard_units, meanings
from feeders.formats.time_column import TimeColumn, assumed_clock, read_timeline
from feeders.messages import show_length, show_names, show_time
from feeders.options import ReadOptions
from feeders.series.track import DAY, UNNAMED, Found, Track, plain
from feeders.units import RETAIL_PRICES, STANDARD_UNITS, quantity

_IDENTIFIER = re.compile(
    r"(?:.* )?(?:id|no|num|number|serial|code|flag)|account|ean|post ?code|quality|row|"
    r"(?:trading )?(?:interval|period)(?: length| index)?|duration"
)
_FIXED_IDENTIFIER = re.compile(r"meter|device|customer|inverter|plant")


def read_table(table: Table, options: ReadOptions, found: Found) -> None:
    """Read every column of numbers, for each region, site and channel that the rows name."""
    layout = layout_of(table)
    if layout.interval_ends and table.find(
        options.time_column or layout.interval_ends
    ) == table.find(layout.interval_ends):
        options = options.model_copy(update={"time_column": layout.interval_ends, "label": "end"})
    timeline = read_timeline(layout.applied_to(table), options, found.notes)
    table = timeline.table
    keys = key_columns(table, options, layout)
    columns = _value_columns(table, timeline.columns | keys.used, options)
    if keys.channel is not None:
        columns.sort(key=lambda column: _unlike_readings(table, column, layout))
    numbers = read_numbers(table, columns, options.decimal)
    headers = [table.names[i] or (f"column {i + 1}" if columns[1:] else UNNAMED) for i in columns]
    channels, units_at = channels_of(table, keys, layout), unit_column(table)
    if layout.repeats:
        channels = [
            part
            for each in channels
            for part in without_repeats(each, table, timeline.wall, columns[0])
        ]
    stated = [stated_unit(table, units_at, channel.rows) for channel in channels]
    units = [[column.unit or unit for column in numbers] for unit in stated]
    if keys.channel is None:
        named = [
            _column_meanings(table.source, headers, each, channel, options, layout)
            for channel, each in zip(channels, units, strict=True)
        ]
    else:
        named = _channel_meanings(headers, units, channels, options, layout)
    if layout.name:
        found.notes.append(f"{table.source}: read in the layout of {layout.name}")
    if timeline.is_assumed:
        found.notes.append(assumed_clock(table.source))
    for channel, its_meanings in zip(channels, named, strict=True):
        clock = _clock(timeline, channel.rows, options, found.notes)
        values = [column.values[clock.rows] for column in numbers]
        clock.placed.explain(table.source, values, found.notes)
        for meaning, column in zip(its_meanings, values, strict=True):
            if not np.isnan(column).all():
                track = _track(clock, column, meaning, options, found.notes)
                site = channel.site or meaning.site
                found.tracks.append(replace(track, region=channel.region, site=site))


def _value_columns(table: Table, taken: set[int], options: ReadOptions) -> list[int]:
    free = [i for i in range(len(table.names)) if i not in taken and table.filled(i).any()]
    if any(table.names):  # an unnamed column of 0, 1, 2 is a saved row index
        free = [i for i in free if table.names[i] or len(free) == 1 or table.cell(0, i) != "0"]
    # Text under a name like "price" is reported as faulty, and not passed over.
    columns = [
        i
        for i in free
        if mostly_numbers(table, i)
        or len(free) == 1
        or plain(table.names[i]) in ("price", "load", "pv", "demand", UNNAMED)
    ]
    if not columns:
        listed = show_names(filter(None, table.names)) or "no header"
        raise NotData(f"{table.source}: no column holds numbers; there is {listed}")
    chosen = {table.find(part) for each in options.columns.values() for part in each.split("+")}
    columns = [i for i in columns if i in chosen or not _identifies(table, i)] or columns
    names = [plain(table.names[i]) for i in columns if table.names[i]]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"{table.source}: two columns are named {twice[0]!r}; rename one")
    return columns


def _identifies(table: Table, column: int) -> bool:
    """Whether a column numbers intervals, accounts or devices, and so measures nothing."""
    words = words_of(table.names[column])
    if not (_IDENTIFIER.fullmatch(words) or _FIXED_IDENTIFIER.fullmatch(words)):
        return False
    cells = table.distinct(column)[0]
    if len(cells) == 1:
        return True
    is_whole = all(re.fullmatch(r"\d*(\.0)?", cell) for cell in cells[:200])
    return is_whole and _IDENTIFIER.fullmatch(words) is not None


def _unlike_readings(table: Table, column: int, layout: FileLayout) -> tuple[bool, ...]:
    """Sorts a channel's readings before the costs and counts beside them."""
    label, unit = split_unit(table.names[column])
    series = standard_name(label)
    measured = quantity(unit) in ("energy", "power") or series not in (None, "price")
    is_fixed = len(table.distinct(column)[0]) == 1
    return column != table.find(layout.value), not measured, is_fixed


def _column_meanings(
    source: str,
    headers: list[str],
    units: list[str],
    channel: Channel,
    options: ReadOptions,
    layout: FileLayout,
) -> list[Meaning]:
    if headers[1:] and (options.series or all(map(str.isdigit, headers))):
        meaning = file_meaning(source, options)
        return [replace(meaning, site=site) for site in headers]
    labels = [
        Label(header, unit, number=channel.number)
        for header, unit in zip(headers, units, strict=True)
    ]
    return meanings(labels, options, layout)


def _channel_meanings(
    headers: list[str],
    units: list[list[str]],
    channels: list[Channel],
    options: ReadOptions,
    layout: FileLayout,
) -> list[list[Meaning]]:
    """A channel names its first column of values; any others are told apart by it."""
    first, *others = headers
    labels = [
        Label(
            each.name or first,
            split_unit(first)[1] or its_units[0],
            first,
            each.series,
            each.number,
        )
        for each, its_units in zip(channels, units, strict=True)
    ]
    distinct = list(dict.fromkeys(labels))
    known = dict(zip(distinct, meanings(distinct, options, layout), strict=True))

    def beside(label: Label, header: str) -> Meaning:
        name = " ".join(filter(None, (label.text, label.number, header)))
        if plain(header) == plain(layout.price) and label.series in RETAIL_PRICES:
            sign = -1 if label.series == "export" else 1  # feed-in pays the home when negative
            return Meaning(RETAIL_PRICES[label.series], "c/kWh", name, sign=sign)
        return Meaning(name, split_unit(name)[1], name)

    if len(distinct) == 1 and plain(first) not in (UNNAMED, *STANDARD_UNITS):
        known = {key: replace(one, aliases=(*one.aliases, first)) for key, one in known.items()}
    return [[known[label], *(beside(label, each) for each in others)] for label in labels]


@dataclass(frozen=True)
class _Clock:
    """When each row of one site and channel was. `lengths` is None if the times are uneven."""

    table: Table
    rows: Ints
    placed: Placed
    instants: Ints
    lengths: Ints | None
    ends: bool

    @property
    def logs_changes(self) -> bool:
        """Home Assistant writes a row only when a value changes."""
        return self.table.find("last changed") is not None


def _clock(timeline: TimeColumn, rows: Ints, options: ReadOptions, notes: list[str]) -> _Clock:
    table = timeline.table
    rows, placed = timeline.place(rows)
    instants = steadied(placed.instants)
    distinct = np.unique(instants)
    step = given_interval(options)
    if len(distinct) == 1 and not step and len(np.unique(timeline.wall)) > 1:
        step = usual_step(timeline.wall)  # that of the other channels
    if len(distinct) < 2 and not (step and len(distinct)):
        raise table.error(rows[0], "one time alone does not show a step; set --interval")
    if options.timezone is None and len(distinct) < len(instants):
        back = np.flatnonzero(np.diff(instants) <= 0)
        hours = (timeline.wall[rows[placed.rows[back + 1]]] % DAY) // 3_600
        if len(instants) - len(distinct) < len(instants) / 10 and np.isin(hours, (1, 2, 3)).all():
            line = table.lines[rows[placed.rows[back[0] + 1]]]
            notes.append(
                f"{table.source}, line {line}: a night hour comes twice, as on a local clock, but "
                "times are read as market time; set --timezone"
            )
    lengths = interval_lengths(instants, timeline.ends, step)
    return _Clock(table, rows, placed, instants, lengths, timeline.ends)


def _track(
    clock: _Clock, column: Floats, meaning: Meaning, options: ReadOptions, notes: list[str]
) -> Track:
    source = clock.table.source
    what = f"{source}: {meaning.header or meaning.name}"
    counts = is_counter(column, meaning, clock.logs_changes, options, what, notes)
    if counts and not meaning.unit:
        meaning = replace(meaning, unit="kWh", is_assumed=True)
    values = clock.placed.values(column, meaning.is_energy and not counts)
    if clock.lengths is not None and not (counts or clock.logs_changes):
        _refuse_mixtures(clock, values)
        start, seconds = clock.instants - clock.ends * clock.lengths, clock.lengths
        return in_standard_units(
            Track("", "", start, seconds, values, source=source), meaning, notes
        )
    regular = clock.lengths is not None and not clock.logs_changes
    step = given_interval(options) or (
        int(np.max(clock.lengths))
        if regular and clock.lengths is not None
        else usual_step(clock.instants)
    )
    if counts:
        start, values = from_counter(clock.instants, values, step, what, notes)
    elif meaning.is_energy and options.interval:
        start, values = from_amounts(clock.instants, values, step, clock.ends)
    elif meaning.is_energy or (step >= DAY and not options.interval):
        raise _uneven(clock, step)
    else:
        hold = DAY if clock.logs_changes else 3 * max(step, usual_step(clock.instants))
        start, values = from_samples(clock.instants, values, step, hold, what)
    if not regular and not options.interval:
        notes.append(
            f"{source}: the times are uneven, so values are averaged over {show_length(step)}; "
            "set --interval for another step"
        )
    seconds = np.full(len(start), step)
    return in_standard_units(Track("", "", start, seconds, values, source=source), meaning, notes)


def _refuse_mixtures(clock: _Clock, values: Floats) -> None:
    """Many times with two values are two series, and not corrections."""
    order = np.argsort(clock.instants, kind="stable")
    clash = (np.diff(clock.instants[order]) == 0) & (np.abs(np.diff(values[order])) > 0)
    if clash.sum() > max(len(values) / 4, 2):
        second = order[np.argmax(clash) + 1]
        names = _telling_apart(clock)
        fix = f"set --site-column {names[0]!r}" if names else "put each series in a file of its own"
        raise clock.table.error(
            clock.rows[clock.placed.rows[second]],
            f"{show_time(clock.instants[second])} comes again with another value, as many times "
            f"do; if rows are of several sites or meters, {fix}",
        )


def _telling_apart(clock: _Clock) -> list[str]:
    """The columns of a few names, under each of which a time seldom comes twice."""
    table, rows = clock.table, clock.rows[clock.placed.rows]
    found = []
    for column, name in enumerate(table.names):
        cells, codes = table.distinct(column)
        repeats = pd.DataFrame({"name": codes[rows], "time": clock.instants}).duplicated().mean()
        if name and repeats < 0.1 and not any("." in cell for cell in cells[:50]):
            found.append((len(cells), is_number(cells[0]), name))
    return [name for count, _, name in sorted(found) if count <= len(rows) / 2]


def _uneven(clock: _Clock, step: int) -> InputError:
    odd = np.argmax((clock.instants - clock.instants[0]) % step != 0)
    return clock.table.error(
        clock.rows[clock.placed.rows[odd]],
        f"the times are not on a regular step such as {show_length(step)}; "
        "set --interval, or --cumulative for a meter's running total",
    )
