"""Clearing by relaxed consensus and innovations (RCI): (16) to (24).

An agent's update uses its own costs, and the price and the amount that each partner last named.
As printed, nothing damps the iteration where trades can be swapped at no cost, and it divides by
`a`, which is zero for a tariff. So the agents answer to prices carried one step ahead, and step by
`1 / (a + rho)`, as in the primal-dual hybrid gradient method. The fixed point is the same.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import njit
from pydantic import Field

from coordination.peer_market.offers import RETAILER, Offers
from dispatch.model.parameters import Parameters, Positive
from feeders.arrays import Floats, Ints

_CONSENSUS = 0.25  # beta
_DELTA_KW = 1.0
_RETUNE_EVERY, _RETUNE_BY = 200, 1.3


class Stopping(Parameters):
    """When a clearing has converged.

    Attributes:
        tolerance_kw: no amount is out by more than this.
        tolerance_per_kwh: nor any price by more than this.
        most_iterations: after these, the retailer makes up what is not agreed.
    """

    tolerance_kw: Positive = 1e-4
    tolerance_per_kwh: Positive = 1e-6
    most_iterations: Annotated[int, Field(ge=1, le=10_000_000)] = 200_000


@dataclass(frozen=True, eq=False)
class Clearing:
    """Trades from the row's agent to the column's, and their prices in $/kWh.

    The trades are feasible even if the agents did not converge: a pair then trades the smaller
    of its two amounts, and the retailer makes up the rest.
    """

    sold_kw: Floats
    price: Floats
    iterations: int
    converged: bool


class Negotiation:
    """The agents' estimates, which carry over from one clearing to the next as a warm start."""

    def __init__(self, agents: int, stopping: Stopping | None = None) -> None:
        self._stopping = stopping or Stopping()
        self._amount_kw, self._price = np.zeros((2, agents, agents))
        self._limit_price, self._role = np.zeros(agents), np.zeros(agents, np.int64)

    def clear(self, offers: Offers) -> Clearing:
        pairs, stopping = offers.pairs, self._stopping
        newcomers = offers.role != self._role
        self._amount_kw[newcomers] = self._amount_kw[:, newcomers] = 0.0
        self._price[newcomers] = offers.price[-RETAILER:].mean()
        self._limit_price[newcomers], self._role = 0.0, offers.role
        sellers, buyers = np.nonzero(pairs)
        own, partner = np.append(sellers, buyers), np.append(buyers, sellers)
        amount_kw, price = self._amount_kw[own, partner], self._price[own, partner]
        iterations, converged = _negotiate(
            own,
            offers.role[own].astype(float),
            offers.role[own] * offers.price[own] + offers.trade_cost[own, partner],
            offers.slope,
            offers.least_kw,
            offers.most_kw,
            amount_kw,
            price,
            self._limit_price,
            stopping.tolerance_kw,
            stopping.tolerance_per_kwh,
            stopping.most_iterations,
        )
        self._amount_kw[own, partner], self._price[own, partner] = amount_kw, price
        named_kw = self._amount_kw * (pairs | pairs.T)
        agreed_price = (self._price + self._price.T) / 2
        return Clearing(_agreed(offers, named_kw), agreed_price, iterations, converged)


def _agreed(offers: Offers, named_kw: Floats) -> Floats:
    members = slice(-RETAILER)
    total_kw = np.clip(named_kw.sum(axis=1), offers.least_kw, offers.most_kw)[members]
    named_peers_kw = named_kw[members, members].sum(axis=1)
    within = np.minimum(total_kw / np.maximum(named_peers_kw, 1e-12), 1.0)
    offered_kw = named_kw[members, members] * within[:, None]
    peers_kw = np.minimum(offered_kw, offered_kw.T)
    rest_kw = np.maximum(total_kw - peers_kw.sum(axis=1), 0.0)
    sold_kw = np.zeros(named_kw.shape)
    sold_kw[members, members], sold_kw[members, -1], sold_kw[-2, members] = peers_kw, *[rest_kw] * 2
    return np.asarray(sold_kw * offers.pairs)


@njit(cache=True, error_model="numpy")
def _negotiate(
    own: Ints,
    sign: Floats,
    cost: Floats,
    slope: Floats,
    least_kw: Floats,
    most_kw: Floats,
    amount_kw: Floats,
    price: Floats,
    limit_price: Floats,
    tolerance_kw: float,
    tolerance_per_kwh: float,
    most_iterations: int,
) -> tuple[int, bool]:
    """Iterate in place. Entry `k` is a seller's side of a trade, and `k + half` the buyer's.

    `limit_price` is the multiplier (17) of an agent's upper limit, less (18) of its lower.
    """
    sides, agents, half = len(own), len(slope), len(own) // 2
    total_kw, weight_kw = np.zeros(agents), np.zeros(agents)
    limit_ahead, price_ahead = np.zeros(agents), np.zeros(sides)
    rho = 0.01  # $/kWh for each kW
    for iteration in range(1, most_iterations + 1):
        total_kw[:], weight_kw[:] = 0.0, 0.0
        for side in range(sides):
            total_kw[own[side]] += amount_kw[side]
            weight_kw[own[side]] += amount_kw[side] + _DELTA_KW
        off_kw = off_price = 0.0
        for seller in range(half):  # (16), with the sum of the two trades as its innovation
            buyer = seller + half
            unsold_kw, apart = amount_kw[seller] - amount_kw[buyer], price[seller] - price[buyer]
            for side, pull in (seller, -apart), (buyer, apart):
                innovation = -rho / 4 * unsold_kw
                price[side] += _CONSENSUS * pull + innovation
                price_ahead[side] = price[side] + innovation
            off_kw, off_price = max(off_kw, abs(unsold_kw)), max(off_price, abs(apart))
        for agent in range(agents):  # (17) and (18)
            pressed_kw = total_kw[agent] + limit_price[agent] / (rho / 2)
            beyond_kw = pressed_kw - min(max(pressed_kw, least_kw[agent]), most_kw[agent])
            change = rho / 2 * beyond_kw - limit_price[agent]
            limit_price[agent] += change
            limit_ahead[agent] = limit_price[agent] + change
            off_kw = max(off_kw, abs(change) / (rho / 2))
        for side in range(sides):  # (19) to (21)
            agent = own[side]
            gain = sign[side] * price_ahead[side] - cost[side] - limit_ahead[agent]
            gain -= slope[agent] * total_kw[agent]
            step = (amount_kw[side] + _DELTA_KW) / (weight_kw[agent] * (slope[agent] + rho))
            amount_kw[side] = max(amount_kw[side] + step * gain, 0.0)
            off_price = max(off_price, abs(gain) if amount_kw[side] > 0 else 0.0)
        amounts, prices = off_kw / tolerance_kw, off_price / tolerance_per_kwh
        if amounts <= 1 and prices <= 1:
            return iteration, True
        if iteration % _RETUNE_EVERY == 0:
            rho = _retuned(rho, amounts, prices)
    return most_iterations, False


@njit(cache=True)
def _retuned(rho: float, amounts: float, prices: float) -> float:
    """Speed up whichever is further outside its tolerance: a larger rho moves prices faster."""
    if amounts > 10 * prices:
        return rho * _RETUNE_BY
    return rho / _RETUNE_BY if prices > 10 * amounts else rho
