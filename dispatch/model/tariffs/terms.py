"""The one form to which every kind of tariff comes down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.tariffs.calendar import TariffCalendar
from dispatch.model.tariffs.charges import ControlledLoad, DailyCharge, DemandCharge, Period
from dispatch.model.tariffs.rates import BlockSteps, DemandSteps, Rates
from dispatch.model.tariffs.windows import Timekeeping
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ


class _Priced(NamedTuple):
    rate: Floats
    blocks: tuple[BlockSteps, ...]


@dataclass(frozen=True)
class Terms:
    """A tariff's charges, before any GST that is to be added.

    Attributes:
        buy, sell, daily: where entries overlap the later holds, and the first holds otherwise.
        other_per_kwh: added to every kWh bought.
        spot_factor: dollars per kWh for each $/MWh of the spot price.
        gst: added to every charge but the price of exports.
        timezone: the wall clock, for a site that does not know its own.
        unpriced: what the tariff also holds, and its bill leaves out.
        has_unpriced_offers: among that are incentives or discounts.
    """

    buy: tuple[Period, ...]
    sell: tuple[Period, ...]
    daily: tuple[DailyCharge, ...] = ()
    demand: tuple[DemandCharge, ...] = ()
    controlled_load: ControlledLoad | None = None
    other_per_kwh: float = 0.0
    spot_factor: float = 0.0
    gst: float = 0.0
    clock: Timekeeping = "local"
    public_holidays: str | None = None
    timezone: str | None = None
    unpriced: tuple[str, ...] = ()
    has_unpriced_offers: bool = False

    @property
    def has_blocks(self) -> bool:
        """Some price depends on how much has been bought or sold."""
        return any(len(set(period.prices_per_kwh)) > 1 for period in (*self.buy, *self.sell))

    @property
    def of_controlled_load(self) -> Terms | None:
        """The controlled load's rates, as a tariff of their own."""
        if (own := self.controlled_load) is None:
            return None
        return replace(
            self,
            buy=(Period(price_per_kwh=own.price_per_kwh), *own.periods),
            sell=(Period(price_per_kwh=0.0),),
            daily=(DailyCharge(price_per_day=own.daily_charge),),
            demand=(),
            controlled_load=None,
        )

    def on_wall_clock(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Times that are only in market time, moved to the tariff's own zone if it has one."""
        return times.tz_convert(self.timezone) if self.timezone and times.tz == MARKET_TZ else times

    def rates(self, local: pd.DatetimeIndex, step: pd.Timedelta, as_billed: bool = False) -> Rates:
        """The rates of the intervals that start at `local`.

        Args:
            as_billed: these intervals are all that is billed, so a month or year that they cover
                in part has that part of its blocks and its demand charge.
        """
        calendar = TariffCalendar(self.on_wall_clock(local), step, self.clock, self.public_holidays)
        buy = _priced(self.buy, calendar, 1 + self.gst, as_billed)
        sell = _priced(self.sell, calendar, -1.0, as_billed)
        daily_charge = np.zeros(len(local))
        for charge in self.daily:
            daily_charge[calendar.in_season(charge)] = charge.price_per_day
        return Rates(
            buy.rate + self.other_per_kwh,
            sell.rate,
            self.spot_factor,
            self.gst,
            buy.blocks + sell.blocks,
            tuple(DemandSteps.of(one, calendar, self.gst, as_billed) for one in self.demand),
            daily_charge,
        )


def _priced(
    periods: tuple[Period, ...], calendar: TariffCalendar, cost_factor: float, as_billed: bool
) -> _Priced:
    """An interval that straddles the edge of a window pays the mean over its parts."""
    numbers = calendar.period_numbers(periods)
    first_prices = np.array([period.prices_per_kwh[0] for period in periods])
    blocks = tuple(
        BlockSteps.of(period, (numbers == number).mean(axis=0), calendar, cost_factor, as_billed)
        for number, period in enumerate(periods)
        if len(set(period.prices_per_kwh)) > 1
    )
    return _Priced(first_prices[numbers].mean(axis=0), blocks)
