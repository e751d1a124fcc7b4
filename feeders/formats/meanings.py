"""What each column or channel of a file measures, and in which unit, among the others there."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import PurePath

from feeders.formats.headings import (
    AT_THE_METER,
    read_heading,
    split_unit,
    standard_name,
    two_way_name,
    words_of,
)
from feeders.formats.layouts import PLAIN, FileLayout
from feeders.messages import assumed_unit
from feeders.options import ReadOptions
from feeders.series.track import CONTROLLED_CIRCUIT, UNNAMED, Track, plain
from feeders.units import CONTROLLED_LOAD, HOME_SERIES, STANDARD_UNITS, quantity, scale, to_power

_CODES = {r"E\d?": "import", r"B\d?": "export", "GC": "load", "CL": CONTROLLED_LOAD, "GG": "pv"}
_BEHIND_THE_METER = re.compile(r"\b(?:loads?|pv|home|house|household|gross|gc|gg)\b")
_ONE_WAY = ("export", "battery-charge", "battery-discharge")


@dataclass(frozen=True)
class Label:
    """What a file calls one of its series.

    Attributes:
        text: the column's heading, or the channel's name.
        unit: the unit that is stated elsewhere than in `text`.
        column: for a channel, the heading of its column of values.
        series: what another column says that the channel is; empty for none of ours.
        number: what tells it from others of the same name, such as its meter.
    """

    text: str
    unit: str = ""
    column: str | None = None
    series: str | None = None
    number: str = ""


@dataclass(frozen=True)
class Meaning:
    """A series' name, and the unit of its values in the file; empty where that is not known.

    Attributes:
        series: the standard series that it is, is part of, or is chosen for.
        is_assumed: whether the file leaves the unit unsaid.
        counts: whether it is a running total, if its layout says.
    """

    name: str
    unit: str
    header: str
    part_of: str = ""
    site: str = ""
    series: str = ""
    sign: int = 1
    aliases: tuple[str, ...] = ()
    is_assumed: bool = False
    counts: bool | None = None
    gives_way: bool = False

    @property
    def is_energy(self) -> bool:
        return quantity(self.unit) == "energy"


class _Strength(IntEnum):
    """Of two claims to one series the lower stands. A layout's patterns come before all these."""

    PLAIN = 1_000
    WEAK = 1_001


@dataclass
class _Claim:
    """A label's claim to be a series, or a part of one."""

    label: Label
    series: str | None
    strength: int = _Strength.PLAIN
    sign: int = 1
    is_part: bool = False
    is_register: bool = False
    is_coded: bool = False
    is_controlled: bool = False

    @property
    def words(self) -> str:
        return words_of(split_unit(self.label.text)[0])


def meanings(
    labels: list[Label], options: ReadOptions, layout: FileLayout = PLAIN
) -> list[Meaning]:
    """The meaning of each of a file's columns or channels."""
    has_codes = layout.at_meter or any(split_unit(label.text)[0] == "E1" for label in labels)
    claims = [_claim(label, layout, has_codes, len(labels) == 1) for label in labels]
    if options.series and len({label.text for label in labels}) == 1 and not claims[0].is_coded:
        claims = [_Claim(label, plain(options.series)) for label in labels]
    elif _is_net_meter(claims, layout):
        layout = replace(layout, at_meter=True)
        _put_at_the_meter(claims)
    _place_controlled_load(claims, layout)
    rivals = defaultdict(list)
    for claim in claims:
        rivals[claim.series].append(claim)
    for series, group in rivals.items():
        if series is not None:
            _settle(series, group, alone=len({label.text for label in labels}) == 1)
    chosen = {
        plain(part): plain(name).replace("controlled_load", CONTROLLED_LOAD)
        for name, each in options.columns.items()
        for part in (each, *each.split("+"))
    }
    # Beside a column of load, one unit for the file is not meant for a column of temperatures.
    priced = isinstance(options.unit, str) and quantity(options.unit) == "price"
    meant = {"price"} if priced else set(HOME_SERIES)
    aimed = [claim.series in meant or plain(claim.label.text) in chosen for claim in claims]
    unaimed = options if isinstance(options.unit, dict) or not any(aimed) else ReadOptions()
    return [
        _meaning(claim, chosen.get(plain(claim.label.text)), options if aim else unaimed, layout)
        for claim, aim in zip(claims, aimed, strict=True)
    ]


