"""Stepped and capped rates as a policy meets them: by the price of one more kWh.

That price belongs to the block in which the billing cycle will end. A cycle is expected to end at
what it has used so far, plus the site's typical flow with the battery at rest. So the price changes
as the battery uses an allowance up or leaves it spare, which leads the total to the block's edge
whenever that is the best place for it.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.tariffs import BlockSteps, Rates
from dispatch.simulation.conditions import Conditions
from feeders.arrays import Floats

_TYPICAL_DAYS = 7
_USED_UP_KWH = 0.05  # a block with less than this left counts as full


class Headroom(NamedTuple):
    """What the battery may add to imports or exports before their price turns for the worse."""

    import_kwh: float = math.inf
    export_kwh: float = math.inf


class _Typical(NamedTuple):
    """The site's typical energy under one stepped rate.

    Attributes:
        rest_kwh: for each interval of a day, from its start to the end of its billing cycle.
        cycle_kwh: over a whole cycle.
    """

    rest_kwh: list[float]
    cycle_kwh: float


class BlockTracker:
    """Follows the blocks of `rates`. The energy used, `used_kwh`, has an entry for each.

    Where it is empty, the cycle is taken to have been typical so far.
    """

    def __init__(self, rates: Rates, conditions: Conditions) -> None:
        self._rates, self._hours = rates, conditions.hours
        self._net_kw = conditions.values["load_kw"] - conditions.values["pv_kw"]
        self._per_day = round(24 / self._hours)
        self._first_tick = conditions.index[0].value // conditions.step.value
        self._edges_kwh = [one.edges_kwh.tolist() for one in rates.blocks]
        self._today: int | None = None
        self._typical: list[_Typical] = []
        self._marginal: dict[object, Rates] = {}

    def marginal_rates(self, position: int, used_kwh: tuple[float, ...]) -> Rates:
        """The rates, with each stepped one at the block in which its cycle is expected to end."""
        expected_kwh = self._expected_kwh(position, used_kwh)
        reached = tuple(map(_block_at, self._edges_kwh, expected_kwh))
        key = reached, tuple(one.cycles.first[position] for one in self._rates.blocks)
        if key not in self._marginal:
            self._marginal[key] = self._at_blocks(position, reached)
        return self._marginal[key]

    def used(self, position: int, used_kwh: tuple[float, ...], grid_kw: float) -> tuple[float, ...]:
        """The energy used after an interval at this meter reading."""
        after_kwh = []
        for rate, kwh in zip(self._rates.blocks, self._known(position, used_kwh), strict=True):
            kwh += (
                max(-grid_kw if rate.is_export else grid_kw, 0.0)
                * self._hours
                * rate.share[position]
            )
            is_over = rate.cycles.first[position + 1] != rate.cycles.first[position]
            after_kwh.append(0.0 if is_over else float(kwh))
        return tuple(after_kwh)

    def headroom(self, position: int, used_kwh: tuple[float, ...]) -> Headroom:
        """How much more than typical this interval may trade at its marginal rates."""
        room = Headroom()
        expected_kwh = self._expected_kwh(position, used_kwh)
        for rate, edges, kwh in zip(self._rates.blocks, self._edges_kwh, expected_kwh, strict=True):
            block = _block_at(edges, kwh)
            if rate.share[position] and block < len(edges) and rate.rises_per_kwh[block] > 0:
                left_kwh = (edges[block] - kwh) / rate.share[position]
                room = room._replace(**{"export_kwh" if rate.is_export else "import_kwh": left_kwh})
        return room

    def _expected_kwh(self, position: int, used_kwh: tuple[float, ...]) -> list[float]:
        step = self._step_of_day(position)
        each = zip(self._known(position, used_kwh), self._typical, strict=True)
        return [kwh + typical.rest_kwh[step] for kwh, typical in each]

    def _known(self, position: int, used_kwh: tuple[float, ...]) -> tuple[float, ...]:
        if len(used_kwh) == len(self._rates.blocks):
            return used_kwh
        step = self._step_of_day(position)
        return tuple(max(one.cycle_kwh - one.rest_kwh[step], 0.0) for one in self._typical)

    def _step_of_day(self, position: int) -> int:
        """Also renews what is typical, once a day."""
        today = max(position - (self._first_tick + position) % self._per_day, 0)
        if today != self._today:
            self._today, self._marginal = today, {}
            self._typical = [self._typical_from(today, rate) for rate in self._rates.blocks]
        return position - today

    def _typical_from(self, today: int, rate: BlockSteps) -> _Typical:
        day = self._per_day
        days = min(today // day, _TYPICAL_DAYS)
        recent_kw = self._net_kw[today - days * day : today].reshape(days, day)
        flow_kw = np.maximum(-recent_kw if rate.is_export else recent_kw, 0.0)
        week = slice(today, today + _TYPICAL_DAYS * day)
        share, dates = rate.share[week], rate.cycles.date[week]
        energy_kwh = (
            np.tile(flow_kw.sum(axis=0) / max(days, 1), _TYPICAL_DAYS) * share * self._hours
        )
        by_date = pd.Series(energy_kwh[::-1]).groupby(dates[::-1]).cumsum().to_numpy()[::-1]
        daily_kwh, stop = energy_kwh.sum() / _TYPICAL_DAYS, rate.cycles.stop[week]
        rest_kwh = by_date + (stop - dates - 1) * daily_kwh
        cycle_days = int(stop[0] - rate.cycles.first[today])
        whole_kwh = float(by_date.max()) if cycle_days == 1 else daily_kwh * cycle_days
        return _Typical(rest_kwh[:day].tolist(), whole_kwh)

    def _at_blocks(self, position: int, reached: tuple[int, ...]) -> Rates:
        """The cycles in progress at the blocks `reached`, and all others at their typical ones."""
        rates = self._rates
        buy, sell = rates.import_rate.copy(), rates.export_rate.copy()
        each = zip(rates.blocks, self._edges_kwh, self._typical, reached, strict=True)
        for rate, edges, typical, block in each:
            rises = np.append(0.0, rate.rises_per_kwh.cumsum())
            is_current = rate.cycles.first == rate.cycles.first[position]
            rise: Floats = np.where(
                is_current, rises[block], rises[_block_at(edges, typical.cycle_kwh)]
            )
            if rate.is_export:
                sell -= rise * rate.share
            else:
                buy += rise * rate.share / (1 + rates.gst)
        return replace(rates, import_rate=buy, export_rate=sell)


def _block_at(edges_kwh: list[float], energy_kwh: float) -> int:
    return bisect_right(edges_kwh, energy_kwh + _USED_UP_KWH)
