"""What a column's heading, or a channel's name, says: the series, and the unit."""

import re
from typing import NamedTuple

from feeders.series.track import UNNAMED
from feeders.units import CONTROLLED_LOAD, known_unit

AT_THE_METER = {"load": "import", "pv": "export"}
"""What consumption and generation are, in a file that sees only the meter."""

_PRICE_UNIT = r"(?:\$|aud|eur|€|gbp|£|c|cents|¢)?[ _]?(?:/|per[ _])[km]wh"
_UNIT_AT_END = re.compile(
    rf"(?i)(?:^|[\s_(\[.,-])(?:in[ _])?(?P<unit>{_PRICE_UNIT}|(?:[kmg] ?)?wh?|watts)[)\]]?$"
)
# A unit that is part of another, as in W/m2 or kWh per day, is not the column's.
_UNIT_WITHIN = re.compile(
    rf"[(\[]?(?<![^\W_])(?<!/)(?P<unit>(?i:{_PRICE_UNIT}|[kmg]?wh|[kmg]w)|(?<=[(\[])W(?=[)\]]))"
    r"(?![a-z\d])(?![ _]?(?:/|per\b|per_|m2|m²))[)\]]?"
    r"|(?<=[a-z])(?P<joined>[kK][wW][hH]?|M?Wh|MW)$"
)
_ABOUT_MONEY = re.compile(r"(?i)price|cost|rate|tariff|per|\$")
# The first that matches wins, and every other word of the name must be a filler or a register's:
# so "Solar export" is export, while "Solar radiation" and "Load forecast" keep their own names.
_WORDS = {
    "price": r"spot price|prices?|rrp|spot",
    "rooftop-pv": r"rooftop",
    CONTROLLED_LOAD: r"controlled ?(?:load)?(?: consumption| usage| import)?|cl\d?",
    "battery-discharge": r"battery discharg\w+|(?:discharged )?from batter(?:y|ies)|battery out",
    "battery-charge": r"battery charg\w+|(?:stored in|charged to|to) batter(?:y|ies)|battery in",
    "export": r"export(?:s|ed)?|feed ?in|to grid|returned|injection|grid return",
    "import": r"import(?:s|ed)?|from grid|purchased?|grid consumption|offtake",
    "pv": r"pv|solar|produced|production|generation|generated|yield|gg",
    "demand": r"(?:total ?)?demand",
    "load": r"loads?|consumption|consumed|(?:general ?)?usage|gc",
}
_TWO_WAY = {"battery": r"battery(?: power)?", "grid": r"(?:net )?grid(?: power)?|net power"}
_FILLER = re.compile(
    r"\b(?:energy|power|total|grid|to|from|home|house|household|site|actual|average|mean|ac|"
    r"sensor|electricity|meter|tariff|general|gross|solar|pv|generation|production|wholesale|"
    r"regional|system|cumulative|lifetime|reading|interval|values?|state|y|amount|\d+)\b"
)
_WEAK_FILLER = re.compile(r"\b(?:active|real|avg|first|last|sum|used|volume|read|quantity)\b")
_TIME_OF_USE = r"day|night|(?:off ?|on )?peak|shoulder"
_REGISTER = re.compile(rf"\b(?:{_TIME_OF_USE}|(?:tariff |t)\d|(?:phase )?(?:[abc]|l[123]))\b")


class Heading(NamedTuple):
    """What a name says.

    Attributes:
        series: the standard series; UNNAMED if the name says nothing, and None if it is another.
        is_register: whether it is for some times of day only, or for one phase.
        is_weak: whether a plainer name would have the better claim to the series.
    """

    series: str | None
    is_register: bool = False
    is_weak: bool = False


def split_unit(header: str) -> tuple[str, str]:
    """A name without the unit in it, and that unit: `load_kwh` gives `load` and `kWh`."""
    if (match := _UNIT_AT_END.search(header)) and (unit := _spelled(match["unit"])):
        return header[: match.start()].strip(" _([,-"), unit
    if (match := _UNIT_WITHIN.search(header)) and (
        unit := _spelled(match["unit"] or match["joined"])
    ):
        rest = f"{header[: match.start()].strip()} {header[match.end() :].strip()}"
        if "/" in unit or not _ABOUT_MONEY.search(rest):
            return rest.strip(" _.,-"), unit
    return header, ""


def _spelled(unit: str) -> str | None:
    spelled = re.sub(r"(?i)[ _]?per[ _]", "/", unit).strip("_ ")
    return known_unit("$" + spelled if spelled.startswith("/") else spelled)


def words_of(label: str) -> str:
    """A name as words in lower case, however they were joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    return " ".join(re.findall(r"[^\W_]+|[%€£]", spaced.casefold()))


def read_heading(label: str) -> Heading:
    """What a name without its unit says."""
    words = words_of(label)
    is_register = bool(_REGISTER.search(words))
    bare = " ".join(_REGISTER.sub("", words).split())
    is_weak = is_register or bool(_WEAK_FILLER.search(bare))
    bare = _WEAK_FILLER.sub("", bare)
    for name, pattern in _WORDS.items():
        rest, count = re.subn(rf"\b(?:{pattern})\b", "", bare)
        if count and not _FILLER.sub("", rest).strip():
            metered = name in ("import", "export", "load", CONTROLLED_LOAD)
            return Heading(name if metered or not is_register else None, is_register, is_weak)
    if re.fullmatch(_TIME_OF_USE, words) and words not in ("day", "night"):
        return Heading("load", True, True)
    says_more = words.isdigit() or is_register or _FILLER.sub("", bare).strip()
    return Heading(None if says_more else UNNAMED, is_weak=is_weak)


def standard_name(label: str) -> str | None:
    """The standard series that a name stands for; UNNAMED if it says nothing; else None."""
    return read_heading(label).series


def two_way_name(label: str) -> str | None:
    """`battery` or `grid`, for a column of power that flows both ways."""
    words = words_of(label).removeprefix("sensor ")
    return next((name for name, pattern in _TWO_WAY.items() if re.fullmatch(pattern, words)), None)
