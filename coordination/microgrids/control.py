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

        shed_kw = np.clip(aim.shedding.gain * (drawn_kw - aim.shedding.above_kw), 0.0, pv_kw)
        stores_kw = np.clip(drawn_kw - load_kw + pv_kw - shed_kw, all_least_kw, all_most_kw)
        centre_kw = aim.centre_kw
        if centre_kw.any():
            # Stores that are on their way take a swing first, as far as they can without turning
            # back or passing their plan: an idle store would lose energy in cycling.
            whole_kw = centre_kw * (later + 1)
            free_kw = np.clip([whole_kw.clip(max=0), whole_kw.clip(min=0)], least_kw, most_kw)
            total_kw = stores_kw.clip(*map(fleet.total, free_kw))
            centre_kw = fill(total_kw, fleet.edges, centre_kw, *free_kw)
        store_kw = fill(stores_kw, fleet.edges, centre_kw, least_kw, most_kw)
        self._rule.record(trades.market_kw, store_kw)
        return SliceDecision(
            store_kw, load_kw + stores_kw - drawn_kw, trades, repaired or aim.repaired
        )
