"""What real-time control is given: one slot of the plan, and the lines that it must respect."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coordination.grid.flows import DCFlow
from coordination.grid.model import Grid
from coordination.microgrids.fleet import StoreGroup
from feeders.arrays import Floats, Ints
from feeders.errors import InputError

TOLERANCE_KW = 1e-4
"""A flow or a power this close to its limit is within it."""


@dataclass(frozen=True, eq=False)
class Slot:
    """One interval of the day-ahead plan. Arrays have an entry for each microgrid.

    Attributes:
        market_kw: the planned purchase from the market.
        load_kw, pv_kw: the forecasts that the plan was made on.
    """

    hours: float
    market_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    stores: tuple[StoreGroup, ...]

    def slice_hours(self, load_kw: Floats, pv_kw: Floats) -> float:
        """The length of a slice, for actual powers that fill the slot with one row each."""
        count = len(self.market_kw)
        if not len(load_kw) or not load_kw.shape == pv_kw.shape == (len(load_kw), count):
            raise InputError(f"load and PV each need a row a slice and {count} columns")
        if not (np.isfinite(load_kw + pv_kw).all() and pv_kw.min() >= 0):
            raise InputError("load and PV must be numbers, and PV cannot be negative")
        return self.hours / len(load_kw)


@dataclass(frozen=True, eq=False)
class Lines:
    """The DC flow from the microgrids' buses, and its limit on each branch."""

    grid: Grid
    buses: Ints
    flow: DCFlow
    limit_kw: Floats

    @classmethod
    def of(cls, grid: Grid, buses: Ints, rating_share: float = 1.0) -> Lines:
        return cls(grid, buses, DCFlow(grid, buses), grid.ratings_kva * rating_share)

    def overload_kw(self, drawn_kw: Floats) -> Floats:
        """How far each branch is past its limit; zero within it."""
        return np.asarray(np.maximum(abs(self.flow(drawn_kw)) - self.limit_kw, 0.0))

    def are_overloaded(self, drawn_kw: Floats) -> bool:
        return bool(self.overload_kw(drawn_kw).max() > TOLERANCE_KW / 10)

    def flow_range(self, low_kw: Floats, high_kw: Floats) -> tuple[Floats, Floats]:
        """Each branch's lowest and highest flow, with every microgrid anywhere in its range."""
        middle_kw = self.flow((low_kw + high_kw) / 2)
        swing_kw = (high_kw - low_kw) / 2 @ abs(self.flow.ptdf).T
        return middle_kw - swing_kw, middle_kw + swing_kw
