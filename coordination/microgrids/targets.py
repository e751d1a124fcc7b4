"""The target update: what each microgrid sets out to draw in the coming slice."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from coordination.microgrids.fleet import Fleet
from coordination.microgrids.repair import Repair
from coordination.microgrids.reserves import Reserves, Shedding
from coordination.microgrids.slot import Lines, Slot
from coordination.microgrids.trading import Preferences, Trades, trade
from feeders.arrays import Floats

_PRIOR_WEIGHT_H = 120 / 3600  # at first, the forecast counts for this much observation
_MEMORY_H = 60 / 3600  # how long a departure from the mean is expected to last


@dataclass(frozen=True, eq=False)
class Aim:
    """What a rule would like, before the devices and the lines have had their say.

    Attributes:
        centre_kw: the power of each store from which cave filling starts.
        shedding: how much PV to curtail rather than store.
        lines: the limits to repair to.
        repaired: whether the lines have already changed `trades`.
    """

    trades: Trades
    centre_kw: Floats
    shedding: Shedding
    lines: Lines
    repaired: bool = False


class Rule(Protocol):
    def aim(self, left_h: float, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats) -> Aim:
        """The aim for a slice that starts `left_h` before the slot ends."""

    def record(self, market_kw: Floats, store_kw: Floats) -> None:
        """Learn what was done in that slice."""


class PaperRule:
    """(36): buy what is left of the planned energy evenly over the time that is left.

    Losses and forecast errors pile up in the stores until their bounds force a spike.
    """

    def __init__(self, slot: Slot, lines: Lines, hours: float) -> None:
        self._unbought_kwh, self._lines, self._hours = slot.market_kw * slot.hours, lines, hours

    def aim(self, left_h: float, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats) -> Aim:
        level = Trades.only_market(self._unbought_kwh / left_h)
        never = Shedding(np.full(len(pv_kw), np.inf), gain=1.0)
        return Aim(level, np.zeros(len(energy_kwh)), never, self._lines)

    def record(self, market_kw: Floats, store_kw: Floats) -> None:
        self._unbought_kwh = self._unbought_kwh - market_kw * self._hours


class SpreadRule:
    """Spread the losses and shortfalls that are to be expected over the slices that remain.

    Each microgrid works out the range of constant power that would see it to the end of the slot:
    its expected load, its stores' remaining needs and their expected losses, with all or none of
    its expected PV. The planned purchases are traded into those ranges, so one's surplus covers
    another's shortfall, and only what is left moves the market.
    """

    def __init__(
        self, slot: Slot, fleet: Fleet, lines: Lines, hours: float, preferences: Preferences | None
    ) -> None:
        self._slot, self._fleet, self._lines, self._hours = slot, fleet, lines, hours
        self._preferences, self._repair = preferences, Repair(fleet.sizes, preferences)
        self._load, self._pv = _Expectation(slot.load_kw, hours), _Expectation(slot.pv_kw, hours)
        self._lost_kwh, self._due_kwh = np.zeros(len(slot.market_kw)), np.empty(0)
        self._reserves = Reserves(lines, slot, hours)

    def aim(self, left_h: float, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats) -> Aim:
        steady_kw = self._fleet.steady_kw(energy_kwh, left_h)
        stores_kw, seen_h = self._fleet.total(steady_kw), self._slot.hours - left_h + self._hours
        if len(self._due_kwh):  # whatever they need beyond what was due was lost in cycling
            self._lost_kwh += stores_kw * left_h - self._due_kwh
        self._due_kwh = stores_kw * left_h
        losses_kw = self._lost_kwh / (seen_h + _PRIOR_WEIGHT_H) * (1 - self._hours / left_h)
        demand_kw, sun_kw = self._load.ahead(load_kw, left_h), self._pv.ahead(pv_kw, left_h)
        high_kw = demand_kw + stores_kw + losses_kw
        low_kw = high_kw - sun_kw

        self._reserves.observe(load_kw - self._load.mean_kw, pv_kw - self._pv.mean_kw)
        safe = self._reserves.narrowed(low_kw, high_kw, left_h)

        trades = Trades.only_market(self._slot.market_kw)
        trades += trade(self._slot.market_kw, safe.low_kw, safe.high_kw, self._preferences)
        # Repairing within the lasting ranges first, no microgrid is starved all slot long.
        level_kw = trades.drawn_kw
        if repaired := self._lines.are_overloaded(level_kw):
            ranges = np.minimum(low_kw, level_kw), np.maximum(high_kw, level_kw)
            trades += self._repair(self._lines, level_kw, *ranges, safe)
        lines = self._reserves.limits(trades.drawn_kw, demand_kw + sun_kw, left_h)
        shedding = self._reserves.shedding(low_kw, high_kw, safe, left_h)
        return Aim(trades, steady_kw, shedding, lines, repaired)

    def record(self, market_kw: Floats, store_kw: Floats) -> None:
        self._due_kwh -= self._fleet.total(store_kw) * self._hours


class _Expectation:
    """A power's mean over the rest of the slot, from its forecast and its past."""

    def __init__(self, forecast_kw: Floats, hours: float) -> None:
        self.mean_kw = self._forecast_kw = forecast_kw
        self._hours, self._seen_h, self._seen_kwh = hours, 0.0, np.zeros(len(forecast_kw))

    def ahead(self, now_kw: Floats, left_h: float) -> Floats:
        """Take in this slice's value, and give the mean of this slice and those after it."""
        self._seen_h += self._hours
        self._seen_kwh += now_kw * self._hours
        prior_h = _PRIOR_WEIGHT_H * np.exp(-self._seen_h / _PRIOR_WEIGHT_H)
        self.mean_kw = (self._seen_kwh + self._forecast_kw * prior_h) / (self._seen_h + prior_h)
        lasting = np.expm1(-left_h / _MEMORY_H) / np.expm1(-self._hours / _MEMORY_H)
        return np.asarray(self.mean_kw + (now_kw - self.mean_kw) * lasting * self._hours / left_h)
