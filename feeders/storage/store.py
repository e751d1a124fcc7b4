"""A folder that keeps observations, forecasts with their issue times, and schedules."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from feeders.arrays import Ints
from feeders.clock import MARKET_TZ, Time, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.series.track import DAY, Track, epoch, join, plain, upsert
from feeders.storage.manifest import MANIFEST, Draft, Manifest, TableEntry, seconds_of
from feeders.synthetic import NOTE

_FORECAST_NUMBERS = ("forecast", "mean", "q10", "q90")
FORECAST_COLUMNS = ("origin", "time", *_FORECAST_NUMBERS)

# The most days in a part: few files for a long history, and little to read for a short one.
_PERIOD_DAYS = {"observations": 128, "issued": 64, "forecasts": 64, "schedules": 64}
_HALF_A_CENT = 0.00501  # the monthly files round prices to cents
_MARKET_UNITS = ("$/MWh", "MW", "")
_TIME = pa.timestamp("ms", "UTC")


def is_store(path: Path) -> bool:
    return (path / MANIFEST).is_file()


class Store:
    """Versioned Parquet in one folder, which the first write creates.

    Every write is whole or absent, writers take turns, and adding the same thing again changes
    nothing. `since` and `until` select from the first up to, and without, the second.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._manifest = Manifest(self.path)

    def add(self, dataset: Dataset, marks: Mapping[str, list[str]] | None = None) -> int:
        """Keep a dataset's observations and AEMO's forecasts; returns the rows new or changed.

        `marks` are kept in the same write, for a downloader to remember what it has fetched.
        """
        with self._manifest.writing() as draft:
            if dataset.tracks:
                if draft.contents.get("synthetic", dataset.synthetic) != dataset.synthetic:
                    raise InputError(f"{self.path}: synthetic and real data cannot share a store")
                draft.set(draft.contents, "synthetic", dataset.synthetic)
            for name, mark in (marks or {}).items():
                draft.set(draft.contents["marks"], name, mark)
            return sum(self._add_track(draft, track) for track in dataset.tracks)

    def marks(self, name: str) -> list[str]:
        return list(self._manifest.contents()["marks"].get(name, []))

    @property
    def regions(self) -> list[str]:
        """The market regions that it has series of."""
        tables = self._manifest.contents()["tables"]
        return sorted({entry["key"].get("region", "") for entry in tables} - {""})

    def dataset(
        self,
        region: str | None = None,
        since: Time | None = None,
        until: Time | None = None,
        issued_since: Time | None = None,
        weather_since: Time | None = None,
    ) -> Dataset:
        """The intervals that start, and the forecasts that were issued, in the period.

        The forecasts are by far the larger part; `issued_since` gives the market's a start of their
        own, and `weather_since` the weather's.
        With `region`, the other regions' series are the dataset's neighbours.
        """
        contents = self._manifest.contents()

        def wanted(kind: str, entry: TableEntry) -> bool:
            is_weather = entry["key"]["kind"] == "issued" and entry["unit"] not in _MARKET_UNITS
            return kind == ("weather" if is_weather else entry["key"]["kind"])

        found = []
        firsts = {"observations": since, "issued": issued_since, "weather": weather_since}
        for kind, first in firsts.items():
            found += self._manifest.read(
                partial(wanted, kind), _second(first or since), _second(until)
            )
        tracks = [_as_track(table, entry, str(self.path)) for entry, table in found]
        synthetic = bool(contents.get("synthetic"))
        dataset = Dataset(tracks, [NOTE] if synthetic else [], synthetic)
        return dataset.for_region(region) if region and not synthetic else dataset

    def add_forecasts(self, table: pd.DataFrame, target: str, model: str, site: str = "") -> None:
        """Keep forecasts in columns `origin,time,forecast,mean,q10,q90`, by origin."""
        if missing := [name for name in FORECAST_COLUMNS if name not in table]:
            raise InputError(f"forecasts lack the columns {', '.join(missing)}")
        key = {"kind": "forecasts", "target": target, "model": model, "site": site}
        self._add_runs(key, table[list(FORECAST_COLUMNS)], "origin")

    def forecasts(
        self,
        target: str,
        model: str | None = None,
        site: str = "",
        since: Time | None = None,
        until: Time | None = None,
    ) -> pd.DataFrame:
        """The forecasts of a series with origins in the period, and a column `model`."""
        key = {"kind": "forecasts", "target": target, "site": site, "model": model}
        return self._runs(key, "model", "origin", _FORECAST_NUMBERS, since, until)

    def add_schedule(self, table: pd.DataFrame, issued: Time, site: str = "") -> None:
        """Keep a plan: any numeric columns, with times in a column `time` or as the index."""
        table = table if "time" in table else table.rename_axis("time").reset_index()
        if reserved := {"issued", "site"} & set(table.columns):
            raise InputError(f"a schedule cannot have a column named {reserved.pop()}")
        plan = table.assign(issued=parse_time(issued))
        self._add_runs({"kind": "schedules", "site": site}, plan, "issued")

    def schedules(
        self, site: str | None = None, since: Time | None = None, until: Time | None = None
    ) -> pd.DataFrame:
        """The plans issued in the period: `site`, `issued`, `time` and their own columns."""
        key = {"kind": "schedules", "site": site}
        return self._runs(key, "site", "issued", (), since, until)

    def _add_track(self, draft: Draft, track: Track) -> int:
        kind, by = ("observations", "start") if track.issued is None else ("issued", "issued")
        key = {"kind": kind, "region": track.region, "site": track.site, "name": plain(track.name)}
        entry = draft.entry(key, by, _PERIOD_DAYS[kind] * DAY)
        if entry.get("unit", track.unit) != track.unit:
            raise InputError(
                f"{track.source}: {track.name} is in {track.unit or 'no unit'}, but the store has "
                f"it in {entry['unit'] or 'no unit'}; see --unit"
            )
        aliases = list(dict.fromkeys([*entry.get("aliases", []), *track.aliases]))
        facts = {"name": track.name, "unit": track.unit, "part_of": track.part_of}
        for name, fact in (facts | {"aliases": aliases}).items():
            draft.set(entry, name, fact)
        changes = []

        def combine(old: pa.Table, new: pa.Table) -> pa.Table | None:
            if not len(old):
                changes.append(len(new))
                return new
            stored, added = _as_track(old, entry), _as_track(new, entry)
            standing = _not_contradicted(stored, added) if _is_settled_price(track) else stored
            merged = upsert(join([standing, added]))[0]
            changes.append(_changed_rows(stored, merged))
            return (
                _as_table(merged) if changes[-1] or (stored.ranks != merged.ranks).any() else None
            )

        draft.merge(entry, _as_table(track), combine)
        return sum(changes)

    def _add_runs(self, key: dict[str, str], table: pd.DataFrame, by: str) -> None:
        """Add rows that share a time in `by`, in place of any stored under that time."""
        columns = {}
        for name in [by, "time", *(name for name in table.columns if name not in (by, "time"))]:
            if name in (by, "time"):
                if not isinstance(table[name].dtype, pd.DatetimeTZDtype) or table[name].hasnans:
                    raise InputError(f"the column {name} must hold times with a time zone")
                columns[name] = _times(epoch(table[name]))
            elif pd.api.types.is_numeric_dtype(table[name]):
                columns[str(name)] = pa.array(table[name].to_numpy(float, na_value=np.nan))
            else:
                raise InputError(f"the column {name} must hold numbers")
        order = [(by, "ascending"), ("time", "ascending")]

        def combine(old: pa.Table, new: pa.Table) -> pa.Table:
            later = not len(old) or old[by][-1].value < new[by][0].value
            kept = old if later else old.filter(pc.invert(pc.is_in(old[by], new[by].unique())))
            merged = pa.concat_tables([kept, new], promote_options="default")
            return merged if later else merged.sort_by(order)

        with self._manifest.writing() as draft:
            entry = draft.entry(key, by, _PERIOD_DAYS[key["kind"]] * DAY)
            draft.merge(entry, pa.table(columns).sort_by(order), combine)

    def _runs(
        self,
        key: Mapping[str, str | None],
        label: str,
        by: str,
        numbers: tuple[str, ...],
        since: Time | None,
        until: Time | None,
    ) -> pd.DataFrame:
        def wanted(entry: TableEntry) -> bool:
            return all(value in (None, entry["key"].get(name)) for name, value in key.items())

        types = {label: pa.string(), by: _TIME, "time": _TIME} | dict.fromkeys(numbers, "double")
        tables = [pa.schema(types).empty_table()] + [
            table.add_column(0, label, pa.repeat(entry["key"][label], len(table)))
            for entry, table in self._manifest.read(wanted, _second(since), _second(until))
        ]
        frame = pa.concat_tables(tables, promote_options="default").to_pandas()
        for name in (by, "time"):
            frame[name] = frame[name].dt.tz_convert(MARKET_TZ).dt.as_unit("ns")
        return frame.sort_values(by, kind="stable", ignore_index=True)


