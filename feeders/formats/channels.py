"""The columns that say whose reading a row is: its region, site, meter and channel."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from feeders.arrays import Ints
from feeders.errors import InputError
from feeders.files.sheet import Table
from feeders.files.spelling import is_number, tidy
from feeders.formats.headings import AT_THE_METER, standard_name
from feeders.formats.layouts import FileLayout
from feeders.messages import show_names
from feeders.options import REGIONS, ReadOptions, parse_region
from feeders.series.track import UNNAMED, plain
from feeders.units import CONTROLLED_LOAD, known_unit

_SITE_COLUMNS = ("nmi", "site", "site id", "customer", "customer id", "home", "household")
_CHANNEL_COLUMNS = (
    *("entity id", "series", "consumption category", "con/gen", "nmi suffix", "suffix"),
    *("channel", "channel type", "register", "register id", "direction", "variable"),
    *("register code", "usage type"),
)
_METER_COLUMNS = (
    *("meter serial number", "meter serial", "meter number", "meter no", "meter id", "meter"),
    *("device number", "device id", "serial number"),
)
_UNIT_COLUMNS = (
    *("unit", "units", "uom", "unit of measurement", "unit of measure", "read unit"),
    *("measurement unit", "value unit"),
)
_MOST_KINDS = 12


@dataclass(frozen=True)
class KeyColumns:
    """Where a table names each of these, if it does. `kind` describes the channel."""

    region: int | None
    site: int | None
    channel: int | None
    kind: int | None
    meter: int | None

    @property
    def used(self) -> set[int]:
        return {column for column in astuple(self) if column is not None}


@dataclass(frozen=True, eq=False)
class Channel:
    """The rows of one register. `series` and `number` are those of its `Label`."""

    region: str
    site: str
    name: str
    series: str | None
    number: str
    rows: Ints


def key_columns(table: Table, options: ReadOptions, layout: FileLayout) -> KeyColumns:
    if options.site_column:
        site: int | None = named_column(table, options.site_column, "--site-column")
    else:
        site = _column_of_names(table, _SITE_COLUMNS)
    channel = table.find(layout.channel) if layout.channel else None
    channel = _column_of_names(table, _CHANNEL_COLUMNS) if channel is None else channel
    kind = table.find(layout.kind) if layout.kind else _describing(table, {site, channel})
    if channel is None and kind is not None and len(table.distinct(kind)[0]) > 1:
        channel = kind
    if not layout.kind and channel in (None, kind):
        kind = None
    # Without a site to belong to, two meters may as well be two homes.
    meter = None if site is None else _column_of_names(table, _METER_COLUMNS)
    channel, meter = (None if each == site else each for each in (channel, meter))
    return KeyColumns(region_column(table), site, kind if channel is None else channel, kind, meter)


def channels_of(table: Table, keys: KeyColumns, layout: FileLayout) -> list[Channel]:
    """The table's rows, register by register."""
    groups, spellings = defaultdict(list), dict[str, str]()
    for (region, site, name, kind, meter), rows in table.groups(*astuple(keys)):
        series = None if keys.kind is None else _series_of(kind, layout)
        region = parse_region(region) if region else ""
        name = spellings.setdefault(plain(name or kind).rstrip("."), name or kind)
        groups[region, site, name, series, meter].append(rows)
    namesakes = Counter((region, site, name) for region, site, name, _, _ in groups)
    channels = []
    for (region, site, name, series, meter), parts in groups.items():
        number = f"{meter} {series or ''}".strip() if namesakes[region, site, name] > 1 else ""
        channels.append(Channel(region, site, name, series, number, np.sort(np.concatenate(parts))))
    return channels


def without_repeats(channel: Channel, table: Table, times: Ints, value: int) -> Iterator[Channel]:
    """A channel for each turn that its times come. A turn that only copies another is left out."""
    turns = pd.Series(times[channel.rows]).groupby(times[channel.rows]).cumcount().to_numpy()
    cells, kept = table.distinct(value)[1], list[tuple[Ints, pd.Series]]()
    for turn in range(min(turns.max() + 1, _MOST_KINDS)):
        rows = channel.rows[turns == turn]
        readings = pd.Series(cells[rows], times[rows])
        if not any((earlier.reindex(readings.index) == readings).all() for _, earlier in kept):
            kept.append((rows, readings))
    for number, (rows, _) in enumerate(kept, start=1):
        yield replace(channel, rows=rows, number=str(number) if kept[1:] else channel.number)


def _series_of(kind: str, layout: FileLayout) -> str | None:
    if match := layout.match(kind):
        return match[1]
    series = standard_name(kind)
    if layout.at_meter and series in AT_THE_METER:
        return AT_THE_METER[series]
    return series if series in ("import", "export", CONTROLLED_LOAD) else None


def _describing(table: Table, taken: set[int | None]) -> int | None:
    """A column whose few different cells name series, such as Consumption and Feed In."""
    for column in set(range(min(len(table.names), 40))) - taken:
        if not table.cell(0, column)[:1].isalpha():
            continue
        cells = table.distinct(column)[0]
        if len(cells) <= _MOST_KINDS:
            named = [standard_name(cell) not in (None, UNNAMED) for cell in cells]
            coded = [re.fullmatch(r"[EB]\d", cell) is not None for cell in cells]
            if 2 * sum(named) > len(cells) or (all(coded) and "E1" in cells):
                return column
    return None


def named_column(table: Table, name: str, option: str) -> int:
    if (column := table.find(name)) is None:
        listed = show_names(filter(None, table.names)) or "no header"
        raise InputError(f"{table.source}: {option} {name!r} is not a column; there is {listed}")
    return column


def _column_of_names(table: Table, headers: tuple[str, ...]) -> int | None:
    """Under "home" or "register" there may be readings, which differ from row to row."""
    if (column := table.find(*headers)) is None:
        return None
    cells = table.distinct(column)[0]
    is_sure = re.search(r"(?i)^(nmi|customer)$|serial|number", table.names[column])
    varied = len(cells) > max(len(table) / 2, 1) and not is_sure
    decimals = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells[:50])
    return None if decimals or (varied and is_number(cells[0])) else column


def region_column(table: Table) -> int | None:
    """The column of market regions, if there is one."""
    if (column := table.find("region", "region id")) is None:
        return None
    cells = table.distinct(column)[0]
    is_regions = all(cell.upper().removesuffix("1") + "1" in REGIONS for cell in cells)
    return column if is_regions else None


def unit_column(table: Table) -> int | None:
    """The column of units: by its heading, or else by its first cell."""
    if (column := table.find(*_UNIT_COLUMNS)) is not None:
        return column
    firsts = (table.cell(0, each) for each in range(min(len(table.names), 40)))
    return next((i for i, cell in enumerate(firsts) if cell[1:] and known_unit(cell)), None)


def stated_unit(table: Table, column: int | None, rows: Ints) -> str:
    """The unit that the column of units gives for these rows; empty if there is none."""
    if column is None:
        return ""
    cells = table.columns[column].take(rows).unique().to_pylist()
    units = list(
        dict.fromkeys(known_unit(tidy(cell).rstrip(".")) or cell for cell in cells if cell)
    )
    if len(units) > 1:
        raise table.error(rows[0], f"one series is given in {show_names(units)}; use one unit")
    return "".join(units)
