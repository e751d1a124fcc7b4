"""Tariffs as they are billed.

A kind of tariff (`kinds`, `retail_plan`) states its `Terms`: charges (`charges`) that hold in
windows of time (`windows`). Laid over some intervals, the terms give `Rates`, which are all that
planners, policies and settlement know of a tariff.
"""

from typing import Annotated

from pydantic import Field

from dispatch.model.tariffs.charges import Block, ControlledLoad, DemandCharge, Period
from dispatch.model.tariffs.kinds import Flat, PriceSeries, TimeOfUse, Wholesale
from dispatch.model.tariffs.rates import BlockSteps, DemandSteps, Rates
from dispatch.model.tariffs.retail_plan import RetailPlan
from dispatch.model.tariffs.windows import Clock, Window, instants

Tariff = Annotated[
    Flat | TimeOfUse | Wholesale | RetailPlan | PriceSeries, Field(discriminator="kind")
]
SPOT = Wholesale(gst=0.0)
"""The bare spot price, both ways."""

__all__ = [
    "SPOT",
    "Block",
    "BlockSteps",
    "Clock",
    "ControlledLoad",
    "DemandCharge",
    "DemandSteps",
    "Flat",
    "Period",
    "PriceSeries",
    "Rates",
    "RetailPlan",
    "Tariff",
    "TimeOfUse",
    "Wholesale",
    "Window",
    "instants",
]