def _second(time: Time | None) -> int | None:
    return None if time is None else -(-parse_time(time).value // 10**9)


def _times(seconds: Ints) -> pa.Array:
    return pa.array(seconds * 1_000, _TIME)


def _as_table(track: Track) -> pa.Table:
    issued = {} if track.issued is None else {"issued": _times(track.issued)}
    rest = {"seconds": track.seconds, "value": track.value, "rank": track.ranks}
    return pa.table({**issued, "start": _times(track.start), **rest})


def _as_track(table: pa.Table, entry: TableEntry, source: str = "") -> Track:
    track = Track(
        entry["name"],
        entry["unit"],
        seconds_of(table["start"]),
        table["seconds"].to_numpy(),
        table["value"].to_numpy(),
        entry["key"]["region"],
        entry["key"]["site"],
        rank=table["rank"].to_numpy(),
        aliases=tuple(entry["aliases"]),
        part_of=entry["part_of"],
        source=source,
    )
    return replace(track, issued=seconds_of(table["issued"])) if entry["by"] == "issued" else track


def _is_settled_price(track: Track) -> bool:
    """AEMO's monthly files give the price that was settled, and no time of revision."""
    return "RRP" in track.aliases and track.issued is None and not track.ranks.any()


def _not_contradicted(stored: Track, settled: Track) -> Track:
    """The stored prices, less those that the settled ones show to have been withdrawn."""
    at = np.searchsorted(settled.start, stored.start).clip(max=len(settled.start) - 1)
    is_same_interval = (settled.start[at] == stored.start) & (settled.seconds[at] == stored.seconds)
    return stored.take(~is_same_interval | ~(abs(settled.value[at] - stored.value) > _HALF_A_CENT))


def _changed_rows(stored: Track, merged: Track) -> int:
    """How many rows of `merged` are not in `stored` with the same value."""
    both, revised = upsert(join([replace(stored, rank=None), replace(merged, rank=None)]))
    filled = np.count_nonzero(~np.isnan(both.value)) - np.count_nonzero(~np.isnan(stored.value))
    return len(revised) + max(len(merged.start) - len(stored.start), int(filled))
