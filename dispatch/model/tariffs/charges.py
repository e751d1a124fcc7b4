"""The charges that a tariff is made of."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dispatch.model.parameters import NonNegative, Parameters, Positive
from dispatch.model.tariffs.windows import TariffWindow

MOST_PERIODS = 500
BlockCycle = Literal["day", "month", "quarter", "year"]


class Block(Parameters):
    """Some energy at a price of its own: one step of a stepped rate, or an allowance."""

    kwh: Positive
    """The size of the block."""
    price_per_kwh: float
    """The price within it."""


Blocks = Annotated[tuple[Block, ...], Field(max_length=20)]


class Period(TariffWindow):
    """A window with its own price. Where periods overlap, the later in the list holds."""

    price_per_kwh: float
    """The price; with `blocks`, the price once they are used up."""
    blocks: Blocks = ()
    """The first kWh of each cycle, in order. `[{kwh: 24, price_per_kwh: 0}]` is 24 kWh free."""
    blocks_per: BlockCycle = "day"
    """How often the blocks start afresh. Part of a month, quarter or year has its share of them."""
    also: tuple[TariffWindow, ...] = Field((), max_length=MOST_PERIODS)
    """Further windows that share this price and these blocks."""
    name: str = ""
    """What the report calls it."""

    @property
    def windows(self) -> tuple[TariffWindow, ...]:
        return self, *self.also

    @property
    def prices_per_kwh(self) -> list[float]:
        """The price in each block, and then beyond them."""
        return [*(block.price_per_kwh for block in self.blocks), self.price_per_kwh]


Periods = Annotated[tuple[Period, ...], Field(max_length=MOST_PERIODS)]


class DailyCharge(TariffWindow):
    """The supply charge of a season."""

    price_per_day: NonNegative


class DemandCharge(TariffWindow):
    """A charge on the highest half hour of import in the window."""

    price_per_kw_day: Positive | None = None
    """Dollars for each kW of that peak, for every day billed in its season."""
    price_per_kw_month: Positive | None = None
    """In place of `price_per_kw_day`, dollars for each kW for a whole month."""
    measured_over: Literal["day", "month", "season"] = "month"
    """How often the peak starts afresh."""

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if (self.price_per_kw_day is None) == (self.price_per_kw_month is None):
            raise ValueError("give price_per_kw_day or price_per_kw_month, and not both")
        return self


class ControlledLoad(Parameters):
    """The rates of a separately metered circuit, such as off-peak hot water.

    On a tariff that follows a market price, they stand in for the network's charge.
    """

    price_per_kwh: float
    """The price outside `periods`."""
    periods: Periods = ()
    """Windows with prices of their own."""
    daily_charge: NonNegative = 0.0
    """Dollars a day, billed only to a home that has such a circuit."""
