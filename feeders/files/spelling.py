"""How people spell dates, times of day and numbers, one cell at a time.

dateutil and pandas guess the order of each date alone, so they read 01/02 and 13/02 of one column
as different months, and they take neither 24:00 nor AEDT. Here a column is read in one order.
"""

import re
import unicodedata
from datetime import date

from feeders.units import known_unit

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[-/. ]+\d{{1,2}}(?:st|nd|rd|th)?[-/., ]+(?:\d{{4}}|\d\d)"
    r"|(?:19|20)\d\d[01]\d[0-3]\d"
)
_CLOCK = r"\d{1,2}[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?|\d{1,2} ?[ap]m|\d{4}(?:\d\d)?"
_ZONE = r"z|(?:utc|gmt)? ?[+-]\d{1,2}(?::?\d\d)?|utc|gmt|a[ecw][sd]t"
STAMP = (
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},? )?(?P<date>{_DATE})"
    rf"(?:(?:t|,? +|_| - )?(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?$"
)
"""A date with or without a time. Python and Arrow both read this pattern."""

_STAMP = re.compile(STAMP)
_TIME_OF_DAY = re.compile(
    r"(\d{1,2}?)(?:[:.]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE
)
_ZONE_HOURS = {"aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "awdt": 9}
_EPOCH = date(1970, 1, 1).toordinal()

LARGEST = 1e30
"""Loggers write numbers past this to mean a fault."""
MISSING = frozenset(
    ("", "-", "--", "nan", "na", "n/a", "null", "none", "unknown", "unavailable", "missing")
) | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "<na>", "n/e", "---"}
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?)[$€£]? ?(?P<sign2>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,']| (?=\d{3}))*)(?P<power>[eE][-+]?\d+)?"
    r"(?P<after>-?)(?(open)\)) ?(?P<unit>[^\d\s][^\d]{0,11})?"
)
_UNDER_MARK = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}


def is_date(cell: str) -> bool:
    """Whether a cell starts with a calendar date."""
    return 6 <= len(cell) <= 60 and _STAMP.match(tidy(cell)) is not None


def tidy(cell: str) -> str:
    """A cell with plain digits, blanks and minus signs."""
    if cell.isascii():
        return cell
    return re.sub("[\u2212\u2013\u2014]", "-", unicodedata.normalize("NFKC", cell)).strip()


def day_number(text: str, order: str) -> int | None:
    """Days since 1970, reading the fields in `order` (`dmy`) unless their form settles it."""
    fields = re.findall(rf"\d+|{_MONTH}", text.lower())
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields) != 3:
        return None
    if fields[0].isalpha():
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].isalpha():
        order = "dmy"
    numbers = [int(field) if field.isdigit() else _MONTHS.index(field[:3]) + 1 for field in fields]
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    if len(fields[order.index("y")]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 < year < 2200 else None
    except ValueError:
        return None


def second_of_day(text: str) -> int | None:
    """Seconds after midnight of `14:30`, `2:30 pm`, `1430` or `24:00`."""
    if not (match := _TIME_OF_DAY.fullmatch(text.zfill(4) if text.isdigit() else text)):
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if len(text) == 6 and text.isdigit():
        hour, minute, second = int(text[:2]), int(text[2:4]), int(text[4:])
    if match[5]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[5].lower() == "p")
    total = 3_600 * hour + 60 * minute + second + round(float(f"0.{match[4] or 0}"))
    return total if minute < 60 and second < 60 and total <= 86_400 else None


def zone_seconds(text: str) -> int | None:
    """The offset from UTC of `Z`, `+09:30` or `AEDT`."""
    if text.lower() in _ZONE_HOURS:
        return round(3_600 * _ZONE_HOURS[text.lower()])
    if not (match := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", text)):
        return 0
    seconds = 3_600 * int(match[2]) + 60 * int(match[3] or 0)
    return None if seconds > 14 * 3_600 else -seconds if match[1] == "-" else seconds


def number_readings(cell: str, durations: bool = False) -> tuple[dict[str, float], str]:
    """A cell's value under each decimal mark that fits it, and the unit typed beside it."""
    match = _NUMBER.fullmatch(tidy(cell)) if len(cell) < 400 else None
    if not match:
        return {}, ""
    unit = known_unit(match["unit"] or "", durations) or ""
    if match["unit"] and not unit and match["unit"] not in ("%", "°C", "$", "€"):
        return {}, ""
    negative = match["open"] or "-" in match["sign"] + match["sign2"] + match["after"]
    readings = {}
    for mark, pattern in _UNDER_MARK.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
            if (value := float(digits + (match["power"] or ""))) < LARGEST:
                readings[mark] = -value if negative else value
    return readings, unit


def is_number(cell: str) -> bool:
    return bool(number_readings(cell)[0])
