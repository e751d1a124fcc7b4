"""AEMO's tables of prices, demand and rooftop PV, known by their column names."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.files.header import without_totals
from feeders.files.numbers import mostly_numbers, read_numbers
from feeders.files.sheet import Row, Sheet, Table
from feeders.files.times import read_times
from feeders.messages import show_count
from feeders.options import REGIONS, ReadOptions
from feeders.series.track import Found, Track
from feeders.units import STANDARD_UNITS

FIVE_MINUTE_SETTLEMENT = 1_633_010_400
"""2021-10-01 00:00 in market time, when trading intervals went from 30 to 5 minutes."""

_SERIES = {
    "RRP": "price",
    "TOTALDEMAND": "demand",
    "POWER": "rooftop-pv",
    "POWERMEAN": "rooftop-pv",
}
_ENDS = ("SETTLEMENTDATE", "INTERVAL_DATETIME", "DATETIME")
_RUNS = ("PREDISPATCHSEQNO", "RUN_DATETIME", "VERSION_DATETIME")
COLUMNS = (
    *_SERIES,
    *_ENDS,
    *_RUNS,
    "REGIONID",
    "INTERVENTION",
    "LASTCHANGED",
    "TYPE",
    "QI",
    "PRICE_STATUS",
)
"""All that is read from a table."""

_ROOFTOP_TIERS = {"SATELLITE": 1, "MEASUREMENT": 2, "DAILY": 3}
_TIER, _QUALITY = 2**41, 2**33  # a rank is a tier, then a quality in percent, then a time


def market_header(sheet: Sheet) -> Row | None:
    """The header of a plain table that has AEMO's column names."""
    for row in islice(sheet.rows(), 20):
        if (
            row.cells[0].upper() == "I"
        ):  # an MMS report, in which such names head one of many tables
            return None
        names = {cell.upper().replace(" ", "") for cell in row.cells}
        keyed = "SETTLEMENTDATE" in names or ("REGIONID" in names and not names.isdisjoint(_ENDS))
        if keyed and not names.isdisjoint(_SERIES):
            return row
    return None


@dataclass(frozen=True)
class _Reader:
    table: Table
    options: ReadOptions
    notes: list[str]

    def times(self, name: str) -> Ints | None:
        """A column of times; None if there is none, or if it has empty cells."""
        column = self.table.find(name)
        if column is None or not self.table.filled(column).all():
            return None
        return read_times(self.table, column, self.options, self.notes).in_market_time()

    def numbers(self, name: str) -> Floats:
        if (column := self.table.find(name)) is None:
            return np.zeros(len(self.table))
        return np.nan_to_num(read_numbers(self.table, [column], self.options.decimal)[0].values)


def read_market(
    table: Table, options: ReadOptions, found: Found, seconds: int | None = None
) -> None:
    """Read one table. `seconds` is the length of its intervals, where its kind fixes that."""
    time = table.find(*_ENDS)
    columns = [column for name in _SERIES if (column := table.find(name)) is not None]
    if time is None or not columns:
        raise InputError(f"{table.source}: a table lacks its column of times or of values")
    table = _traded_rows(without_totals(table, time, found.notes), found)
    if not table:
        return
    if table.find("PERIODTYPE") is not None:  # a monthly file, to which users add columns
        others = set(range(len(table.names))) - {
            time,
            *columns,
            table.find("REGION"),
            table.find("PERIODTYPE"),
        }
        columns += [
            each for each in sorted(others) if table.names[each] and mostly_numbers(table, each)
        ]
    reader = _Reader(table, options, found.notes)
    end = read_times(table, time, options, found.notes).in_market_time()
    lengths = np.full(len(end), seconds) if seconds else _lengths(table, time, end)
    issued, intervened = _issue_times(reader), reader.numbers("INTERVENTION") > 0
    rank = _ranks(reader, intervened)
    regions = list(_by_region(table))
    for column, numbers in zip(columns, read_numbers(table, columns, options.decimal), strict=True):
        header = table.names[column]
        name = _SERIES.get(header.upper().replace(" ", "").replace("_", ""), header)
        unit = STANDARD_UNITS[name] if name != header else ""
        for region, rows in regions:
            track = Track(
                name,
                unit,
                end - lengths,
                lengths,
                numbers.values,
                region,
                issued=issued,
                rank=_below_firm(table, rank) if name == "price" else rank,
                aliases=(header,),
                source=table.source,
            )
            # In an intervention the market settles on the run without it.
            kept = rows[~intervened[rows]] if name == "price" else rows
            found.tracks.append(track if len(kept) == len(end) else track.take(kept))


