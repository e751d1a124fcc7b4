"""What a column measures and in which unit, as far as its name and the options say."""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath

from feeders.arrays import Ints
from feeders.errors import InputError
from feeders.files.sheet import Table
from feeders.files.spelling import is_number
from feeders.messages import Flag, Note, show_names
from feeders.options import REGIONS, ReadOptions
from feeders.series.track import UNNAMED, Track, plain
from feeders.units import MARKET_SERIES, STANDARD_UNITS, known_unit, quantity, scale, to_power

_UNIT_AT_END = re.compile(
    r"(?i)(?:^|[\s_(\[.,-])(?:in[ _])?"
    r"(?P<unit>(?:\$|aud|c|cents|¢)?[ _]?(?:/|per[ _])[km]wh|(?:[kmg] ?)?wh?|watts)[)\]]?$"
)
# The first that matches wins, and every other word of the name must be in _FILLER: so
# "Solar export" is export, while "Solar radiation" and "Load forecast" keep their own names.
_WORDS = {
    "price": r"spot price|prices?|rrp|spot",
    "rooftop-pv": r"rooftop",
    "export": r"export(?:s|ed)?|feed ?in|to grid|returned",
    "import": r"import(?:s|ed)?|from grid|purchased|grid consumption",
    "pv": r"pv|solar|produced|production|generation|generated|yield|gg",
    "demand": r"(?:total ?)?demand",
    "load": r"loads?|consumption|consumed|usage|gc",
}
_FILLER = re.compile(
    r"\b(?:energy|power|total|grid|to|from|home|house|household|site|actual|average|mean|ac|"
    r"sensor|electricity|meter|tariff|general|gross|solar|pv|generation|production|wholesale|"
    r"regional|system|cumulative|lifetime|reading|interval|values?|state|y|amount|\d+)\b"
)
_SITE_COLUMNS = ("nmi", "site", "site id", "customer", "customer id", "home", "household")
_CHANNEL_COLUMNS = (
    *("entity id", "series", "consumption category", "con/gen", "nmi suffix", "suffix"),
    *("channel", "channel type", "register", "register id", "direction", "variable"),
    *("register code", "usage type"),
)


@dataclass(frozen=True)
class Meaning:
    """A series' name, and the unit of its values in the file; empty where that is not known."""

    name: str
    unit: str
    header: str
    part_of: str = ""
    site: str = ""

    @property
    def is_energy(self) -> bool:
        return quantity(self.unit) == "energy"


def split_unit(header: str) -> tuple[str, str]:
    """A name without the unit at its end, and that unit: `load_kwh` gives `load` and `kWh`."""
    if match := _UNIT_AT_END.search(header):
        spelled = re.sub(r"(?i)[ _]?per[ _]", "/", match["unit"]).strip("_ ")
        if unit := known_unit("$" + spelled if spelled.startswith("/") else spelled):
            return header[: match.start()].strip(" _([,-"), unit
    return header, ""


