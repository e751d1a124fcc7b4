"""The parts of a published plan that bear on a bill, under the standard's names."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from dispatch.model.tariffs.windows import MonthDay

_MOST_ENTRIES = 200
Item = TypeVar("Item")
# Earlier versions of the standard have one object where later ones have a list.
Many = Annotated[
    tuple[Item, ...],
    BeforeValidator(lambda items: [items] if isinstance(items, dict) else items),
    Field(max_length=_MOST_ENTRIES),
]
Dollars = Annotated[float, Field(ge=-1e4, le=1e4)]
IsoDate = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d")]
Zone = Literal["LOCAL", "AEST"]
Cycle = Literal["DAY", "MONTH", "TARIFF_PERIOD"]


class Entry(BaseModel):
    """Any object of a plan. Retailers add keys of their own, and write null for an absent one."""

    model_config = ConfigDict(frozen=True, alias_generator=to_camel, allow_inf_nan=False)

    display_name: str = ""
    description: str = ""

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, entry: Any) -> Any:
        if not isinstance(entry, dict):
            return entry
        return {key: value for key, value in entry.items() if value not in (None, "")}


class UnitRate(Entry):
    unit_price: Dollars
    volume: Annotated[float, Field(ge=0)] = 0.0
    measure_unit: str = "KWH"


class Hours(Entry):
    days: Many[str] = ()
    start_time: str = "00:00"
    end_time: str = "00:00"


class RateSet(Entry):
    """A single rate, a time-of-use rate or a feed-in rate: its steps, and any hours."""

    rates: Many[UnitRate] = ()
    amount: Dollars | None = None
    period: str = "P1Y"
    type: str = ""
    time_of_use: Many[Hours] = ()
    time_variations: Many[Hours] = ()
    daily_supply_charge: Annotated[Dollars, Field(ge=0)] | None = None

    @property
    def hours(self) -> tuple[Hours, ...]:
        return (*self.time_of_use, *self.time_variations)


class Demand(Hours):
    amount: Annotated[Dollars, Field(ge=0)]
    measure_unit: str = "KW"
    min_demand: float = 0.0
    max_demand: float = 0.0
    measurement_period: Cycle = "MONTH"
    charge_period: Cycle = "DAY"


class Usage(Entry):
    """The rates of general usage, or of a controlled load."""

    time_zone: Zone | None = None
    daily_supply_charge: Annotated[Dollars, Field(ge=0)] | None = None
    daily_supply_charges: Annotated[Dollars, Field(ge=0)] | None = None
    banded_daily_supply_charges: Many[UnitRate] = ()
    single_rate: RateSet | None = None
    time_of_use_rates: Many[RateSet] = ()
    demand_charges: Many[Demand] = ()

    @property
    def rate_sets(self) -> tuple[RateSet, ...]:
        return tuple(filter(None, (self.single_rate, *self.time_of_use_rates)))


class TariffPeriod(Usage):
    start_date: MonthDay = "01-01"
    end_date: MonthDay = "12-31"


class FeedIn(Entry):
    scheme: str = ""
    payer_type: str = ""
    end_date: IsoDate = ""
    single_tariff: RateSet | None = None
    time_varying_tariffs: Many[RateSet] = ()


class Extra(Entry):
    """A fee, discount, incentive or condition: whatever is only described."""

    type: str = ""
    term: str = ""
    amount: str | float = ""
    eligibility: Any = ""
    information: str = ""


class Contract(Entry):
    time_zone: Zone = "AEST"
    tariff_period: Annotated[Many[TariffPeriod], Field(min_length=1)]
    controlled_load: Many[Usage] = ()
    solar_feed_in_tariff: Many[FeedIn] = ()
    discounts: Many[Extra] = ()
    incentives: Many[Extra] = ()
    fees: Many[Extra] = ()
    eligibility: Many[Extra] = ()
    green_power_charges: Many[Extra] = ()

    @property
    def all_hours(self) -> list[Hours]:
        """Every window of every charge."""
        usages = *self.tariff_period, *self.controlled_load
        rates = [rate for usage in usages for rate in usage.rate_sets]
        rates += [
            rate for entry in self.solar_feed_in_tariff for rate in entry.time_varying_tariffs
        ]
        demand = [charge for usage in self.tariff_period for charge in usage.demand_charges]
        return [*(one for rate in rates for one in rate.hours), *demand]


class Geography(Entry):
    included_postcodes: tuple[str | int, ...] = ()


class PlanDetail(Entry):
    brand_name: str = ""
    effective_from: IsoDate = ""
    geography: Geography = Geography()
    metering_charges: Many[Extra] = ()
    electricity_contract: Contract
