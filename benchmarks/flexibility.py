"""Appliances, load shifting, reserve bidding and heat-store sizing."""

from benchmarks import _appliances, _heat, _reserve, _shifting
from feeders.errors import InputError

PARTS = {
    "appliances": _appliances.measure,
    "load-shifting": _shifting.measure,
    "reserve": _reserve.measure,
    "heat-store": _heat.measure,
}


def run(*parts: str) -> dict[str, float]:
    """Any of the parts; by default, all."""
    if unknown := set(parts) - set(PARTS):
        raise InputError(f"there is no part {unknown.pop()}; choose from {', '.join(PARTS)}")
    return {key: figure for part in parts or PARTS for key, figure in PARTS[part]().items()}
