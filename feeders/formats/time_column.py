"""Choosing a table's column of times, and what its name says about zone and labels."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from feeders.arrays import Ints
from feeders.files.header import is_time_name, with_joined, with_range_starts, without_totals
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Table
from feeders.files.sources import NotData
from feeders.files.spelling import is_date, is_number
from feeders.files.times import read_times
from feeders.formats.channels import named_column
from feeders.formats.intervals import Placed, given_interval, place, place_ends, zone_of
from feeders.messages import show_names
from feeders.options import ReadOptions, parse_timezone
from feeders.series.track import DAY

_END = re.compile(r"\b(?:end|ending|ended|to|until|settlement ?date)\b")
_START = re.compile(r"\b(?:start|starting|begin|beginning|from)\b")
_NOT_THE_TIME = re.compile(r"\b(?:issued|origin|created|updated|modified|exported)\b")
_NUMBERED = (
    *("period", "period id", "period number", "interval", "interval number", "interval no"),
    *("trading interval", "hour", "hour ending"),
)
_NAMED_ZONES = {
    r"\b(?:utc|gmt)\b(?! ?[+-]\d)": "UTC",
    r"\b(?:nem|market) time\b|\baest\b(?!.?aedt)": "market",
    r"\bcet.cest\b": "Europe/Brussels",
    r"\beet.eest\b": "Europe/Athens",
    r"\bwet.west\b": "Europe/Lisbon",
}
_CLOCK = re.compile(r"\d{1,2}:\d\d")


@dataclass(frozen=True)
class TimeColumn:
    """The time of each row as the file gives it, and how to read it.

    Attributes:
        columns: the columns that hold times, and so no values.
        ends: whether times mark the ends of intervals.
        is_assumed: whether neither the file nor the options say which clock the times are on.
    """

    table: Table
    columns: set[int]
    wall: Ints
    zone: tzinfo
    ends: bool
    is_assumed: bool = False

    def place(self, rows: Ints) -> tuple[Ints, Placed]:
        """Those rows oldest first, and their instants."""
        moves = np.diff(self.wall[rows])
        if (moves < 0).sum() > (moves > 0).sum():
            rows = rows[::-1]
        wall = self.wall[rows]
        if not (wall % DAY).any():  # a day of 23 or 25 hours is on no regular step
            return rows, place(wall, _standard_time(self.zone, wall))
        return rows, (place_ends if self.ends else place)(wall, self.zone)


def read_timeline(table: Table, options: ReadOptions, notes: list[str]) -> TimeColumn:
    """The times of a table's rows: from one column, from a date and a time, or from the options."""
    table = with_range_starts(table)
    dated = date_columns(table)
    column = time_column(table, dated, options)
    if column is None:
        return _counted(table, options)
    table = without_totals(table, column, notes)
    clocks = [i for i in range(len(table.names)) if _CLOCK.match(table.cell(0, i))]
    name = _words(table.names[column])
    dates = table.distinct(column)[0][:50]
    if clocks and not any(re.search(r":(?!00)|[1-9]0?:", date) for date in dates):
        clock = min(clocks, key=lambda i: bool(_END.search(_words(table.names[i]))))
        table, name = with_joined(table, column, clock), f"{name} {_words(table.names[clock])}"
    times = read_times(table, column, options, notes)
    wall, taken = times.seconds, {column, *dated, *clocks}
    if (
        (number := table.find(*_NUMBERED)) is not None
        and not (wall % DAY).any()
        and len(np.unique(wall)) < len(wall)
    ):
        wall, name = wall + _numbered_seconds(table, number, options), name.replace("end", "")
        taken.add(number)
    ends = bool(_END.search(name) and not _START.search(name))
    stated = _stated_zone(name)
    if stated and options.timezone and parse_timezone(stated).utcoffset(None) is None:
        stated = None  # the heading names no city, so the option is the more exact
    if stated and options.timezone and not times.absolute:
        notes.append(
            f"{table.source}: {table.names[column]} names its zone, so --timezone is not used"
        )
    zone = parse_timezone(stated) if stated else zone_of(options)
    return TimeColumn(
        table,
        taken,
        wall,
        UTC if times.absolute else zone,
        ends if options.label is None else options.label == "end",
        is_assumed=not (times.absolute or stated or options.timezone) and bool((wall % DAY).any()),
    )


def _stated_zone(name: str) -> str | None:
    if offset := re.search(r"\b(?:utc|gmt) ?([+-](?:0?\d|1[0-4])(?::[0-5]\d)?)\b", name):
        return offset[1]
    return next((zone for words, zone in _NAMED_ZONES.items() if re.search(words, name)), None)


def assumed_clock(source: str, example: str = "Australia/Sydney") -> str:
    return (
        f"{source}: its times are read as market time, UTC+10; if they follow a local clock, "
        f"set --timezone, such as {example}"
    )


def date_columns(table: Table) -> list[int]:
    """The columns of dates; digits alone count only under a name that says so, or in the first."""
    rows = {0, len(table) // 2, min(1, len(table) - 1)}
    return [
        column
        for column, name in enumerate(table.names)
        if any(
            is_date(cell := table.cell(row, column))
            and (not is_number(cell) or is_time_name(name) or not column)
            for row in rows
        )
    ]


def time_column(table: Table, dated: list[int], options: ReadOptions) -> int | None:
    if options.time_column:
        return named_column(table, options.time_column, "--time-column")

    def drawbacks(column: int) -> tuple[bool, bool, bool]:
        name = _words(table.names[column])
        fixed = len(table) > 1 and len(table.distinct(column)[0]) == 1
        return (
            bool(_NOT_THE_TIME.search(name)),
            fixed and ":" in table.cell(0, column),
            bool(_END.search(name)),
        )

    named = [] if options.first_time else [i for i, n in enumerate(table.names) if is_time_name(n)]
    return min(dated, key=drawbacks) if dated else next(iter(named), None)


def _numbered_seconds(table: Table, column: int, options: ReadOptions) -> Ints:
    """The start in its day of each interval, where a day's are numbered from 0 or from 1."""
    numbers = read_numbers(table, [column], ".")[0].values
    numbers = numbers - (numbers.min() > 0)
    count = numbers.max() + 1
    step = given_interval(options) or (DAY // int(count) if count in (24, 48, 96, 288) else None)
    if step is None or not ((numbers >= 0) & (numbers * step < DAY)).all():
        problem = "does not show how long each interval of the day is; set --interval"
        raise table.bad_cell(np.argmax(numbers), column, problem)
    return np.asarray(numbers * step, np.int64) + step * (options.label == "end")


def _counted(table: Table, options: ReadOptions) -> TimeColumn:
    step = given_interval(options)
    if options.first_time is None or step is None:
        listed = show_names(filter(None, table.names), 6)
        raise NotData(
            f"{table.source}: no column of times{f' among {listed}' if listed else ''}; set "
            "--time-column, or for rows without times, --first-time and --interval"
        )
    first = datetime.fromisoformat(options.first_time.strip())
    first = first if first.tzinfo else first.replace(tzinfo=zone_of(options))
    wall = int(first.timestamp()) + step * np.arange(len(table))
    numbered = len(table.names) > 1 and not table.names[0] and any(table.names)
    return TimeColumn(table, {0} if numbered else set(), wall, UTC, ends=False)


def _standard_time(zone: tzinfo, wall: Ints) -> tzinfo:
    first = datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=int(wall[0]))
    return timezone((first.utcoffset() or timedelta()) - (first.dst() or timedelta()))


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
