"""Appliances, load shifting, reserve bidding and heat-store sizing."""

from benchmarks import _appliances, _heat, _reserve, _shifting
from benchmarks._support import check_parts

PARTS = {
    "appliances": _appliances.measure,
    "load-shifting": _shifting.measure,
    "reserve": _reserve.measure,
    "heat-store": _heat.measure,
}


def run(*parts: str) -> dict[str, float]:
    """Any of the parts; by default, all."""
    check_parts(parts, PARTS)
    return {key: figure for part in parts or PARTS for key, figure in PARTS[part]().items()}
