"""One call that reads a grid, whatever its format."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordination.grid import matpower, networks, tables
from coordination.grid.model import Grid
from feeders.errors import InputError
from feeders.files.decoding import open_sheet
from feeders.files.sources import MIB, NotData, Source, is_clutter, open_file
from feeders.options import ReadOptions
from feeders.reading import listed

LARGEST_FILE_BYTES = 64 * MIB
MOST_FILES = 200
SHIPPED = "pandapower:"


def read_grid(
    source: str | Path | Sequence[str | Path] | Any,
    options: ReadOptions | None = None,
    base_mva: float | None = None,
) -> Grid:
    """Read a grid.

    Args:
        source: a MATPOWER case file; a pandapower network, its JSON file or `pandapower:NAME`;
            or a bus and a branch table as CINELDI publishes them, in files, a folder or an archive.
        options: the `encoding`, `decimal`, `separator` or `sheet`, where a file leaves a doubt.
        base_mva: the base of the tables' per-unit values; the other formats state their own.
    """
    if isinstance(source, str) and source.startswith(SHIPPED):
        return networks.shipped_network(source.removeprefix(SHIPPED))
    if isinstance(source, dict) and "bus" in source:
        return networks.from_pandapower(source)
    paths = [Path(path) for path in listed(source)]
    options, name = options or ReadOptions(), ", ".join(map(str, paths))
    notes: list[str] = []
    grids, parts = [], []
    for file in _files(name, paths):
        try:
            found = _read_file(file, options, notes)
        except NotData:
            if file.named:
                raise
            continue
        if isinstance(found, Grid):
            grids.append(found)
        elif found:
            parts.append(found)
    if len(grids) + any(part.role != "lengths" for part in parts) > 1:
        raise InputError(f"{name}: holds more than one grid; name the files of one")
    if grids:
        return replace(grids[0], notes=tuple(dict.fromkeys([*notes, *grids[0].notes])))
    return tables.read_tables(name, parts, base_mva, options.decimal, notes)


def _files(name: str, paths: list[Path]) -> Iterator[Source]:
    count = 0
    for path in paths:
        inside = sorted(path.iterdir()) if path.is_dir() else []
        files = [each for each in inside if each.is_file() and not is_clutter(each.name)]
        for each in files if path.is_dir() else [path]:
            _check_size(str(each), each.stat().st_size if each.is_file() else 0)
            for file in open_file(each, named=each is path):
                _check_size(file.name, len(file.content))
                if (count := count + 1) > MOST_FILES:
                    raise InputError(f"{name}: more than {MOST_FILES} files; name the grid's own")
                yield file


def _check_size(name: str, size: int) -> None:
    if size > LARGEST_FILE_BYTES:
        raise InputError(f"{name}: a grid's file may be {LARGEST_FILE_BYTES // MIB} MiB at most")


def _read_file(file: Source, options: ReadOptions, notes: list[str]) -> Grid | tables.Part | None:
    if file.content.startswith(b"MATLAB"):
        raise NotData(f"{file.name}: a binary case; write it as a .m file with savecase")
    if file.content.startswith(b"\x80"):
        raise NotData(f"{file.name}: a pickle, which could run code; use pandapower.to_json")
    text = file.content.decode(options.encoding or json.detect_encoding(file.content), "replace")
    if text.lstrip().startswith("{") and "pandapower" in text:
        return networks.read_json(file.name, text)
    sheet = open_sheet(file, options, notes)
    if matpower.is_case(sheet.text):
        return matpower.read_case(file.name, sheet.text.decode(), notes)
    return tables.recognise(sheet)
