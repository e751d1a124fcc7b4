"""Parquet parts under one manifest: how the store keeps every write whole.

Parts are never changed. A write adds new parts and then replaces the manifest in one rename, so
a reader, or a restart after a crash, sees all of the write or none of it.
"""

import json
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feeders.arrays import Ints
from feeders.clock import MARKET_OFFSET
from feeders.errors import InputError

VERSION = 2
"""Version 1 had one part for each period. That is a case of this layout, so it is read as it is."""
MANIFEST = "gridcast-store.json"
LOCK_SECONDS = 120

TableEntry = dict[str, Any]
"""One table in the manifest: its `key`, its `parts` by first second, and facts about it."""

_PART = re.compile(r"[0-9a-f]{32}\.parquet")
_MOST_ROWS_REWRITTEN = 256
_LARGEST_JOIN_BYTES = 2**23


class Manifest:
    """A folder of tables, each cut by time into parts so that a small write rewrites little.

    A part holds the rows from its first second up to the next part's, and never spans two periods.
    """

    def __init__(self, root: Path) -> None:
        self.root = root

    def contents(self) -> dict[str, Any]:
        path = self.root / MANIFEST
        try:
            contents: dict[str, Any] = json.loads(path.read_bytes())
            if contents["version"] not in range(1, VERSION + 1):
                raise InputError(
                    f"{self.root}: a store of version {contents['version']}, and this Gridcast "
                    f"reads up to version {VERSION}; upgrade Gridcast"
                )
            parts = [name for entry in contents["tables"] for name in entry["parts"].values()]
            if all(map(_PART.fullmatch, parts)) and isinstance(contents["marks"], dict):
                return contents
        except FileNotFoundError:
            return {"version": VERSION, "tables": [], "marks": {}}
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            pass
        raise InputError(f"{path}: damaged; restore it from a backup, or ingest into a new store")

    def read(
        self, wanted: Callable[[TableEntry], bool], since: int | None, until: int | None
    ) -> list[tuple[TableEntry, pa.Table]]:
        """The wanted tables' rows from `since` up to `until`, by the time that they are cut on."""
        try:
            return self._read(wanted, since, until)
        except InputError:  # a writer may have just replaced a part
            with self._locked():
                return self._read(wanted, since, until)

    def _read(
        self, wanted: Callable[[TableEntry], bool], since: int | None, until: int | None
    ) -> list[tuple[TableEntry, pa.Table]]:
        low, high = -np.inf if since is None else since, np.inf if until is None else until
        found = []
        for entry in filter(wanted, self.contents()["tables"]):
            firsts = [
                first
                for first, following in pairwise([*_firsts(entry), np.inf])
                if first < high and low < min(following, first + entry["period"])
            ]
            if parts := [self.part(entry["parts"][str(first)]) for first in firsts]:
                table = pa.concat_tables(parts, promote_options="default")
                times = seconds_of(table[entry["by"]])
                if (inside := (times >= low) & (times < high)).any():
                    found.append((entry, table if inside.all() else table.filter(inside)))
        return found

    def part(self, name: str) -> pa.Table:
        path = self.root / "parts" / name
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                return file.read(use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: a part of the store cannot be read ({error})") from None

    @contextmanager
    def writing(self) -> Iterator["Draft"]:
        """The only writer's draft, which becomes the store if the block succeeds."""
        self._make_folder()
        with self._locked():
            try:
                if not (self.root / MANIFEST).exists():
                    self._commit(self.contents())
                (self.root / "parts").mkdir(exist_ok=True)
                draft = Draft(self)
                yield draft
                if draft.changed:
                    _sync_folder(self.root / "parts")
                    self._commit(draft.contents)
            except OSError as error:
                cause = error.strerror or error
                raise InputError(
                    f"{self.root}: cannot write ({cause}); what it held is intact"
                ) from None
            finally:
                self._sweep()

    def _make_folder(self) -> None:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.root}: cannot make a store here ({error.strerror})") from None
        others = [p for p in self.root.iterdir() if p.name[0] != "." and p.name != "lost+found"]
        if others and not (self.root / MANIFEST).exists():
            raise InputError(f"{self.root}: holds other files; a store needs a folder of its own")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        # The system frees this lock when its process dies, so a crash leaves none behind.
        lock = filelock.FileLock(self.root / ".lock", timeout=LOCK_SECONDS)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{self.root}: another writer has held it for {LOCK_SECONDS} s"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def _commit(self, contents: dict[str, Any]) -> None:
        text = json.dumps(contents | {"version": VERSION}, separators=(",", ":"))
        _write_through(self.root / ".next", text.encode())
        (self.root / ".next").replace(self.root / MANIFEST)
        _sync_folder(self.root)

    def _sweep(self) -> None:
        """Remove the parts that were replaced, or left by a write that failed."""
        with suppress(OSError):
            (self.root / ".next").unlink(missing_ok=True)
            kept = {name for entry in self.contents()["tables"] for name in entry["parts"].values()}
            for path in (self.root / "parts").iterdir():
                if path.name not in kept and _PART.fullmatch(path.name):
                    path.unlink()


