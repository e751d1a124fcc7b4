"""Energy held back for the end of a slot, behind lines that are nearly full.

In the last slices the stores must close on their plans, so the lines carry every swing of load
and sun that curtailment cannot. A microgrid behind a line with little room therefore charges ahead
of its plan (or behind it, where the line is full of exports) by a multiple of its usual swing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordination.microgrids.repair import SafeRange
from coordination.microgrids.slot import Lines, Slot
from feeders.arrays import Floats

_SIGMAS = 4.0
_RESERVE_H = 0.25  # how long a swing the reserve can cover
_RESERVE_WEIGHT = 12.0  # of a missing reserve in a repair, against `MARKET_WEIGHT`
# Until swings have been seen, the load is taken to be appliances of this size that switch at
# random, and PV to swing by this share. That guess counts for as much as `_PRIOR_H` of readings.
_APPLIANCE_KW, _PV_SWING, _PRIOR_H = 2.0, 0.25, 0.1
_SPARE_SIGMAS, _SHEDDING_PACE = 5.0, 3
_DOUBT_SIGMAS, _DOUBT_H, _DOUBT_SHARE = 3.0, 300 / 3600, 0.2
_YIELDING = 4.0  # how quickly a limit gives way once the doubt is gone


class Shedding(NamedTuple):
    """A microgrid curtails `gain` times the power that it draws above `above_kw`."""

    above_kw: Floats
    gain: float


class Reserves:
    """The reserves of one slot, in slices of `hours`."""

    def __init__(self, lines: Lines, slot: Slot, hours: float) -> None:
        self._lines, self._slot, self._hours, ptdf = lines, slot, hours, lines.flow.ptdf
        self._blame = ptdf / np.maximum(abs(ptdf).max(axis=1, keepdims=True), 1e-9)
        self._seen = _PRIOR_H / hours
        self._load_squares = self._seen * _APPLIANCE_KW * abs(slot.load_kw)
        self._net_squares = self._load_squares + self._seen * np.square(_PV_SWING * slot.pv_kw)
        self._flow_squares = np.square(ptdf) @ self._net_squares

    def observe(self, load_surprise_kw: Floats, pv_surprise_kw: Floats) -> None:
        """Take in how far each microgrid's load and PV are from their means in this slice."""
        self._seen += 1
        self._load_squares += np.square(load_surprise_kw)
        self._net_squares += np.square(net_kw := load_surprise_kw - pv_surprise_kw)
        self._flow_squares += np.square(self._lines.flow.ptdf @ net_kw)

    def _sigma_kw(self, squares: Floats) -> Floats:
        return np.asarray(np.sqrt(squares / self._seen) + 1e-6)

    def narrowed(self, low_kw: Floats, high_kw: Floats, left_h: float) -> SafeRange:
        """Of the constant powers that see each microgrid to the slot's end, those with reserves."""
        lines, later_h = self._lines, max(left_h - self._hours, 0.0)
        lowest_kw, highest_kw = lines.flow_range(low_kw, high_kw)
        room_kw = lines.limit_kw - np.array([lowest_kw, -highest_kw])
        stress = np.clip(2 * (1 - room_kw / (_SIGMAS * self._sigma_kw(self._flow_squares))), 0, 1)
        ways, branches = np.nonzero(stress)
        blame = ((1 - 2 * ways) * stress[ways, branches])[:, None] * self._blame[branches]
        importing, exporting = blame.max(axis=0, initial=0), -blame.min(axis=0, initial=0)
        # At the top of the range all PV is shed, so only the load swings.
        net_kw, load_kw = self._sigma_kw(self._net_squares), self._sigma_kw(self._load_squares)
        sigmas = _SIGMAS * min(_RESERVE_H, later_h) / left_h
        low_kw, high_kw = (
            low_kw + importing * sigmas * net_kw,
            high_kw - exporting * sigmas * load_kw,
        )
        # Where both reserves do not fit, each gives way in proportion to its size.
        lowering, raising = exporting * net_kw, importing * load_kw
        crossed = np.maximum(low_kw - high_kw, 0) / (lowering + raising + 1e-18)
        # With this give, a repair leaves each microgrid short by the same number of its sigmas.
        give = np.sqrt(net_kw / net_kw.sum()) / _RESERVE_WEIGHT
        return SafeRange(low_kw - crossed * lowering, high_kw + crossed * raising, give)

    def shedding(self, low_kw: Floats, high_kw: Floats, safe: SafeRange, left_h: float) -> Shedding:
        """A surplus is stored against a late cloud, and shed only to leave room for a fall in load.

        Storing lowers the lasting range from `low_kw` to `high_kw`. Shedding steers it to where
        its top lies that room above what the microgrid draws.
        """
        load_kw, net_kw = self._sigma_kw(self._load_squares), self._sigma_kw(self._net_squares)
        fair_kw = (high_kw - low_kw) * load_kw / (load_kw + net_kw)
        room_kw = np.minimum(fair_kw, _SPARE_SIGMAS * load_kw)
        pace = min(_SHEDDING_PACE, round(left_h / self._hours) - 1)
        above_kw = (low_kw + pace * (high_kw - room_kw)) / (1 + pace)
        if pace == _SHEDDING_PACE:  # there is still time to shed later, so the reserve comes first
            above_kw = np.maximum(above_kw, safe.low_kw)
        return Shedding(above_kw, 1 + pace)

    def limits(self, level_kw: Floats, gross_kw: Floats, left_h: float) -> Lines:
        """The limits to hold, which give way where even the best lasting `level_kw` overloads.

        Holding a line that is surely too small would only save its overload up for the end. How
        sure that is depends on the swings, and on `gross_kw`: the expected load plus PV.
        """
        lines, later_h = self._lines, max(left_h - self._hours, 0.0)
        doubt_kw = (
            _DOUBT_SIGMAS
            * self._sigma_kw(self._flow_squares)
            * np.sqrt(min(later_h / _DOUBT_H, 1.0))
        )
        doubt_kw += _DOUBT_SHARE * later_h / self._slot.hours * (abs(lines.flow.ptdf) @ gross_kw)
        lacking_kw = lines.overload_kw(level_kw)
        given_kw = np.clip(_YIELDING * (lacking_kw - doubt_kw), 0.0, lacking_kw)
        return replace(lines, limit_kw=lines.limit_kw + given_kw)