def _claim(label: Label, layout: FileLayout, has_codes: bool, alone: bool) -> _Claim:
    text, unit = split_unit(label.text)
    unit, is_channel = unit or label.unit, label.column is not None
    code = text.upper().rpartition("#")[2]  # retailers put the meter's number first
    coded = next((name for form, name in _CODES.items() if re.fullmatch(form, code)), None)
    is_sure = (is_channel and len(code) > 1) or (has_codes and coded in ("import", "export"))
    coded = coded if is_sure else None
    heading, is_part = read_heading(text), bool(label.number)
    if "var" in unit.lower() or (is_channel and re.fullmatch(r"[KQ]\d", code)):
        return _Claim(label, None)  # reactive energy
    if coded or label.series is not None:
        series = coded if label.series is None else label.series
        if CONTROLLED_LOAD in (coded, heading.series) and series == "import":
            series = CONTROLLED_LOAD
        return _Claim(label, series or None, is_part=True, is_coded=True)
    if match := layout.match(text):
        strength, series = match
        sign, series = -1 if series.startswith("-") else 1, series.removeprefix("-")
        return _Claim(label, series or None, strength, sign, is_part, heading.is_register)
    if not alone and (series := two_way_name(text)) and quantity(unit or "kW") == "power":
        return _Claim(label, series)
    strength = _Strength.WEAK if heading.is_weak else _Strength.PLAIN
    return _Claim(label, heading.series, strength, 1, is_part, heading.is_register)


def _is_net_meter(claims: list[_Claim], layout: FileLayout) -> bool:
    """Whether "consumption" is what was bought: so it is beside exports, with no sign of more."""
    held = {claim.series for claim in claims}
    if "import" in {claim.series for claim in claims if not claim.is_coded} and "load" in held:
        return False
    if any(c.series in AT_THE_METER and _BEHIND_THE_METER.search(c.words) for c in claims):
        return False
    if layout.at_meter:
        return layout.always_net or bool(held & {"export", "pv"})
    return "export" in held and "load" in held and "pv" not in held


def _put_at_the_meter(claims: list[_Claim]) -> None:
    exports = any(claim.series == "export" for claim in claims)
    for claim in claims:
        if claim.series == "load" or (claim.series == "pv" and not exports):
            claim.series = AT_THE_METER[claim.series]


def _place_controlled_load(claims: list[_Claim], layout: FileLayout) -> None:
    """Make controlled load a part of what it is listed beside, unless that may include it."""
    mains = [claim for claim in claims if claim.series == "import"]
    mains = mains or [claim for claim in claims if claim.series == "load"]
    may_include = any(
        re.search(r"^(?:import|load)$|total", main.words) and not main.is_part for main in mains
    )
    for claim in claims:
        if claim.series == CONTROLLED_LOAD and (claim.is_coded or (mains and not may_include)):
            claim.series = mains[0].series if mains else "import" if layout.name else "load"
            claim.is_part = claim.is_controlled = True


def _settle(series: str, claims: list[_Claim], alone: bool) -> None:
    """Decide which claims to one series stand, and which of those are only parts of it.

    Of two columns that claim it whole, neither gets it unless it has that very name.
    """
    wholes = [claim for claim in claims if not claim.is_part]
    strongest = min((claim.strength for claim in wholes), default=0)
    best = [claim for claim in wholes if claim.strength == strongest]
    several = len({claim.label.text for claim in best}) > 1
    if best and all(claim.is_register for claim in best):
        stand, are_parts = best if several or series != "load" else [], True
    elif several and strongest >= _Strength.PLAIN:
        stand, are_parts = [claim for claim in best if plain(claim.label.text) == series], False
    else:
        stand, are_parts = best, several
    if series == UNNAMED and not alone:
        stand = [claim for claim in stand if plain(claim.label.text) == series]
    are_parts |= any(claim.is_controlled for claim in claims)
    for claim in claims if wholes and not stand else ():
        if claim.is_controlled:  # it would pass for the whole
            claim.series, claim.is_part = CONTROLLED_LOAD, False
    for claim in wholes:
        if any(claim is each for each in stand):
            claim.is_part = are_parts
        else:
            claim.series = None


