"""The tariffs that a scenario spells out: flat, time-of-use, wholesale, and prices from data."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Literal

import pandas as pd
from pydantic import Field, field_validator

from dispatch.model.parameters import NonNegative, Parameters, Positive, Share
from dispatch.model.tariffs.charges import (
    BlockCycle,
    Blocks,
    ControlledLoad,
    DailyCharge,
    DemandCharge,
    Period,
    Periods,
)
from dispatch.model.tariffs.rates import Rates
from dispatch.model.tariffs.terms import Terms
from dispatch.model.tariffs.windows import Timekeeping
from feeders.errors import InputError
from forecasting.place import Place

GST = 0.1


class BaseTariff(Parameters):
    """What every kind of tariff can do."""

    @property
    @abstractmethod
    def terms(self) -> Terms:
        """Its charges."""

    @property
    @abstractmethod
    def gst_in_words(self) -> str:
        """How its bill treats GST."""

    @property
    def price_series(self) -> str | None:
        """The series of the data that its prices follow, if any."""
        return None

    @property
    def has_demand_charge(self) -> bool:
        return bool(self.terms.demand)

    def rates(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Rates:
        """The rates of the intervals that start at `local`, whose time zone is the wall clock."""
        return self.terms.rates(local, step)

    def require_plain_rates(self, who: str) -> None:
        """Refuse this tariff for a study that knows each kWh's price from the time and spot."""
        if self.terms.has_blocks or self.price_series not in (None, "price"):
            raise InputError(
                f"{who} cannot plan with stepped or capped rates, or with a series of retail "
                "prices; use a tariff without them"
            )


class _SpelledOut(BaseTariff):
    daily_charge: NonNegative = 0.0
    """The supply charge, in dollars a day."""
    demand_charge: DemandCharge | None = None
    """A charge on the peak of imports."""
    demand_charges: tuple[DemandCharge, ...] = Field((), max_length=48)
    """Several such charges, for different seasons or hours. Each has its own peak."""
    controlled_load: ControlledLoad | None = None
    """The rates of a controlled load. Without them, one in the data pays the general rates."""
    clock: Timekeeping = "local"
    """What the windows follow: the wall clock, standard time all year, or market time (AEST)."""
    public_holidays: str | None = None
    """Whose public holidays count as Sundays, such as `AU-NSW`. By default, none do."""

    @property
    def has_demand_charge(self) -> bool:
        return bool(self.demand_charge or self.demand_charges)  # asked at every step of a replay

    @field_validator("public_holidays")
    @classmethod
    def _has_holidays(cls, code: str | None) -> str | None:
        return Place(holidays=code).holidays

    def _terms(self, buy: tuple[Period, ...], sell: tuple[Period, ...]) -> Terms:
        return Terms(
            buy,
            sell,
            (DailyCharge(price_per_day=self.daily_charge),),
            tuple(filter(None, (self.demand_charge, *self.demand_charges))),
            self.controlled_load,
            clock=self.clock,
            public_holidays=self.public_holidays,
        )


class _Fixed(_SpelledOut):
    buy_blocks: Blocks = ()
    """The first imports of each cycle, in order, at prices of their own; periods aside."""
    sell_blocks: Blocks = ()
    """The first exports of each cycle, such as a feed-in allowance."""
    blocks_per: BlockCycle = "day"
    """How often `buy_blocks` and `sell_blocks` start afresh."""

    @property
    def gst_in_words(self) -> str:
        return "The rates are taken to include any GST, as a bill prints them. None is added."

    def _all_day(self, price_per_kwh: float, blocks: Blocks) -> Period:
        return Period(price_per_kwh=price_per_kwh, blocks=blocks, blocks_per=self.blocks_per)


class Flat(_Fixed):
    """One price to buy and one to sell, as printed on the bill, with any GST included."""

    kind: Literal["flat"] = "flat"
    buy_per_kwh: float
    """The price of imports, beyond any blocks."""
    sell_per_kwh: float = 0.0
    """The feed-in rate, beyond any blocks."""

    @property
    def terms(self) -> Terms:
        return self._terms(
            (self._all_day(self.buy_per_kwh, self.buy_blocks),),
            (self._all_day(self.sell_per_kwh, self.sell_blocks),),
        )


class TimeOfUse(_Fixed):
    """Prices by period, as printed on the bill, with any GST included."""

    kind: Literal["time-of-use"] = "time-of-use"
    buy_per_kwh: float
    """The price of imports outside `buy_periods`, beyond any blocks."""
    buy_periods: Periods = ()
    """Windows with their own price for imports."""
    sell_per_kwh: float = 0.0
    """The feed-in rate outside `sell_periods`, beyond any blocks."""
    sell_periods: Periods = ()
    """Windows with their own feed-in rate."""

    @property
    def terms(self) -> Terms:
        return self._terms(
            (self._all_day(self.buy_per_kwh, self.buy_blocks), *self.buy_periods),
            (self._all_day(self.sell_per_kwh, self.sell_blocks), *self.sell_periods),
        )


class Wholesale(_SpelledOut):
    """The spot price passed through. All charges are before GST, which exports do not attract."""

    kind: Literal["wholesale"] = "wholesale"
    loss_factor: Positive = 1.0
    """Multiplies the spot price, both ways."""
    network_per_kwh: float = 0.0
    """The network's charge on imports, outside `network_periods`."""
    network_periods: Periods = ()
    """Windows with their own network charge."""
    other_per_kwh: float = 0.0
    """Market, environmental and retail charges on imports."""
    export_per_kwh: float = 0.0
    """Added to the price of exports outside `export_periods`; a charge is negative."""
    export_periods: Periods = ()
    """Windows with their own export charge or reward."""
    gst: Share = GST
    """Added to every charge but the price of exports."""

    @property
    def price_series(self) -> str:
        return "price"

    @property
    def gst_in_words(self) -> str:
        return gst_is_added(self.gst)

    @property
    def terms(self) -> Terms:
        terms = self._terms(
            (Period(price_per_kwh=self.network_per_kwh), *self.network_periods),
            (Period(price_per_kwh=self.export_per_kwh), *self.export_periods),
        )
        factor = self.loss_factor / 1000
        return replace(terms, other_per_kwh=self.other_per_kwh, spot_factor=factor, gst=self.gst)


class PriceSeries(_SpelledOut):
    """The prices to buy and sell are series of the data, in $/MWh, as Amber gives them.

    The buying price includes GST. The other charges are before GST, as on a wholesale tariff.
    Policies forecast the selling price, and take the margin above it from a week before.
    """

    kind: Literal["series"] = "series"
    buy: str = "buy-price"
    """The series of what imports cost."""
    sell: str = "sell-price"
    """The series of what exports earn; it is positive when the household is paid."""

    @property
    def price_series(self) -> str:
        return self.sell

    @property
    def gst_in_words(self) -> str:
        return f"The buying prices include GST. {GST:.0%} is added to the other charges."

    @property
    def terms(self) -> Terms:
        nothing = (Period(price_per_kwh=0.0),)
        return replace(self._terms(nothing, nothing), spot_factor=1 / 1000, gst=GST)


def gst_is_added(gst: float) -> str:
    if not gst:
        return "No GST is added."
    return f"GST of {gst * 100:g}% is added to every charge. Exports attract none."
