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
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from feeders.clock import MARKET_OFFSET
from feeders.errors import InputError

VERSION = 1
MANIFEST = "gridcast-store.json"
LOCK_SECONDS = 120

TableEntry = dict[str, Any]
"""One table in the manifest: its `key`, its `parts` by period, and facts about it."""

_PART = re.compile(r"[0-9a-f]{32}\.parquet")


class Manifest:
    """A folder of tables, each cut into periods so that a small write rewrites little."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def contents(self) -> dict[str, Any]:
        path = self.root / MANIFEST
        try:
            contents: dict[str, Any] = json.loads(path.read_bytes())
            if contents["version"] != VERSION:
                raise InputError(
                    f"{self.root}: a store of version {contents['version']}, and this Gridcast "
                    f"reads version {VERSION}; upgrade Gridcast"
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
                t for t in sorted(map(int, entry["parts"])) if low - entry["period"] < t < high
            ]
            if parts := [self.part(entry["parts"][str(first)]) for first in firsts]:
                table = pa.concat_tables(parts, promote_options="default")
                times = table[entry["by"]].to_numpy().astype("M8[s]").astype(np.int64)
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
        _write_through(self.root / ".next", json.dumps(contents).encode())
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
        """Add rows, sorted by time. `combine(old, new)` is a period's rows; None keeps it."""
        times, period, end = rows[entry["by"]].to_numpy(), entry["period"], 0
        while end < len(times):
            second = int(times[end].astype("M8[s]").astype(np.int64))
            first = second - (second + MARKET_OFFSET) % period
            begin, end = (
                end,
                int(np.searchsorted(times, np.datetime64((first + period) * 1_000, "ms"))),
            )
            stored = entry["parts"].get(str(first))
            old = self.manifest.part(stored) if stored else rows.slice(0, 0)
            if (merged := combine(old, rows[begin:end])) is not None:
                self.set(entry["parts"], str(first), self._write(merged))

    def _write(self, table: pa.Table) -> str:
        name, sink = f"{uuid.uuid4().hex}.parquet", pa.BufferOutputStream()
        whole = [f.name for f in table.schema if not pa.types.is_floating(f.type)]
        pq.write_table(
            table,
            sink,
            use_dictionary=False,
            write_statistics=False,
            column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
            write_page_checksum=True,
        )
        _write_through(self.manifest.root / "parts" / name, sink.getvalue())
        return name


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
