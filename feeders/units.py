"""The standard series, and the units that files give them in."""

import re

import numpy as np
from numpy.typing import NDArray

from feeders.errors import InputError

CONTROLLED_LOAD = "controlled-load"
MARKET_SERIES = ("price", "demand", "rooftop-pv")
HOME_SERIES = (
    *("load", "pv", "import", "export", CONTROLLED_LOAD),
    *("grid", "battery", "battery-charge", "battery-discharge"),
)
RETAIL_PRICES = {
    "import": "buy-price",
    "export": "sell-price",
    CONTROLLED_LOAD: "controlled-load-price",
}
"""The series of a retailer's price for each of a meter's."""
STANDARD_UNITS = {
    "price": "$/MWh",
    "demand": "MW",
    "rooftop-pv": "MW",
    **dict.fromkeys(HOME_SERIES, "kW"),
    **dict.fromkeys(RETAIL_PRICES.values(), "$/MWh"),
}

# Each unit's quantity, and its size in W, Wh or $/MWh.
_UNITS = {
    "W": ("power", 1.0),
    "kW": ("power", 1e3),
    "MW": ("power", 1e6),
    "GW": ("power", 1e9),
    "Wh": ("energy", 1.0),
    "kWh": ("energy", 1e3),
    "MWh": ("energy", 1e6),
    "GWh": ("energy", 1e9),
    "$/MWh": ("price", 1.0),
    "c/kWh": ("price", 10.0),
    "$/kWh": ("price", 1e3),
}
SECONDS = {"s": 1, "min": 60, "h": 3_600}
_DURATIONS = {"seconds": "s", "mins": "min", "minutes": "min", "hours": "h"}
_REACTIVE = {"varh": 1e-3, "kvarh": 1.0, "mvarh": 1e3}
_BY_SPELLING = {unit.lower(): unit for unit in _UNITS} | {"watts": "W", "watt": "W"}


def known_unit(text: str, durations: bool = False) -> str | None:
    """The usual spelling of a unit, or None if it is not one of ours."""
    spelling = re.sub("aud|eur|€|gbp|£", "$", text.lower().replace(" ", "")).replace("¢", "c")
    if durations and (short := _DURATIONS.get(spelling, spelling)) in SECONDS:
        return short
    return _BY_SPELLING.get(spelling.replace("cents", "c"))


def parse_unit(text: str) -> str:
    """The usual spelling of a unit that a user named."""
    if unit := known_unit(text):
        return unit
    raise InputError(f"{text!r} is not a unit; choose from {', '.join(_UNITS)}")


def quantity(unit: str) -> str | None:
    """`power`, `energy` or `price`; None for any other unit."""
    return _UNITS[unit][0] if unit in _UNITS else None


def scale(unit: str, wanted: str, what: str) -> float:
    """The factor from `unit` to `wanted`; 1 if the unit is not known."""
    if unit == wanted or not unit:
        return 1.0
    if unit not in _UNITS or (quantity(unit) == "price") != (quantity(wanted) == "price"):
        raise InputError(f"{what} is in {unit}, which cannot be turned into {wanted}")
    return _UNITS[unit][1] / _UNITS[wanted][1]


def to_power(
    unit: str, values: NDArray[np.float64], seconds: int | NDArray[np.int64]
) -> tuple[str, NDArray[np.float64]]:
    """Energy in intervals of `seconds` as mean power, and watts as kW; anything else as it is."""
    if unit.lower() in _REACTIVE:
        return "kvar", values * _REACTIVE[unit.lower()] * (3_600 / seconds)
    if quantity(unit) == "energy":
        unit, values = unit.removesuffix("h"), values * (3_600 / seconds)
    return ("kW", values / 1_000) if unit == "W" else (unit, values)