def _by_region(table: Table) -> list[tuple[str, Ints]]:
    """The rows of each region. Parts of regions, such as QLDN, would count twice."""
    column, regions = table.find("REGIONID", "REGION"), []
    for (cell,), rows in table.groups(column):
        region = cell.upper().removesuffix("1") + "1"
        if column is None or region in REGIONS:
            regions.append(("" if column is None else region, rows))
        elif table.find("POWER", "POWERMEAN") is None:
            raise table.bad_cell(rows[0], column, "is not a market region")
    return regions


def _traded_rows(table: Table, found: Found) -> Table:
    if (kind := table.find("PERIODTYPE")) is None:
        return table
    if (forecast := table.where(kind, "PD", "pd")).any():
        found.notes.append(
            f"{table.source}: {show_count(forecast.sum(), 'PD row')} left out; "
            "they are forecasts without an issue time"
        )
    return table.only(~forecast)


def _lengths(table: Table, time: int, end: Ints) -> Ints:
    if (off_grid := end % 300 != 0).any():
        raise table.bad_cell(np.argmax(off_grid), time, "is not the end of a market interval")
    if table.find("POWER", "POWERMEAN", "PREDISPATCHSEQNO") is not None:
        return np.full(len(end), 1_800)
    if table.find("RUN_DATETIME", "DISPATCHINTERVAL") is not None:
        return np.full(len(end), 300)
    lengths = np.full(len(end), 300)
    # A few later rows can fall on half hours by chance; a run of them was averaged by someone.
    for era, fewest in ((end <= FIVE_MINUTE_SETTLEMENT, 1), (end > FIVE_MINUTE_SETTLEMENT, 3)):
        if not (end[era] % 1_800).any() and len(np.unique(end[era])) >= fewest:
            lengths[era] = 1_800
    return lengths


def _issue_times(reader: _Reader) -> Ints | None:
    """When each row of a forecast could first be seen; None for observations."""
    if reader.table.find(*_RUNS) is None:
        return None
    changed = reader.times("LASTCHANGED")
    # A rooftop forecast is computed some minutes before the time at which it is published.
    known = [times for times in (changed, reader.times("VERSION_DATETIME")) if times is not None]
    issued = np.maximum.reduce(known) if known else reader.times("RUN_DATETIME")
    if issued is None:
        raise InputError(f"{reader.table.source}: forecasts need their issue time, LASTCHANGED")
    return issued


def _ranks(reader: _Reader, intervened: np.ndarray) -> Ints | None:
    """The physical run over the pricing run, the better estimate, then the later revision."""
    table = reader.table
    if table.find("LASTCHANGED", "INTERVENTION", "TYPE") is None:
        return None
    tier = intervened.astype(np.int64)
    if (kind := table.find("TYPE")) is not None:
        cells, codes = table.distinct(kind)
        tier = np.array([_ROOFTOP_TIERS.get(cell.upper(), 0) for cell in cells])[codes]
    quality = np.round(100 * np.clip(reader.numbers("QI"), 0, 1)).astype(np.int64)
    changed = reader.times("LASTCHANGED")
    return tier * _TIER + quality * _QUALITY + (0 if changed is None else changed)


def _below_firm(table: Table, rank: Ints | None) -> Ints | None:
    """A price that AEMO may yet revise ranks below any other, that of a monthly file too."""
    if (status := table.find("PRICE_STATUS")) is None:
        return rank
    return np.where(table.where(status, "NOT FIRM"), -1, 0 if rank is None else rank)