def _meaning(
    claim: _Claim, chosen: str | None, options: ReadOptions, layout: FileLayout
) -> Meaning:
    label, series = claim.label, claim.series or ""
    own = f"{label.text} {label.number}".strip()
    is_part = claim.is_part and series in (*HOME_SERIES, UNNAMED)
    if is_part:
        name = f"{own} (part)" if plain(own) == series else own
        name = name.upper() if re.fullmatch(r"(?i)(.*#)?([EB]\d|GC|CL|GG)", name) else name
    else:
        name = series if series and not chosen and not label.number else own
    series = chosen or series
    unit = _unit(label, series or name, split_unit(label.text)[1] or label.unit, options)
    assumed = "" if unit else _usual_unit(claim, series, layout)
    is_market_scale = unit.startswith(("M", "G")) and not (
        layout.at_meter or layout.name or options.series
    )
    return Meaning(
        name,
        unit or assumed,
        label.text,
        part_of=(claim.series or "") if is_part else "",
        series=series,
        sign=claim.sign,
        aliases=(CONTROLLED_CIRCUIT,) if claim.is_controlled else (),
        is_assumed=bool(assumed),
        counts=bool(re.fullmatch(layout.counters or "(?!)", claim.words)) if layout.name else None,
        gives_way=name in HOME_SERIES and is_market_scale,
    )


def _usual_unit(claim: _Claim, series: str, layout: FileLayout) -> str:
    """The unit of a home's series that states none, if its layout or its name suggests one."""
    is_homes = series in HOME_SERIES or claim.series in HOME_SERIES
    if not is_homes and not (series == UNNAMED and layout.at_meter):
        return ""
    words = words_of(f"{claim.label.text} {claim.label.column or ''}").split()
    is_energy = layout.at_meter or claim.is_coded or "energy" in words
    return layout.unit or ("kWh" if is_energy and "power" not in words else "")


def file_meaning(source: str, options: ReadOptions) -> Meaning:
    """The meaning of a file with a column for each site, such as `load_kwh.csv`."""
    label, unit = split_unit(PurePath(source.rpartition(":")[2]).name.partition(".")[0])
    name = plain(options.series or "") or standard_name(label) or UNNAMED
    return Meaning(name, _unit(Label(name), name, unit, options), "", series=name)


def _unit(label: Label, series: str, stated: str, options: ReadOptions) -> str:
    if isinstance(options.unit, dict):
        given = {plain(key): unit for key, unit in options.unit.items()}
        keys = map(plain, (label.text, series, label.column or ""))
        return next((given[key] for key in keys if key in given), stated)
    if options.unit is None:
        return stated
    # One unit for the file cannot be meant for both its prices and its meters.
    priced = "price" in (series, quantity(stated))
    metered = (series in STANDARD_UNITS and series != "price") or (stated and not priced)
    misfit = metered if quantity(options.unit) == "price" else priced
    return stated if misfit else options.unit


def in_standard_units(track: Track, meaning: Meaning, notes: list[str]) -> Track:
    """A track of the file's own values as the series that they mean, with energy as power."""
    series = meaning.part_of or meaning.name
    wanted = STANDARD_UNITS.get(series)
    what = f"{track.source}: {meaning.header or meaning.name}"
    if meaning.is_assumed:
        notes.append(assumed_unit(f"{track.source}: the file's data", meaning.unit))
    elif wanted and not meaning.unit:
        notes.append(assumed_unit(what, wanted))
    if series == "price" and (currency := re.search("(?i)eur|€|gbp|£", meaning.header)):
        notes.append(f"{what}: its prices stay in {currency[0]}, though they are labelled $")
    unit, value = to_power(meaning.unit, track.value, track.seconds)
    if wanted:
        unit, value = wanted, value * scale(unit, wanted, what)
    is_reversed = series in _ONE_WAY and (value < 0).any() and not (value > 0).any()
    if is_reversed:
        notes.append(f"{what} is never positive, so its sign is reversed")
    value = 0.0 - value if is_reversed or meaning.sign < 0 else value
    names = meaning.header, split_unit(meaning.header)[0], meaning.site, *meaning.aliases
    return replace(
        track,
        name=meaning.name,
        unit=unit,
        value=value,
        aliases=tuple(dict.fromkeys(filter(None, (*names, *track.aliases)))),
        part_of=meaning.part_of,
        gives_way=meaning.gives_way,
    )
