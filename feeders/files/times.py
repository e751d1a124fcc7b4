"""Reading a column of times, however its dates are spelled."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feeders.arrays import Ints
from feeders.clock import MARKET_OFFSET
from feeders.files.numbers import read_numbers
from feeders.files.sheet import Table
from feeders.files.spelling import (
    STAMP,
    day_number,
    is_date,
    is_number,
    second_of_day,
    tidy,
    zone_seconds,
)
from feeders.options import ReadOptions
from feeders.series.track import DAY

_NOT_A_TIME = "is not a time such as 2025-03-01 14:30"
_EARLIEST, _LATEST = -2_177_452_800, 7_258_118_400  # the years 1901 and 2200
_SPREADSHEET_1970 = 25_569


@dataclass(frozen=True)
class Times:
    """Seconds since 1970: in UTC if the cells gave offsets, else on the file's own clock."""

    seconds: Ints
    absolute: bool

    def in_market_time(self) -> Ints:
        return self.seconds if self.absolute else self.seconds - MARKET_OFFSET


def read_times(table: Table, column: int, options: ReadOptions, notes: list[str]) -> Times:
    """Every row's time. A cell that is no time, or dates that fit two orders, are refused."""
    first = table.cell(0, column)
    if is_number(first) and not is_date(first):
        times = _counted_times(table, column, options)
    else:
        times = _iso_times(table.columns[column]) or _spelled_times(table, column, options, notes)
    if (unlikely := (times.seconds < _EARLIEST) | (times.seconds >= _LATEST)).any():
        raise table.bad_cell(np.argmax(unlikely), column, "is not a time from 1901 to 2199")
    return times


def _iso_times(cells: pa.Array) -> Times | None:
    first = cells[0].as_py()
    if first[4:5] == "/":
        cells = pc.replace_substring(cells, "/", "-")
    absolute = first.endswith("Z") or "+" in first or "-" in first[11:]
    try:
        stamps = cells.cast(pa.timestamp("us", "UTC" if absolute else None))
    except pa.ArrowInvalid:
        return None
    return Times((stamps.cast(pa.int64()).to_numpy() + 500_000) // 1_000_000, absolute)


def _counted_times(table: Table, column: int, options: ReadOptions) -> Times:
    """A spreadsheet's day numbers, or Unix time in seconds or milliseconds."""
    counts = read_numbers(table, [column], options.decimal)[0].values
    for least, most, seconds_each in ((2e4, 8e4, DAY), (3e8, 5e9, 1), (3e11, 5e12, 1e-3)):
        if least < counts[0] < most:
            if not (inside := (counts > least) & (counts < most)).all():
                raise table.bad_cell(np.argmin(inside), column, _NOT_A_TIME)
            if seconds_each != DAY:
                return Times(np.round(counts * seconds_each).astype(np.int64), absolute=True)
            seconds = (counts - _SPREADSHEET_1970) * DAY
            minutes = np.round(seconds / 60) * 60  # day numbers are often saved to five decimals
            whole = minutes if np.abs(minutes - seconds).max() < 5 else np.round(seconds)
            return Times(whole.astype(np.int64), absolute=False)
    raise table.bad_cell(0, column, f"{_NOT_A_TIME}; see --time-column")


def _spelled_times(table: Table, column: int, options: ReadOptions, notes: list[str]) -> Times:
    cells = table.columns[column]
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pa.array(map(tidy, cells.to_pylist()), pa.string())
    fields = pc.extract_regex(cells, STAMP)
    if fields.null_count:
        raise table.bad_cell(pc.index(fields.is_null(), True).as_py(), column, _NOT_A_TIME)
    parts = replace(table, names=["date", "clock", "zone"], columns=fields.flatten())

    def each(part: int, read: Callable[[str], int | None]) -> Ints:
        texts, codes = parts.distinct(part)
        numbers = [read(text) if text else 0 for text in texts]
        if None in numbers:
            raise table.bad_cell(np.argmax(codes == numbers.index(None)), column, _NOT_A_TIME)
        return np.array(numbers, np.int64)[codes]

    zoned = parts.filled(2)
    if zoned.any() and not zoned.all():
        problem = "differs from the rows above: give every time an offset, or none"
        raise table.bad_cell(np.argmax(zoned != zoned[0]), column, problem)
    order = options.date_order or _date_order(table, column, parts, notes)
    seconds = DAY * each(0, lambda text: day_number(text, order)) + each(1, second_of_day)
    return Times(seconds - each(2, zone_seconds), absolute=bool(zoned.all()))


def _date_order(table: Table, column: int, parts: Table, notes: list[str]) -> str:
    """The only order that fits all the dates, or the only one in which they run day by day."""
    dates, codes = parts.distinct(0)
    days = {order: [day_number(text, order) for text in dates] for order in ("dmy", "mdy", "ymd")}
    fitting: dict[tuple[int, ...], str] = {}
    for order, numbers in days.items():
        if None not in numbers:
            fitting.setdefault(tuple(number or 0 for number in numbers), order)
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    if not fitting:  # the order that gets furthest shows the faulty cell
        return max(days, key=lambda order: days[order].index(None))
    if table.day_first and "dmy" in fitting.values():
        return "dmy"
    daily = [order for run, order in fitting.items() if max(run) - min(run) < 2 * len(set(run))]
    if len(daily) == 1 and len(dates) > 1 and len(parts.distinct(1)[0]) > 1:
        notes.append(
            f"{table.source}: dates are read as {daily[0]}, the only order in which they run day "
            "by day; set --date-order if that is wrong"
        )
        return daily[0]
    doubtful = next(code for code in range(len(dates)) if len({run[code] for run in fitting}) > 1)
    choices = " or ".join(f"--date-order {order}" for order in fitting.values())
    raise table.bad_cell(np.argmax(codes == doubtful), column, f"is ambiguous; set {choices}")
