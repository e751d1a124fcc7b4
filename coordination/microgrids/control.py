"""Controllers: one slice's load and sun in, the power of every store and PV system out.

The method is that of Hönen, Hurink and Zwart, "Grid-Aware Real-Time Control and Balancing
Between Microgrids"; equation numbers in this package are theirs.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from coordination.microgrids.allocation import fill
from coordination.microgrids.fleet import Fleet
from coordination.microgrids.repair import Repair
from coordination.microgrids.targets import Rule
from coordination.microgrids.trading import Preferences, Trades, trade
from feeders.arrays import Floats


@dataclass(frozen=True, eq=False)
class SliceDecision:
    """One slice: power by store, PV output by microgrid, and who supplies what they draw."""

    store_kw: Floats
    pv_kw: Floats
    trades: Trades
    repaired: bool = False


class Controller(Protocol):
    def decide(
        self, later: int, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats
    ) -> SliceDecision:
        """Act in a slice that has `later` more after it. Slices come in order, once each."""


@dataclass
class Naive:
    """Every store keeps to its planned power, and the market takes every swing."""

    fleet: Fleet
    hours: float

    def decide(
        self, later: int, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats
    ) -> SliceDecision:
        steady_kw = self.fleet.steady_kw(energy_kwh, (later + 1) * self.hours)
        store_kw = np.clip(steady_kw, *self.fleet.bounds_kw(energy_kwh, self.hours, later))
        drawn_kw = load_kw - pv_kw + self.fleet.total(store_kw)
        return SliceDecision(store_kw, pv_kw, Trades.only_market(drawn_kw))


class ThreeSteps:
    """Algorithm 1: make the aim fit the devices, then the lines, and then share it out."""

    def __init__(
        self, fleet: Fleet, hours: float, rule: Rule, preferences: Preferences | None = None
    ) -> None:
        self._fleet, self._hours, self._rule, self._preferences = fleet, hours, rule, preferences
        self._repair = Repair(fleet.sizes, preferences)

    def decide(
        self, later: int, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats
    ) -> SliceDecision:
        fleet = self._fleet
        least_kw, most_kw = fleet.bounds_kw(energy_kwh, self._hours, later)
        all_least_kw, all_most_kw = fleet.total(least_kw), fleet.total(most_kw)
        low_kw, high_kw = load_kw - pv_kw + all_least_kw, load_kw + all_most_kw
        aim = self._rule.aim((later + 1) * self._hours, energy_kwh, load_kw, pv_kw)
        trades = aim.trades + trade(aim.trades.drawn_kw, low_kw, high_kw, self._preferences)

        drawn_kw = np.clip(trades.drawn_kw, low_kw, high_kw)
        if repaired := aim.lines.are_overloaded(drawn_kw):
            trades += self._repair(aim.lines, drawn_kw, low_kw, high_kw)
            drawn_kw = trades.drawn_kw

        # Shedding twice the excess moves the stored surplus toward half of the PV.
        shed_kw = np.clip(2 * (drawn_kw - aim.curtail_above_kw), 0.0, pv_kw)
        stores_kw = np.clip(drawn_kw - load_kw + pv_kw - shed_kw, all_least_kw, all_most_kw)
        store_kw = fill(stores_kw, fleet.edges, aim.centre_kw, least_kw, most_kw)
        self._rule.record(trades.market_kw, store_kw)
        return SliceDecision(
            store_kw, load_kw + stores_kw - drawn_kw, trades, repaired or aim.repaired
        )
