"""The homes' side of the day-ahead stage. They are rows, and no row depends on another."""

import numpy as np

from coordination.community.model import Tomorrow
from dispatch.model.physics import StorePhysics
from dispatch.planners.proximal import ProximalSchedule, proximal_step
from feeders.arrays import Floats
from forecasting.threads import in_threads

_INDIFFERENT = 1e-6  # a penalty so slight that it only chooses between equal bills
_ROUNDING = 1e-9
_MOST_TRIES = 30
_HOMES_A_BLOCK = 500


class HomeAgents:
    """Homes that answer a coordinator's signals, each within what it is willing to pay.

    Args:
        answering: which homes answer; by default, those that take part.

    Attributes:
        alone: each home's cheapest plan; among equals, the one that moves its meter least.
        plans: each home's latest plan.
        most_bills: (12), with the size of the bill on the right, since a bill can be a credit.
            Willingness 1 sets no limit, as the paper's Table 3 shows.
    """

    def __init__(self, tomorrow: Tomorrow, answering: np.ndarray | None = None) -> None:
        self._answering = tomorrow.community.participates if answering is None else answering
        self._tomorrow, alpha = tomorrow, tomorrow.community.alpha
        self.alone = self._proximal_step(np.arange(len(alpha)), tomorrow.net_kw, _INDIFFERENT)
        self.plans = ProximalSchedule(*(part.copy() for part in self.alone))
        least = tomorrow.bills(self.alone.meter_kw, self.alone.store_kw)
        self.most_bills = np.where(alpha < 1, least + alpha * abs(least), np.inf)
        self._near_enough = 1e-3 * alpha * abs(least) + _ROUNDING
        self._log_weights = np.zeros(len(alpha))

    def answer(self, price: Floats, requested_kw: Floats, rho: float) -> Floats:
        """Each home's meter profile under (15); NaN from a home that does not take part.

        A home whose bill would rise too far gives the bill more weight, until it just keeps its
        limit. Only a plan that keeps the limit replaces the last one.
        """
        wanted_kw = requested_kw - price / rho
        rows, search = np.flatnonzero(self._answering), _Search(self._log_weights)
        for _ in range(_MOST_TRIES):
            eased = np.maximum(rho * np.exp(-self._log_weights[rows]), _INDIFFERENT)
            plans = self._proximal_step(rows, wanted_kw[rows], eased)
            spare = self.most_bills[rows] - self._tomorrow.bills(
                plans.meter_kw, plans.store_kw, rows
            )
            kept = spare >= -_ROUNDING
            for latest, new in zip(self.plans, plans, strict=True):
                latest[rows[kept]] = new[kept]
            done = kept & ((self._log_weights[rows] == 0) | (spare < self._near_enough[rows]))
            rows, spare = rows[~done], spare[~done]
            if not len(rows):
                break
            search.advance(rows, spare - self._near_enough[rows] / 2)
        return np.where(self._answering[:, None], self.plans.meter_kw, np.nan)

    def _proximal_step(
        self, rows: np.ndarray, wanted_kw: Floats, rho: Floats | float
    ) -> ProximalSchedule:
        """The plans of these rows, in blocks that fit the cache and share the cores."""
        rhos = np.broadcast_to(rho, len(rows))
        blocks = np.array_split(np.arange(len(rows)), len(rows) // _HOMES_A_BLOCK + 1)
        plans = in_threads(lambda at: self._plan(rows[at], wanted_kw[at], rhos[at]), blocks)
        return ProximalSchedule(*map(np.concatenate, zip(*plans, strict=True)))

    def _plan(self, rows: np.ndarray, wanted_kw: Floats, rho: Floats) -> ProximalSchedule:
        tomorrow = self._tomorrow
        return proximal_step(
            StorePhysics(*(field[rows] for field in tomorrow.community.fleet)),
            tomorrow.hours,
            tomorrow.start_kwh[rows],
            wanted_kw,
            rho,
            tomorrow.buy_per_kwh,
            tomorrow.sell_per_kwh,
            tomorrow.net_kw[rows],
            tomorrow.curtailable_kw[rows],
            (tomorrow.lowest_kwh[rows], tomorrow.highest_kwh[rows]),
        )


class _Search:
    """For each row, the point from 0 up where a rising function crosses zero.

    It strides out from the last round's answer until the crossing is bracketed, then interpolates.
    """

    def __init__(self, points: Floats) -> None:
        self._points, self._stride = points, 0.002
        self._ends, self._values = np.full((2, 2, len(points)), np.nan)

    def advance(self, rows: np.ndarray, values: Floats) -> None:
        """Take the values at the present points, and move the points."""
        side = (values > 0).astype(int)
        self._ends[side, rows], self._values[side, rows] = self._points[rows], values
        (low, high), (under, over) = self._ends[:, rows], self._values[:, rows]
        inside = low + (high - low) * np.clip(under / (under - over), 0.1, 0.9)
        outside = np.maximum(self._points[rows] + self._stride * (1 - 2 * side), 0.0)
        self._points[rows] = np.where(np.isnan(inside), outside, inside)
        self._stride = min(6 * self._stride, 3.0)
