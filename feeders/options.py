"""What a user can tell the readers where a file does not say it."""

import codecs
import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, ConfigDict, Field, field_validator

from feeders.clock import MARKET_TZ, format_duration, parse_duration, parse_time
from feeders.errors import InputError
from feeders.units import parse_unit

REGIONS = ("NSW1", "QLD1", "SA1", "TAS1", "VIC1", "SNOWY1")
_NMI_STARTS = {
    "[47N]": "NSW1",
    "[3Q]": "QLD1",
    "2[01]|S": "SA1",
    "8000|8590|T": "TAS1",
    "[6V]": "VIC1",
}
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def parse_region(name: str) -> str:
    """AEMO's identifier of a region, from `NSW1` or `nsw`."""
    region = name.strip().upper().removesuffix("1") + "1"
    if region not in REGIONS:
        raise InputError(f"{name!r} is not a region; choose from {', '.join(REGIONS[:-1])}")
    return region


def state_of_nmi(nmi: str) -> str | None:
    """The region of a meter, which the start of its National Metering Identifier shows."""
    if re.fullmatch(r"[0-9A-Z]{10}\d?", nmi := nmi.strip().upper()):
        return next((region for start, region in _NMI_STARTS.items() if re.match(start, nmi)), None)
    return None


def parse_timezone(name: str) -> tzinfo:
    """A zone from `Australia/Sydney`, `UTC`, `+09:30` or `market`."""
    name = name.strip()
    if name.lower() in ("market", "nem", "aest"):
        return MARKET_TZ
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo("UTC" if name.upper() == "UTC" else name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{name!r} is not a time zone; write it as Australia/Sydney, UTC or +09:30"
        ) from None


class ReadOptions(BaseModel):
    """How to read files. AEMO's formats and NEM12 fix their own units, zone and labels."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    region: str | None = Field(default=None, description="The market region to keep, such as NSW1.")
    site: str | None = Field(
        default=None, description="The NMI, customer or column of the site to keep."
    )
    time_column: str | None = Field(default=None, description="The column that holds the times.")
    site_column: str | None = Field(
        default=None, description="The column that names each row's site."
    )
    columns: dict[str, str] = Field(
        default_factory=dict,
        description="Series by their column, or sum of columns: {load: GC+CL}.",
    )
    series: str | None = Field(
        default=None, description="What the value columns measure; if several, each is a site."
    )
    unit: str | dict[str, str] | None = Field(
        default=None, description="The unit of the values, or of each column or series by name."
    )
    timezone: str | None = Field(
        default=None, description="The zone of times without an offset; by default, market time."
    )
    label: Literal["start", "end"] | None = Field(
        default=None,
        description="Which end of its interval a time marks; the start, unless headed as the end.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None,
        description="How to read 01/02/2024, unless one order alone fits or runs day by day.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="How to read 1,234, unless another cell shows the mark."
    )
    separator: str | None = Field(
        default=None, pattern=r"^[\t !#-~]$", description="The character between cells."
    )
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1252.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    cumulative: bool | None = Field(
        default=None, description="Whether values are a meter's running total."
    )
    interval: str | None = Field(
        default=None, description="The length of a row's interval, where the times do not show it."
    )
    first_time: str | None = Field(
        default=None,
        description="With `interval`, the start of the first row of a file without times.",
    )
    skip_torn_lines: bool = Field(
        default=False,
        description="Leave out, with a note, lines of a log that are cut short or run together.",
    )

    @field_validator("region")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        return None if region is None else parse_region(region)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None:
            parse_timezone(zone)
        return zone

    @field_validator("unit")
    @classmethod
    def _known_units(cls, unit: str | dict[str, str] | None) -> str | dict[str, str] | None:
        if isinstance(unit, dict):
            return {name: parse_unit(each) for name, each in unit.items()}
        return None if unit is None else parse_unit(unit)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(encoding or "utf-8").name)
        except (LookupError, UnicodeError):
            raise InputError(f"{encoding!r} is not an encoding; try cp1252 or utf-16") from None
        return encoding

    @field_validator("separator", mode="before")
    @classmethod
    def _spelled_tab(cls, separator: object) -> object:
        return "\t" if separator in ("tab", r"\t") else separator

    @field_validator("interval", mode="before")
    @classmethod
    def _a_duration(cls, interval: str | timedelta | None) -> str | None:
        return None if interval is None else format_duration(parse_duration(interval))

    @field_validator("first_time", mode="before")
    @classmethod
    def _a_time(cls, time: str | datetime | None) -> str | None:
        if time is not None:
            parse_time(str(time))
        return None if time is None else str(time)