def standard_name(label: str) -> str | None:
    """The standard series that a name stands for; UNNAMED if it says nothing; else None."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    words = " ".join(re.findall(r"[^\W_]+|[%€£]", spaced.casefold()))
    for name, pattern in _WORDS.items():
        rest, count = re.subn(rf"\b(?:{pattern})\b", "", words)
        if count and not _FILLER.sub("", rest).strip():
            return name
    return None if words.isdigit() or _FILLER.sub("", words).strip() else UNNAMED


def meanings(headers: list[str], options: ReadOptions, units: list[str]) -> list[Meaning]:
    """The meaning of each of a file's value columns; `units` are those stated beside the values.

    Of two columns that claim one series, neither gets it unless it has that very name.
    """
    claims = [standard_name(split_unit(header)[0]) for header in headers]
    if options.series and len(headers) == 1:
        claims = [plain(options.series)]
    chosen = {plain(part) for each in options.columns.values() for part in (each, *each.split("+"))}
    names = []
    for header, claim in zip(headers, claims, strict=True):
        alone = claims.count(claim) == 1 and (claim != UNNAMED or len(headers) == 1)
        keeps = (alone or claim == plain(header)) and plain(header) not in chosen
        names.append(claim if keeps and claim else header)
    # Beside a column of load, one unit for the file is not meant for a column of temperatures.
    priced = isinstance(options.unit, str) and quantity(options.unit) == "price"
    meant = {"price"} if priced else set(STANDARD_UNITS) - set(MARKET_SERIES)
    aimed = [name in meant or plain(name) in chosen for name in names]
    unaimed = options if isinstance(options.unit, dict) or not any(aimed) else ReadOptions()
    return [
        Meaning(
            name,
            _unit(header, name, split_unit(header)[1] or unit, options if aim else unaimed),
            header,
        )
        for header, name, unit, aim in zip(headers, names, units, aimed, strict=True)
    ]


def channel_meaning(channel: str, unit: str, options: ReadOptions) -> Meaning | None:
    """The meaning of a meter's channel code: E1 and B1 as in NEM12, GC and CL as Ausgrid's."""
    code = channel.upper().rpartition("#")[2]  # retailers put the meter's number first
    total = {"E": "import", "B": "export"}[code[0]] if re.fullmatch(r"[EB]\d", code) else None
    total = total or {"GC": "load", "CL": "load", "GG": "pv"}.get(code)
    return (
        Meaning(channel.upper(), _unit(code, total, unit, options), channel, total)
        if total
        else None
    )


def file_meaning(source: str, options: ReadOptions) -> Meaning:
    """The meaning of a file with a column for each site, such as `load_kwh.csv`."""
    label, unit = split_unit(PurePath(source.rpartition(":")[2]).name.partition(".")[0])
    name = plain(options.series or "") or standard_name(label) or UNNAMED
    return Meaning(name, _unit(name, name, unit, options), "")


def _unit(header: str, name: str, stated: str, options: ReadOptions) -> str:
    if isinstance(options.unit, dict):
        given = {plain(key): unit for key, unit in options.unit.items()}
        renamed = [
            plain(new)
            for new, old in options.columns.items()
            if plain(header) in map(plain, old.split("+"))
        ]
        keys = (plain(header), plain(name), *renamed)
        return next((given[key] for key in keys if key in given), stated)
    if options.unit is None:
        return stated
    # One unit for the file cannot be meant for both its prices and its meters.
    priced = name == "price" or quantity(stated) == "price"
    metered = (name in STANDARD_UNITS and name != "price") or (stated and not priced)
    misfit = metered if quantity(options.unit) == "price" else priced
    return stated if misfit else options.unit


def in_standard_units(track: Track, meaning: Meaning, notes: list[str]) -> Track:
    """A track of the file's own values as the series that they mean, with energy as power."""
    wanted = STANDARD_UNITS.get(meaning.part_of or meaning.name)
    what = f"{track.source}: {meaning.header or meaning.name}"
    if wanted and not meaning.unit:
        notes.append(assumed_unit(what, wanted))
    unit, value = to_power(meaning.unit, track.value, track.seconds)
    if wanted:
        unit, value = wanted, value * scale(unit, wanted, what)
    label = split_unit(meaning.header)[0]
    aliases = tuple(
        dict.fromkeys(filter(None, (meaning.header, label, meaning.site, *track.aliases)))
    )
    return replace(
        track, name=meaning.name, unit=unit, value=value, aliases=aliases, part_of=meaning.part_of
    )


def assumed_unit(what: str, unit: str) -> Note:
    flag = Flag.ASSUMED_METER_UNIT if unit in ("kW", "kWh") else None
    flag = Flag.ASSUMED_PRICE_UNIT if quantity(unit) == "price" else flag
    return Note(f"{what} has no unit, so it is taken as {unit}; set --unit if it is not", flag)


def named_column(table: Table, name: str, option: str) -> int:
    if (column := table.find(name)) is None:
        listed = show_names(filter(None, table.names)) or "no header"
        raise InputError(f"{table.source}: {option} {name!r} is not a column; there is {listed}")
    return column


def site_column(table: Table, options: ReadOptions) -> int | None:
    """The column that says which site a row belongs to, if there is one."""
    if options.site_column:
        return named_column(table, options.site_column, "--site-column")
    return _column_of_names(table, _SITE_COLUMNS)


def channel_column(table: Table) -> int | None:
    """The column that says which series a row belongs to, if there is one."""
    return _column_of_names(table, _CHANNEL_COLUMNS)


def _column_of_names(table: Table, headers: tuple[str, ...]) -> int | None:
    """Under "home" or "register" there may be readings, which differ from row to row."""
    if (column := table.find(*headers)) is None:
        return None
    cells = table.distinct(column)[0]
    varied = len(cells) > max(len(table) / 2, 1) and table.names[column].lower() not in (
        "nmi",
        "customer",
    )
    decimals = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in cells[:50])
    return None if decimals or (varied and is_number(cells[0])) else column


def region_column(table: Table) -> int | None:
    """The column of market regions, if there is one."""
    if (column := table.find("region", "region id")) is None:
        return None
    cells = table.distinct(column)[0]
    return (
        column if all(cell.upper().removesuffix("1") + "1" in REGIONS for cell in cells) else None
    )


def stated_unit(table: Table, rows: Ints) -> str:
    """The unit that a column of units gives for these rows; empty if there is none."""
    if (column := table.find("unit", "units", "uom", "unit of measurement")) is None:
        return ""
    cells = table.columns[column].take(rows).unique().to_pylist()
    units = list(dict.fromkeys(known_unit(cell) or cell for cell in cells if cell))
    if len(units) > 1:
        raise table.error(rows[0], f"one series is given in {show_names(units)}; use one unit")
    return "".join(units)
