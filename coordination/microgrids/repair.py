"""The smallest further trades that bring every line within its limit: (31) to (35).

Only each microgrid's net change moves a flow. The cheapest trades that make given net changes
`d` are the currents of a resistor network, and cost `d' K^-1 d` where `K` is its conductance
matrix. With `K = C C'` and `d = C z`, the programme is to find the shortest `z` in a polyhedron,
which non-negative least squares does exactly (Lawson and Hanson, chapter 23).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.optimize import nnls

from coordination.microgrids.slot import TOLERANCE_KW, Lines
from coordination.microgrids.trading import Preferences, Trades
from feeders.arrays import Floats

MARKET_WEIGHT = 3.0
_OVERLOAD_WEIGHT = 1e4


class SafeRange(NamedTuple):
    """A range of power that each microgrid would rather keep to.

    Attributes:
        give: straying from it by this many kW costs as much as a `z` of length 1.
    """

    low_kw: Floats
    high_kw: Floats
    give: Floats


class Repair:
    """Repairs for microgrids whose `sizes` sum to 1.

    The `a` of (35) is `(1 + pair cost) / sqrt(size_i size_j)` between peers, and
    `MARKET_WEIGHT / sqrt(size_i)` with the market, so each gives way in proportion to its size.
    With equal weights a small microgrid is drained, and overloads its own line when it recovers.
    """

    def __init__(self, sizes: Floats, preferences: Preferences | None = None) -> None:
        count = len(sizes)
        cost = np.zeros((count, count)) if preferences is None else preferences.pair_cost
        self._conductance = np.outer(sizes, sizes) * (1 - np.eye(count)) / (1 + cost) ** 2
        self._to_market = sizes / MARKET_WEIGHT**2
        network = np.diag(self._conductance.sum(axis=1) + self._to_market) - self._conductance
        self._root = cholesky(network, lower=True)

    def __call__(
        self,
        lines: Lines,
        drawn_kw: Floats,
        low_kw: Floats,
        high_kw: Floats,
        safe: SafeRange | None = None,
    ) -> Trades:
        """If no trades suffice, those that leave the least sum of squared overloads.

        Leaving the `safe` range costs more than trading, so scarce room on a line goes to the
        microgrids whose reserves are thinnest.
        """
        change_kw = self._change_kw(lines, drawn_kw, low_kw, high_kw, safe)
        potential = cho_solve((self._root, True), change_kw, check_finite=False)
        peer_kw = self._conductance * (potential - potential[:, None])
        return Trades(peer_kw, potential * self._to_market)

    def _change_kw(
        self,
        lines: Lines,
        drawn_kw: Floats,
        low_kw: Floats,
        high_kw: Floats,
        safe: SafeRange | None,
    ) -> Floats:
        flow_kw, (lowest_kw, highest_kw) = lines.flow(drawn_kw), lines.flow_range(low_kw, high_kw)
        above, below = highest_kw > lines.limit_kw, lowest_kw < -lines.limit_kw
        shares = np.vstack([lines.flow.ptdf[above], -lines.flow.ptdf[below]])
        room_kw = np.append((lines.limit_kw - flow_kw)[above], (lines.limit_kw + flow_kw)[below])
        rows = np.vstack([self._root, -self._root, shares @ self._root])
        bounds = np.concatenate([high_kw - drawn_kw, drawn_kw - low_kw, room_kw])
        scale = max(-room_kw.min(), TOLERANCE_KW)
        if safe:
            short, over = safe.low_kw > low_kw, safe.high_kw < high_kw
            give = np.diag(np.append(safe.give[short], safe.give[over]))
            soft = np.vstack([-self._root[short], self._root[over]])
            rows = np.block([[soft, -give], [rows, np.zeros((len(rows), len(give)))]])
            spare_kw = (drawn_kw - safe.low_kw)[short], (safe.high_kw - drawn_kw)[over]
            bounds = np.concatenate([*spare_kw, bounds])
            scale /= safe.give.mean()
        point = _shortest(rows, bounds, scale)
        if point is None:
            slack = np.eye(len(rows))[:, -len(room_kw) :]
            rows = np.hstack([rows, -slack / _OVERLOAD_WEIGHT])
            point = _shortest(rows, bounds, -room_kw.min() * _OVERLOAD_WEIGHT, checked=False)
        assert point is not None
        change_kw = self._root @ point[: len(low_kw)]
        return np.asarray(np.clip(change_kw, low_kw - drawn_kw, high_kw - drawn_kw))


def _shortest(rows: Floats, bounds: Floats, scale: float, checked: bool = True) -> Floats | None:
    """The shortest `z` with `rows @ z <= bounds`, or None. `scale` is about its length."""
    system, target = -np.vstack([rows.T, bounds / scale]), np.zeros(rows.shape[1] + 1)
    target[-1] = 1.0
    residual = system @ nnls(system, target, maxiter=50 * len(rows))[0] - target
    point = residual[:-1] * scale / max(-residual[-1], 1e-14)
    return None if checked and (rows @ point - bounds).max() > TOLERANCE_KW / 10 else point
