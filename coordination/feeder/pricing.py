"""Local pricing (RHLP): prices go down the tree, and sums of power come up.

A parent agent knows its own bounds and how many agents lie below it, and nothing of any device.
"""

from __future__ import annotations

import numpy as np

from coordination.feeder.day import Lookahead, Orders
from coordination.feeder.devices import (
    RHO,
    DeviceAgents,
    LookAheadAgents,
    RuleAgents,
    moved_on,
)
from coordination.feeder.margins import Margins
from coordination.feeder.model import Feeder
from dispatch.model.physics import Quantity
from feeders.arrays import Floats

SHIFTS = np.linspace(-1, 1, 1001)
"""The ladder of changes to its price that a parent tries on its children."""
_FLAT = len(SHIFTS) // 2
_DEAREST = 3.0  # a markup stops here, so that prices stay finite on an impossible day
_NUDGE = 0.002
_SETTLED_KW = 0.02
MOST_ROUNDS = 150


class ParentAgent:
    """A congestion agent or, at the root, the market agent.

    Attributes:
        devices: the rows of the device agents that hang directly on it.
        markup: what it adds to its parent's price in each step of the window.
        margin_kw: it nudges later steps to within this of the middle of their bounds, with a price
            too small to be worth a loss. The margin then absorbs forecast errors.
    """

    def __init__(self, devices: np.ndarray, responsiveness: float) -> None:
        self.devices, self._responsiveness = devices, responsiveness
        self.children: list[ParentAgent] = []
        self.markup, self._nudge, self.margin_kw = np.zeros(1), np.zeros(1), np.inf

    def observe(self, lowest_kw: Floats, highest_kw: Floats) -> None:
        self._lowest_kw, self._highest_kw = lowest_kw, highest_kw
        self.markup = moved_on(self.markup, len(lowest_kw))
        self._nudge = moved_on(self._nudge, len(lowest_kw))
        self._flow_kw: Floats | None = None
        self.unrest_kw = np.inf

    def announce(self, price: Floats | float, prices: Floats) -> None:
        """Pass the parent's price down with the markup, into the devices' rows of `prices`."""
        prices[self.devices] = self.price = price + self.markup + self._nudge
        for child in self.children:
            child.announce(self.price, prices)

    def collect(self, profiles: Floats) -> Floats:
        """Sum the profiles below, and adjust the markup by the violation that they head for.

        With the devices' damped answers, this is the primal-dual method of Chambolle and Pock
        (doi:10.1007/s10851-010-0251-1), which converges to the central optimum.
        """
        flow_kw: Floats = profiles[self.devices].sum(axis=0)
        for child in self.children:
            flow_kw += child.collect(profiles)
        heading_kw = flow_kw if self._flow_kw is None else 2 * flow_kw - self._flow_kw
        markup = self._adjusted(
            self.markup, heading_kw, self._lowest_kw, self._highest_kw, _DEAREST
        )
        if self.margin_kw < np.inf:
            off_kw = heading_kw - (self._lowest_kw + self._highest_kw) / 2
            self._nudge = self._adjusted(
                self._nudge, off_kw, -self.margin_kw, self.margin_kw, _NUDGE
            )
            self._nudge[0] = 0.0
        self.unrest_kw = float(abs(markup - self.markup).max()) / self._responsiveness
        self.markup, self._flow_kw = markup, flow_kw
        return flow_kw

    def _adjusted(
        self, price: Floats, flow_kw: Floats, lowest_kw: Quantity, highest_kw: Quantity, most: float
    ) -> Floats:
        pressed_kw = flow_kw + price / self._responsiveness
        excess_kw = pressed_kw - np.minimum(np.maximum(pressed_kw, lowest_kw), highest_kw)
        return np.asarray(np.minimum(np.maximum(self._responsiveness * excess_kw, -most), most))

    def bid(self, offers: Floats) -> Floats:
        """The present flow at each of the parent's `SHIFTS`, once this agent has moved its own
        price just far enough to keep its bounds, or to break them least."""
        flow_kw: Floats = offers[self.devices].sum(axis=0)
        for child in self.children:
            flow_kw += child.bid(offers)
        excess_kw = abs(flow_kw - flow_kw.clip(self._lowest_kw[0], self._highest_kw[0]))
        best = np.flatnonzero(excess_kw <= excess_kw.min() + 1e-9)
        self._rungs = np.arange(len(SHIFTS)).clip(best[0], best[-1])
        return np.asarray(flow_kw[self._rungs])

    def award(self, rung: int, rungs: np.ndarray) -> None:
        """Pass the parent's chosen shift down, into the devices' entries of `rungs`."""
        rungs[self.devices] = self.rung = int(self._rungs[rung])
        for child in self.children:
            child.award(self.rung, rungs)


class LocalPricing:
    """The agents of a feeder, and the messages between them.

    The thesis's agents react to the present price alone, so later prices cannot change what they
    do now. Algorithm 1 then ends where each parent has moved the flat price just far enough, which
    one pass of a ladder of prices finds without a step size. Look-ahead agents first negotiate the
    whole window, and use the ladder to close what is left.
    """

    def __init__(self, feeder: Feeder, look_ahead: bool, seed: int = 0) -> None:
        self.agents: DeviceAgents = (LookAheadAgents if look_ahead else RuleAgents)(feeder, seed)
        self._feeder = feeder
        zones, paths = feeder.tree.zones, feeder.tree.paths()
        self._zones = np.append(zones[feeder.stores.home], zones)
        counts = feeder.below.sum(axis=1) + feeder.below[:, feeder.stores.home].sum(axis=1)
        # The method converges if the shares of the parents along any path sum to less than 1.
        depth = max(map(len, paths)) - 1
        shares = np.where(np.arange(len(paths)) == 0, 0.6, 0.39 / max(depth, 1))
        self.parents = [
            ParentAgent(np.flatnonzero(self._zones == node), RHO * share / max(count, 1))
            for node, (share, count) in enumerate(zip(shares, counts, strict=True))
        ]
        self.parents[0].margin_kw = feeder.tolerance_kw / 2
        for node, path in enumerate(paths[1:], start=1):
            self.parents[path[1]].children.append(self.parents[node])

    def act(self, window: Lookahead, energy_kwh: Floats, margins: Margins | None = None) -> Orders:
        self.agents.observe(window, energy_kwh)
        for parent, *bounds in zip(self.parents, window.lowest_kw, window.highest_kw, strict=True):
            parent.observe(*bounds)
        if isinstance(self.agents, LookAheadAgents):
            if margins:
                self.agents.keep(*margins.by_store(self._feeder))
            self._negotiate(self.agents, window.load_kw.shape[1])
        market, offers = self.parents[0], self.agents.offers(SHIFTS)
        rungs = np.empty(len(offers), int)
        market.bid(offers)
        market.award(_FLAT, rungs)
        orders = self.agents.orders(offers[np.arange(len(offers)), rungs])
        if isinstance(self.agents, LookAheadAgents):
            return orders._replace(prices=np.array([parent.price[0] for parent in self.parents]))
        return orders._replace(prices=(1 + SHIFTS[[parent.rung for parent in self.parents]]) / 2)

    def _negotiate(self, agents: LookAheadAgents, steps: int) -> None:
        market, prices, calm = self.parents[0], np.empty((len(self._zones), steps)), 0
        for _ in range(MOST_ROUNDS):
            market.announce(0.0, prices)
            market.collect(agents.profiles(prices))
            calm = calm + 1 if max(one.unrest_kw for one in self.parents) < _SETTLED_KW else 0
            if calm == 5:
                return