class Draft:
    """Changes that no reader sees yet."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest, self.contents, self.changed = manifest, manifest.contents(), False

    def entry(self, key: dict[str, str], by: str, period: int) -> TableEntry:
        """The table with this key; a new one is cut into `period` seconds of its column `by`."""
        tables: list[TableEntry] = self.contents["tables"]
        if found := [entry for entry in tables if entry["key"] == key]:
            found[0]["period"] = max(found[0]["period"], period)  # version 1's were shorter
            return found[0]
        tables.append({"key": key, "by": by, "period": period, "parts": {}})
        return tables[-1]

    def set(self, holder: dict[str, Any], name: str, value: object) -> None:
        self.changed |= holder.get(name) != value
        holder[name] = value

    def merge(
        self,
        entry: TableEntry,
        rows: pa.Table,
        combine: Callable[[pa.Table, pa.Table], pa.Table | None],
    ) -> None:
        """Add rows, sorted by time. `combine(old, new)` is a part's rows; None keeps it."""
        times, period, end = seconds_of(rows[entry["by"]]), entry["period"], 0
        while (begin := end) < len(times):
            second = int(times[begin])
            opens = second - (second + MARKET_OFFSET) % period
            first = max(_firsts(entry, opens, second + 1), default=opens)
            later = _firsts(entry, second + 1, opens + period)
            end = int(np.searchsorted(times, min(later, default=opens + period)))
            stored = entry["parts"].get(str(first))
            old = self.manifest.part(stored) if stored else rows.slice(0, 0)
            if not stored:
                self._join(entry, _firsts(entry, opens - period, opens))
            elif len(old) > _MOST_ROWS_REWRITTEN and not later:
                newest = seconds_of(old[entry["by"]])[-1]
                if second > newest:
                    self._join_latest(entry, _firsts(entry, opens, second))
                    first, old = second, rows.slice(0, 0)
                else:
                    end = int(np.searchsorted(times, newest, "right"))
            if (merged := combine(old, rows[begin:end])) is not None:
                self.set(entry["parts"], str(first), self._write(merged))

    def _join_latest(self, entry: TableEntry, firsts: list[int]) -> None:
        """Join the last parts while they are of like size, so that a row is rewritten only as
        often as its part doubles, and a period has few parts."""
        joined = [firsts.pop()]
        while firsts and self._bytes(entry, firsts[-1:]) < 1.5 * self._bytes(entry, joined):
            joined.insert(0, firsts.pop())
        self._join(entry, joined)

    def _join(self, entry: TableEntry, firsts: list[int]) -> None:
        if len(firsts) > 1 and self._bytes(entry, firsts) < _LARGEST_JOIN_BYTES:
            tables = [self.manifest.part(entry["parts"].pop(str(first))) for first in firsts]
            whole = pa.concat_tables(tables, promote_options="default")
            self.set(entry["parts"], str(firsts[0]), self._write(whole))

    def _bytes(self, entry: TableEntry, firsts: list[int]) -> int:
        folder = self.manifest.root / "parts"
        return sum((folder / entry["parts"][str(first)]).stat().st_size for first in firsts)

    def _write(self, table: pa.Table) -> str:
        name, sink = f"{uuid.uuid4().hex}.parquet", pa.BufferOutputStream()
        encodings = {
            field.name: "BYTE_STREAM_SPLIT" if field.type == "double" else "DELTA_BINARY_PACKED"
            for field in table.schema
        }
        pq.write_table(
            table,
            sink,
            use_dictionary=False,
            write_statistics=False,
            column_encoding=encodings,
            compression="zstd",
            write_page_checksum=True,
            store_schema=False,
        )
        _write_through(self.manifest.root / "parts" / name, sink.getvalue())
        return name


def seconds_of(times: pa.ChunkedArray) -> Ints:
    """A column of times as seconds since 1970."""
    return np.asarray(times.cast(pa.int64()).to_numpy() // 1_000)


def _firsts(entry: TableEntry, since: float = -np.inf, until: float = np.inf) -> list[int]:
    """The first second of each of a table's parts, in order."""
    return sorted(first for first in map(int, entry["parts"]) if since <= first < until)


def _write_through(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _sync_folder(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
