"""A tariff laid over a site's data: what a policy knows of it, and what it counts along the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from dispatch.model.site import SiteState
from dispatch.model.tariffs import PriceSeries, Rates, Tariff
from dispatch.simulation.blocks import BlockTracker
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.settlement import Bill, settle, with_buying_prices
from feeders.arrays import Floats
from feeders.errors import InputError

_HALF_HOUR = pd.Timedelta(minutes=30)
_WEEK_DAYS = 7


class Billing:
    """Positions count the intervals of `local`, which starts with the data and outlasts it.

    Attributes:
        rates: the actual ones, with each stepped rate at its first block.
        blocks: follows the stepped rates, if there are any.
        keeps_count: the bill depends on a peak or on blocks, so `counted` must follow each step.
    """

    def __init__(self, tariff: Tariff, conditions: Conditions, local: pd.DatetimeIndex) -> None:
        self._tariff, self._conditions, self._local = tariff, conditions, local
        self._hours, self._per_day = conditions.hours, round(24 / conditions.hours)
        self._first_tick = conditions.index[0].value // conditions.step.value
        self.rates = tariff.rates(local, conditions.step)
        if self.rates.follows_spot and "price" not in conditions.histories:
            raise InputError("a wholesale tariff needs spot prices; give them, or another tariff")
        if self.rates.demand and _HALF_HOUR % conditions.step:
            raise InputError("a demand charge needs a step of 30min, or one that divides it")
        self._is_from_data = isinstance(tariff, PriceSeries)
        if self._is_from_data:
            values = conditions.values
            self.rates = with_buying_prices(self.rates, values.get("buy_price"), values["price"])
        self.blocks = BlockTracker(self.rates, conditions) if self.rates.blocks else None
        self.keeps_count = bool(self.rates.demand or self.blocks)
        self._margins_from: tuple[int, Rates] | None = None

    def known_rates(self, position: int, state: SiteState) -> Rates:
        """What one more kWh costs or earns in each interval, as far as is known at `position`."""
        if self.blocks:
            return self.blocks.marginal_rates(position, state.block_kwh)
        if self._is_from_data:
            today = max(position - (self._first_tick + position) % self._per_day, 0)
            return self._with_past_margins(today if today >= self._per_day else position)
        return self.rates

    def counted(self, position: int, state: SiteState, grid_kw: float) -> SiteState:
        """`state` with its peaks and blocks moved on by an interval at this meter reading."""
        if self.blocks:
            state = state._replace(block_kwh=self.blocks.used(position, state.block_kwh, grid_kw))
        if not self.rates.demand:
            return state
        imported_kwh = state.half_hour_kwh + max(grid_kw, 0.0) * self._hours
        peaks_kw, carried_kwh = [], 0.0
        for charge, peak_kw in zip(self.rates.demand, self.peaks_kw(state), strict=True):
            half_hour = charge.half_hour[position]
            if charge.month[position + 1] != charge.month[position]:
                peak_kw = 0.0
            elif half_hour >= 0 and charge.half_hour[position + 1] == half_hour:
                carried_kwh = imported_kwh
            elif half_hour >= 0:
                peak_kw = max(peak_kw, imported_kwh * 2)
            peaks_kw.append(peak_kw)
        first_kw, *others_kw = peaks_kw
        return state._replace(
            peak_kw=first_kw, other_peaks_kw=tuple(others_kw), half_hour_kwh=carried_kwh
        )

    def peaks_kw(self, state: SiteState) -> tuple[float, ...]:
        """The peak so far under each demand charge; zero where the state has none."""
        known_kw = dict(enumerate((state.peak_kw, *state.other_peaks_kw)))
        return tuple(known_kw.get(number, 0.0) for number in range(len(self.rates.demand)))

    def as_billed(self, span: range) -> Rates:
        """The blocks and demand charges of a bill for these intervals alone."""
        local = self._local[span.start : span.stop]
        return self._tariff.terms.rates(local, self._conditions.step, as_billed=True)

    def bill(self, span: range, grid_kw: pd.Series) -> Bill:
        """The bill for these intervals, at this net power."""
        conditions = self._conditions

        def during(name: str) -> Floats | None:
            values = conditions.values.get(name)
            return None if values is None else values[span.start : span.stop]

        return settle(
            self._tariff,
            grid_kw,
            during("price"),
            conditions.place.timezone,
            conditions.step,
            controlled_kw=during("controlled_kw"),
            two_way_kw=during("two_way_kw"),
            buy_per_mwh=during("buy_price"),
        )

    def _with_past_margins(self, known: int) -> Rates:
        """From `known` on, the buying price's margin repeats that of the last week or day.

        It is the network's time-of-use rate, in the main.
        """
        cut, rates = self._margins_from or (None, self.rates)
        if cut != known:
            past = self.rates.import_rate[:known]
            days = _WEEK_DAYS if known >= _WEEK_DAYS * self._per_day else 1
            ahead = np.resize(past[-days * self._per_day :], len(self._local) - known)
            rates = replace(self.rates, import_rate=np.append(past, ahead))
            self._margins_from = known, rates
        return rates
