"""The REFIT homes (doi:10.1038/sdata.2016.122): watts, with the house only in the file's name."""

import re
from dataclasses import replace
from pathlib import PurePath

from feeders.files.sheet import Table
from feeders.formats.table import read_table
from feeders.options import ReadOptions
from feeders.series.track import Found, plain

_HOUSE = re.compile(r"(?i)house[ _-]?(\d+)")
_TOTAL = "aggregate"
_NOT_POWER = ("unix", "issues")


def refit_house(table: Table) -> str | None:
    """The site, such as `House2`, if the table is one of REFIT's."""
    match = _HOUSE.search(PurePath(table.source.rpartition(":")[2]).name)
    heads = [plain(name) for name in table.names[:3] if plain(name) != "unix"][:2]
    return f"House{int(match[1])}" if match and heads == ["time", _TOTAL] else None


def read_refit(table: Table, house: str, options: ReadOptions, found: Found) -> None:
    """Read a house's appliances, and its `Aggregate` as `load`."""
    if not isinstance(options.unit, str):
        found.notes.append(f"{table.source}: read as a REFIT house, in W; set --unit if it is not")
        watts = {name: "W" for name in table.names[1:] if plain(name) not in _NOT_POWER}
        options = options.model_copy(update={"unit": watts | (options.unit or {})})
    own = Found(notes=found.notes)
    read_table(table, options, own)
    found.tracks += [
        replace(track, site=track.site or house, name="load" if name == _TOTAL else track.name)
        for track in own.tracks
        if (name := plain(track.name)) not in _NOT_POWER
    ]
