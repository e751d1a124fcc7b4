"""Notes for the user, and times, lengths, counts and lists as messages show them."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any, Self

import numpy as np
import pandas as pd

from feeders.clock import MARKET_OFFSET, format_duration


class Flag(Enum):
    """What a note is about, for code that acts on it."""

    ASSUMED_METER_UNIT = auto()
    ASSUMED_PRICE_UNIT = auto()
    DISPUTED = auto()
    TORN_LINE = auto()


class Note(str):
    """A note that carries a flag wherever it is copied to."""

    flag: Flag | None

    def __new__(cls, text: str, flag: Flag | None = None) -> Self:
        note = super().__new__(cls, text)
        note.flag = flag
        return note


def flag_of(note: str) -> Flag | None:
    return note.flag if isinstance(note, Note) else None


def assumed_unit(what: str, unit: str) -> Note:
    flag = Flag.ASSUMED_METER_UNIT if unit in ("kW", "kWh") else None
    flag = Flag.ASSUMED_PRICE_UNIT if unit == "$/MWh" else flag
    return Note(f"{what} has no unit, so it is taken as {unit}; set --unit if it is not", flag)


def show_time(second: int | np.integer[Any]) -> str:
    return f"{np.datetime64(int(second) + MARKET_OFFSET, 's')}+10:00"


def show_length(seconds: int | np.integer[Any]) -> str:
    return format_duration(pd.Timedelta(seconds=int(seconds)))


def show_count(count: int | np.integer[Any], noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show_names(names: Iterable[str], most: int = 12) -> str:
    """A list for a message, cut short if it is long."""
    # A long path loses its middle, since its end is the name of the file.
    listed = [name if len(name) <= 120 else f"{name[:30]}...{name[-87:]}" for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
