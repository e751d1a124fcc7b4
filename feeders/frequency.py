"""Grid frequency from files, as one deviation for each second.

`feeders.read` takes one row for each whole second, and operators publish ten. So the files are
read with its parts, and each is reduced to seconds before the next is opened.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.decoding import open_sheet
from feeders.files.header import find_table
from feeders.files.numbers import mostly_numbers, read_numbers
from feeders.files.sheet import Table
from feeders.files.sources import NotData, Source, open_file
from feeders.formats.channels import named_column
from feeders.formats.time_column import read_timeline
from feeders.messages import show_count, show_names, show_time
from feeders.options import ReadOptions
from feeders.reading import expand, listed
from feeders.series.track import DAY, market_times

MOST_DAYS = 400
LONGEST_HOLD_SECONDS = 10
_PLAUSIBLE_HZ = 3.0


def read_frequency(
    files: str | Path | Iterable[str | Path],
    nominal_hz: float = 50,
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
) -> pd.Series:
    """Each second's mean deviation from `nominal_hz`, from files, archives or folders in Hz.

    A reading holds across a gap of up to ten seconds; a longer gap is NaN. `notes` gains what was
    assumed or left out.
    """
    options, notes = options or ReadOptions(), [] if notes is None else notes
    paths = [Path(each) for each in listed(files)]
    parts: list[tuple[int, Floats, Floats]] = []
    faults: dict[str, int] = defaultdict(int)
    span: list[int] = []
    for source in _sources(paths):
        try:
            seconds, hertz = _readings(source, nominal_hz, options, notes)
        except NotData as error:
            if source.named:
                raise
            notes.append(f"passed over: {error}")
            continue
        plausible = np.abs(hertz - nominal_hz) <= _PLAUSIBLE_HZ
        faults[source.name] += int(np.count_nonzero(~plausible & ~np.isnan(hertz)))
        seconds, deviation_hz = seconds[plausible], hertz[plausible] - nominal_hz
        first = int(seconds.min())
        span = [min([first, *span]), max([int(seconds.max()), *span])]
        if span[1] - span[0] > MOST_DAYS * DAY:
            raise InputError(
                f"{source.name}: the frequency runs from {show_time(span[0])} to "
                f"{show_time(span[1])}; the limit is {MOST_DAYS} days"
            )
        sums, counts = np.bincount(seconds - first, deviation_hz), np.bincount(seconds - first)
        parts.append((first, sums.astype(np.float32), counts.astype(np.float32)))
    if not parts:
        raise InputError(f"{show_names(map(str, paths), 2) or 'no file'}: no frequency found")
    if faulty := [name for name, count in faults.items() if count]:
        notes.append(
            f"{show_names(faulty, 2)}: {show_count(sum(faults.values()), 'reading')} left out, "
            f"being more than {_PLAUSIBLE_HZ:g} Hz from {nominal_hz:g} Hz"
        )
    return _held(_means(parts), notes)


def _sources(paths: list[Path]) -> Iterator[Source]:
    for path in paths:
        for file in expand(path):
            if file.suffix.lower() == ".7z":
                raise InputError(f"{file}: a 7z archive cannot be read; unpack it first")
            yield from open_file(file, named=file == path)


def _readings(
    source: Source, nominal_hz: float, options: ReadOptions, notes: list[str]
) -> tuple[Ints, Floats]:
    """The second that is nearest to each row's time, and the row's frequency."""
    sheet = open_sheet(source, options, notes)
    if not sheet.head:
        raise NotData(f"{sheet.name}: the file is empty")
    timeline = read_timeline(find_table(sheet, notes), options, notes)
    table = timeline.table
    column = _frequency_column(table, timeline.columns, options)
    rows, placed = timeline.place(np.arange(len(table)))
    hertz = placed.values(read_numbers(table, [column], options.decimal)[0].values[rows], False)
    if not len(read := hertz[np.nan_to_num(hertz) != 0]):
        raise NotData(f"{table.source}: there is no reading of frequency")
    if not (np.abs(read - nominal_hz) <= _PLAUSIBLE_HZ).any():
        raise InputError(
            f"{table.source}: the readings are about {np.median(read):.4g}, but must be in Hz "
            f"and near nominal_hz, which is {nominal_hz:g}"
        )
    spacing = np.diff(np.unique(placed.instants))
    if len(spacing) and (usual := np.median(spacing)) > LONGEST_HOLD_SECONDS:
        raise InputError(
            f"{table.source}: the times are {usual:g} s apart, but the battery follows each "
            f"second; they may be {LONGEST_HOLD_SECONDS} s apart at most"
        )
    return placed.instants - timeline.ends, hertz


def _frequency_column(table: Table, times: set[int], options: ReadOptions) -> int:
    if name := options.columns.get("frequency"):
        return named_column(table, name, "options.columns.frequency")
    free = [i for i in range(len(table.names)) if i not in times and mostly_numbers(table, i)]
    if not free:
        raise NotData(f"{table.source}: no column holds numbers")
    named = [i for i in free if re.search("(?i)freq|hz", table.names[i])]
    if len(choices := named or [i for i in free if table.names[i]] or free) > 1:
        raise InputError(
            f"{table.source}: the frequency could be any of "
            f"{show_names(table.names[i] or f'column {i + 1}' for i in choices)}; "
            "name it in frequency.options.columns.frequency"
        )
    return choices[0]


def _means(parts: list[tuple[int, Floats, Floats]]) -> pd.Series:
    """Files overlap at least in the second at which one ends and the next begins."""
    start = min(first for first, _, _ in parts)
    length = max(first + len(sums) for first, sums, _ in parts) - start
    totals = np.zeros((2, length), np.float32)
    for first, sums, counts in parts:
        totals[:, first - start : first - start + len(sums)] += sums, counts
    index = pd.date_range(market_times(np.array([start]))[0], periods=length, freq="s", unit="s")
    return pd.Series(totals[0] / np.where(totals[1] > 0, totals[1], np.nan), index)


def _held(deviation_hz: pd.Series, notes: list[str]) -> pd.Series:
    held = deviation_hz.ffill(limit=LONGEST_HOLD_SECONDS)
    if count := held.count() - deviation_hz.count():
        notes.append(
            f"frequency: the last reading is held for {show_count(count, 'second')} in all"
        )
    return held
