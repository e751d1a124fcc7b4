"""Energy held back for the end of a slot, behind lines that are nearly full.

In the last slices the stores must close on their plans, so the lines carry every swing of load
and sun. A microgrid behind a line with little room therefore charges a little ahead of its plan
(or behind it, where the line is full of exports) by a multiple of the swings that it has seen.
"""

from dataclasses import replace

import numpy as np

from coordination.microgrids.slot import Lines
from feeders.arrays import Floats

_SIGMAS = 4.0
_RESERVE_H = 240 / 3600  # how long a swing the reserve can cover
_DOUBT_SIGMAS, _DOUBT_H, _DOUBT_SHARE = 3.0, 300 / 3600, 0.2
_YIELDING = 4.0  # how quickly a limit gives way once the doubt is gone


class Reserves:
    """The reserves of one slot of `slot_h`, in slices of `hours`."""

    def __init__(self, lines: Lines, slot_h: float, hours: float) -> None:
        self._lines, self._slot_h, self._hours, ptdf = lines, slot_h, hours, lines.flow.ptdf
        self._blame = ptdf / np.maximum(abs(ptdf).max(axis=1, keepdims=True), 1e-9)
        self._seen = 0
        self._flow_squares, self._own_squares = np.zeros(ptdf.shape[0]), np.zeros(ptdf.shape[1])

    def observe(self, surprise_kw: Floats) -> None:
        """Take in how far each microgrid's net load is from its mean in this slice."""
        self._seen += 1
        self._own_squares += np.square(surprise_kw)
        self._flow_squares += np.square(self._lines.flow.ptdf @ surprise_kw)

    @property
    def _sigma_kw(self) -> Floats:
        return np.asarray(np.sqrt(self._flow_squares / self._seen) + 1e-9)

    def narrowed(self, low_kw: Floats, high_kw: Floats, left_h: float) -> tuple[Floats, Floats]:
        """Of the constant powers that see each microgrid to the slot's end, those with reserves."""
        lines, later_h = self._lines, max(left_h - self._hours, 0.0)
        lowest_kw, highest_kw = lines.flow_range(low_kw, high_kw)
        room_kw = lines.limit_kw - np.array([lowest_kw, -highest_kw])
        stress = np.clip(2 * (1 - room_kw / (_SIGMAS * self._sigma_kw)), 0, 1)
        ways, branches = np.nonzero(stress)
        blame = ((1 - 2 * ways) * stress[ways, branches])[:, None] * self._blame[branches]
        importing, exporting = blame.max(axis=0, initial=0), -blame.min(axis=0, initial=0)
        swing_kw = _SIGMAS * np.sqrt(self._own_squares / self._seen)
        reserve_kw = swing_kw * min(_RESERVE_H, later_h) / left_h
        low_kw, high_kw = low_kw + importing * reserve_kw, high_kw - exporting * reserve_kw
        crossed_kw = np.maximum(low_kw - high_kw, 0) / (importing + exporting + 1e-12)
        return low_kw - crossed_kw * exporting, high_kw + crossed_kw * importing

    def limits(self, level_kw: Floats, gross_kw: Floats, left_h: float) -> Lines:
        """The limits to hold, which give way where even the best lasting `level_kw` overloads.

        Holding a line that is surely too small would only save its overload up for the end. How
        sure that is depends on the swings, and on `gross_kw`: the expected load plus PV.
        """
        lines, later_h = self._lines, max(left_h - self._hours, 0.0)
        doubt_kw = _DOUBT_SIGMAS * self._sigma_kw * np.sqrt(min(later_h / _DOUBT_H, 1.0))
        doubt_kw += _DOUBT_SHARE * later_h / self._slot_h * (abs(lines.flow.ptdf) @ gross_kw)
        lacking_kw = lines.overload_kw(level_kw)
        given_kw = np.clip(_YIELDING * (lacking_kw - doubt_kw), 0.0, lacking_kw)
        return replace(lines, limit_kw=lines.limit_kw + given_kw)
