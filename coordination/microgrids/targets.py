"""The target update: what each microgrid sets out to draw in the coming slice."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from coordination.microgrids.fleet import Fleet
from coordination.microgrids.slot import Lines, Slot
from coordination.microgrids.trading import Preferences, Trades, trade
from feeders.track import Floats

_FORECAST_WORTH_H = 120 / 3600  # the day-ahead forecast counts for this much observation
_MEMORY_H = 60 / 3600  # how long a departure from the mean is expected to last
_RESERVE_SIGMAS = 4.0
_RESERVE_URGENCY = 6.0
_DOUBT_SIGMAS, _DOUBT_SHARE = 2.0, 0.2


@dataclass(frozen=True, eq=False)
class Aim:
    """What a rule would like, before the devices and the lines have had their say.

    Attributes:
        centre_kw: the power of each store from which cave filling starts.
        curtail_above_kw: a microgrid that draws more than this sheds PV rather than store it.
        lines: the limits to repair to.
    """

    trades: Trades
    centre_kw: Floats
    curtail_above_kw: Floats
    lines: Lines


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
        return Aim(level, np.zeros(len(energy_kwh)), np.full(len(pv_kw), np.inf), self._lines)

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
        self._preferences = preferences
        self._load, self._pv = _Expectation(slot.load_kw, hours), _Expectation(slot.pv_kw, hours)
        self._lost_kwh, self._due_kwh = np.zeros(len(slot.market_kw)), np.empty(0)
        self._flow_squares = np.zeros(len(lines.limit_kw))
        # A line's reserve is shared by the microgrids that load it, by the size of their stores.
        pull = lines.flow.ptdf * fleet.total(fleet.physics.charge_kw)
        self._relief = pull / np.maximum((pull * lines.flow.ptdf).sum(axis=1, keepdims=True), 1e-9)

    def aim(self, left_h: float, energy_kwh: Floats, load_kw: Floats, pv_kw: Floats) -> Aim:
        steady_kw = self._fleet.steady_kw(energy_kwh, left_h)
        stores_kw, seen_h = self._fleet.total(steady_kw), self._slot.hours - left_h + self._hours
        if len(self._due_kwh):  # whatever they need beyond what was due was lost in cycling
            self._lost_kwh += stores_kw * left_h - self._due_kwh
        self._due_kwh = stores_kw * left_h
        losses_kw = self._lost_kwh / (seen_h + _FORECAST_WORTH_H) * (1 - self._hours / left_h)
        demand_kw, sun_kw = self._load.ahead(load_kw, left_h), self._pv.ahead(pv_kw, left_h)
        high_kw = demand_kw + stores_kw + losses_kw
        low_kw = high_kw - sun_kw

        surprise_kw = (load_kw - self._load.mean_kw) - (pv_kw - self._pv.mean_kw)
        self._flow_squares += np.square(self._lines.flow.ptdf @ surprise_kw) * self._hours
        sigma_kw = np.sqrt(self._flow_squares / seen_h)
        lowest_kw, highest_kw = self._lines.flow_range(low_kw, high_kw)
        unavoidable_kw = np.maximum(lowest_kw, -highest_kw)
        early_kw = self._early_kw(unavoidable_kw, np.sign(lowest_kw + highest_kw), sigma_kw)
        low_kw, high_kw = (
            np.minimum(low_kw + np.maximum(early_kw, 0), high_kw + early_kw),
            np.maximum(high_kw + np.minimum(early_kw, 0), low_kw + early_kw),
        )
        # Holding a line that is surely too small would only save its overload up for the end.
        gross_kw = abs(self._lines.flow.ptdf) @ (demand_kw + sun_kw)
        doubt_kw = _DOUBT_SIGMAS * sigma_kw + _DOUBT_SHARE * gross_kw * left_h / self._slot.hours
        limit_kw = np.maximum(self._lines.limit_kw, unavoidable_kw - doubt_kw)

        planned_kw = self._slot.market_kw
        moved = trade(planned_kw, low_kw, high_kw, self._preferences)
        # A surplus is stored before it is shed, as a reserve against a late cloud.
        return Aim(
            Trades.only_market(planned_kw) + moved,
            steady_kw,
            low_kw + sun_kw / 4,
            replace(self._lines, limit_kw=limit_kw),
        )

    def _early_kw(self, unavoidable_kw: Floats, direction: Floats, sigma_kw: Floats) -> Floats:
        """Power to draw ahead of time, so that nearly full lines have room for late swings.

        In the last slices the stores have no freedom left, and the lines carry every swing.
        """
        room_kw = self._lines.limit_kw - unavoidable_kw
        wanted_kw = _RESERVE_URGENCY * (_RESERVE_SIGMAS * sigma_kw - room_kw)
        extra_kw = np.maximum(np.minimum(wanted_kw, room_kw), 0.0) * direction
        shares_kw = self._relief * extra_kw[:, None]
        return np.asarray(shares_kw.max(axis=0, initial=0) + shares_kw.min(axis=0, initial=0))

    def record(self, market_kw: Floats, store_kw: Floats) -> None:
        self._due_kwh -= self._fleet.total(store_kw) * self._hours


class _Expectation:
    """A power's mean over the rest of the slot, from its forecast and its past."""

    def __init__(self, forecast_kw: Floats, hours: float) -> None:
        self.mean_kw, self._weight_h, self._hours = forecast_kw, _FORECAST_WORTH_H, hours

    def ahead(self, now_kw: Floats, left_h: float) -> Floats:
        """Take in this slice's value, and give the mean of this slice and those after it."""
        self._weight_h += self._hours
        self.mean_kw = self.mean_kw + (now_kw - self.mean_kw) * self._hours / self._weight_h
        lasting = np.expm1(-left_h / _MEMORY_H) / np.expm1(-self._hours / _MEMORY_H)
        return np.asarray(self.mean_kw + (now_kw - self.mean_kw) * lasting * self._hours / left_h)
