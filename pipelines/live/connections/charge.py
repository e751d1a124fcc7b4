"""A battery's reported charge, however it is reported, as a share of its capacity."""

from collections.abc import Mapping
from typing import Any

from feeders.errors import InputError

CHARGE_KEYS = ("soc", "soc_percent", "energy_kwh")

# A battery that has just been calibrated can report a little more than it is rated for.
_TOLERANCE = 0.02


def charge_share(reading: Mapping[str, Any], capacity_kwh: float) -> float:
    """From a reading with one of `CHARGE_KEYS`. Raises InputError for an impossible one."""
    full = {"soc": 1.0, "soc_percent": 100.0, "energy_kwh": capacity_kwh}
    if len(given := [key for key in CHARGE_KEYS if key in reading]) != 1:
        raise InputError(f"a reading needs exactly one of {', '.join(CHARGE_KEYS)}")
    key, value = given[0], reading[given[0]]
    if type(value) not in (int, float):
        raise InputError(f"{key} is not a number")
    if not -_TOLERANCE * full[key] <= value <= (1 + _TOLERANCE) * full[key]:
        hint = "; write a percentage as 55%, or under soc_percent" if key == "soc" else ""
        raise InputError(f"{key} is {str(value)[:20]}, outside 0 to {full[key]:g}{hint}")
    return float(min(max(value / full[key], 0.0), 1.0))
