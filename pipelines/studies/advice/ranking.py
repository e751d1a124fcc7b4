"""From each option's yearly bill to its saving and payback, and to the one to recommend."""

from typing import NamedTuple

import pandas as pd

from pipelines.studies.advice.settings import BatteryRange

NO_BATTERY = "no-battery"
POLICIES = ("default", "self-consumption")
# A battery runs on self-consumption out of the box, so a controller has to earn this much a year.
_CONTROLLER_DOLLARS = 5.0


class Choice(NamedTuple):
    """Rows of the table of options.

    Attributes:
        plan_alone: the cheapest plan without a battery.
        battery: the battery to buy if it `pays`, and otherwise the one that comes closest.
    """

    plan_alone: pd.Series
    battery: pd.Series
    pays: bool


def ranked(options: pd.DataFrame, batteries: BatteryRange) -> pd.DataFrame:
    """Add each option's saving and payback: on its own plan, and on the cheapest plan.

    Changing plans is free, so only the second is what the battery itself brings.
    """
    bills, price = options["yearly_bill"], options["battery_kwh"].map(batteries.price)
    without = bills[options["battery_kwh"] == 0].set_axis(options["plan"].unique())
    saving, on_cheapest = options["plan"].map(without) - bills, without.min() - bills
    has_battery = options["battery_kwh"] > 0
    return options.assign(
        yearly_saving=saving,
        battery_price=price,
        payback_years=(price / saving).where(has_battery & (saving > 0)),
        saving_on_cheapest_plan=on_cheapest,
        payback_on_cheapest_plan_years=(price / on_cheapest).where(has_battery & (on_cheapest > 0)),
        yearly_cost_with_battery=bills + price / batteries.life_years,
    )


def best_policies(options: pd.DataFrame) -> pd.DataFrame:
    """One row for each plan and size, under the policy to run it on."""
    bills = options["yearly_bill"] + _CONTROLLER_DOLLARS * (options["policy"] == "default")
    return options.loc[
        bills.groupby([options["plan"], options["battery_kwh"]], sort=False).idxmin()
    ]


def choose(options: pd.DataFrame) -> Choice:
    """The battery that leaves most money over its life; if none pays, the quickest to pay back."""
    best = best_policies(options)
    plans, batteries = best[best["battery_kwh"] == 0], best[best["battery_kwh"] > 0]
    plan_alone = plans.loc[plans["yearly_bill"].idxmin()]
    battery = batteries.loc[batteries["yearly_cost_with_battery"].idxmin()]
    pays = bool(battery["yearly_cost_with_battery"] < plan_alone["yearly_bill"])
    if not pays and (paybacks := batteries["payback_on_cheapest_plan_years"]).notna().any():
        battery = batteries.loc[paybacks.idxmin()]
    return Choice(plan_alone, battery, pays)
