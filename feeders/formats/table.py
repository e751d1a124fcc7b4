"""Any table with a row for each time: plain files, inverter portals, Home Assistant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.numbers import mostly_numbers, read_numbers
from feeders.files.sheet import Table
from feeders.files.sources import NotData
from feeders.formats.intervals import Placed, given_interval, interval_lengths, steadied, usual_step
from feeders.formats.irregular import from_counter, from_samples, is_counter
from feeders.formats.meanings import (
    Meaning,
    assumed_unit,
    channel_column,
    channel_meaning,
    file_meaning,
    in_standard_units,
    meanings,
    region_column,
    site_column,
    split_unit,
    standard_name,
    stated_unit,
)
from feeders.formats.time_column import TimeColumn, read_timeline
from feeders.messages import show_length, show_names, show_time
from feeders.options import ReadOptions, parse_region
from feeders.series.track import DAY, UNNAMED, Found, Track, plain
from feeders.units import quantity


def read_table(table: Table, options: ReadOptions, found: Found) -> None:
    """Read every column of numbers, for each region, site and channel that the rows name."""
    timeline = read_timeline(table, options, found.notes)
    table = timeline.table
    keys = region_column(table), site_column(table, options), channel_column(table)
    columns = _value_columns(table, timeline.columns | {key for key in keys if key is not None})
    if keys[2] is not None:
        columns.sort(key=lambda column: _unlike_readings(table, column))
    numbers = read_numbers(table, columns, options.decimal)
    headers = [table.names[i] or (f"column {i + 1}" if columns[1:] else UNNAMED) for i in columns]
    groups = list(table.groups(*keys))
    channels = list(dict.fromkeys(channel for (_, _, channel), _ in groups))
    for (region, site, channel), rows in groups:
        clock = _clock(timeline, rows, options, found.notes)
        values = [column.values[clock.rows] for column in numbers]
        clock.placed.explain(table.source, values, found.notes)
        units = [column.unit or stated_unit(table, rows) for column in numbers]
        named = _series(table.source, headers, units, channel, channels, options)
        for (column_site, meaning), column in zip(named, values, strict=True):
            if not np.isnan(column).all():
                track = _track(clock, column, meaning, options, found.notes)
                place = parse_region(region) if region else ""
                found.tracks.append(replace(track, region=place, site=site or column_site))


def _value_columns(table: Table, taken: set[int]) -> list[int]:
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
    names = [plain(table.names[i]) for i in columns if table.names[i]]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"{table.source}: two columns are named {twice[0]!r}; rename one")
    return columns


def _unlike_readings(table: Table, column: int) -> tuple[bool, bool]:
    """Sorts a channel's readings before the account numbers and costs beside them."""
    label, unit = split_unit(table.names[column])
    measured = quantity(unit) in ("energy", "power") or standard_name(label) not in (None, "price")
    return not measured, len(table.distinct(column)[0]) == 1


def _series(
    source: str,
    headers: list[str],
    units: list[str],
    channel: str,
    channels: list[str],
    options: ReadOptions,
) -> Iterator[tuple[str, Meaning]]:
    """The site, if the column names it, and the meaning of each value column."""
    if channel:
        # The channel names the first column of values; any others are told apart by it.
        unit = split_unit(headers[0])[1] or units[0]
        named = meanings(channels, options, [unit] * len(channels))[channels.index(channel)]
        yield "", channel_meaning(channel, unit, options) or named
        others = [f"{channel} {header}" for header in headers[1:]]
        yield from (("", Meaning(name, split_unit(name)[1], name)) for name in others)
    elif headers[1:] and (options.series or all(map(str.isdigit, headers))):
        meaning = file_meaning(source, options)
        yield from ((site, replace(meaning, site=site)) for site in headers)
    else:
        yield from (("", meaning) for meaning in meanings(headers, options, units))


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
    if len(distinct) < 2 and not (options.interval and len(distinct)):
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
    lengths = interval_lengths(instants, timeline.ends, given_interval(options))
    return _Clock(table, rows, placed, instants, lengths, timeline.ends)


def _track(
    clock: _Clock, column: Floats, meaning: Meaning, options: ReadOptions, notes: list[str]
) -> Track:
    source = clock.table.source
    what = f"{source}: {meaning.header or meaning.name}"
    counts = is_counter(column, meaning, clock.logs_changes, options, what, notes)
    if counts and not meaning.unit:
        notes.append(assumed_unit(what, "kWh"))
        meaning = replace(meaning, unit="kWh")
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
    elif meaning.is_energy or step >= DAY:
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
        raise clock.table.error(
            clock.rows[clock.placed.rows[second]],
            f"{show_time(clock.instants[second])} comes again with another value, as many times "
            "do; if rows are of several sites set --site-column, and see --time-column",
        )


def _uneven(clock: _Clock, step: int) -> InputError:
    odd = np.argmax((clock.instants - clock.instants[0]) % step != 0)
    return clock.table.error(
        clock.rows[clock.placed.rows[odd]],
        f"the times are not on a regular step such as {show_length(step)}; "
        "set --interval, or --cumulative for a meter's running total",
    )
