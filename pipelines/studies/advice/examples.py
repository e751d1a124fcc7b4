"""Made-up plans in the shapes that retailers offer, for a user who brings none."""

from dispatch.model.tariffs import (
    Block,
    ControlledLoad,
    Flat,
    Period,
    PriceSeries,
    TimeOfUse,
    Wholesale,
)
from pipelines.studies.advice.settings import PlanChoice

_OFF_PEAK_CIRCUIT = ControlledLoad(price_per_kwh=0.20)

FIXED_EXAMPLES = (
    PlanChoice(
        name="Example flat plan",
        tariff=Flat(
            buy_per_kwh=0.33,
            sell_per_kwh=0.04,
            daily_charge=1.05,
            controlled_load=_OFF_PEAK_CIRCUIT,
        ),
    ),
    PlanChoice(
        name="Example time-of-use plan",
        tariff=TimeOfUse(
            buy_per_kwh=0.25,
            buy_periods=(Period(name="peak", start="15:00", end="21:00", price_per_kwh=0.50),),
            sell_per_kwh=0.04,
            daily_charge=1.10,
            controlled_load=_OFF_PEAK_CIRCUIT,
        ),
    ),
    PlanChoice(
        name="Example free-midday plan",
        tariff=TimeOfUse(
            buy_per_kwh=0.31,
            buy_periods=(
                Period(
                    name="midday",
                    start="11:00",
                    end="14:00",
                    blocks=(Block(kwh=24, price_per_kwh=0.0),),
                    price_per_kwh=0.31,
                ),
                Period(name="peak", start="15:00", end="21:00", price_per_kwh=0.56),
            ),
            sell_per_kwh=0.02,
            daily_charge=1.35,
            controlled_load=_OFF_PEAK_CIRCUIT,
        ),
    ),
)
WHOLESALE_EXAMPLE = PlanChoice(
    name="Example wholesale plan",
    tariff=Wholesale(
        loss_factor=1.05,
        network_per_kwh=0.06,
        network_periods=(Period(name="peak", start="15:00", end="21:00", price_per_kwh=0.22),),
        other_per_kwh=0.04,
        daily_charge=1.60,
        controlled_load=ControlledLoad(price_per_kwh=0.03),
    ),
)
PRICES_AS_GIVEN = PlanChoice(
    name="Your retailer's prices, with an example supply charge",
    tariff=PriceSeries(daily_charge=1.60),
)
