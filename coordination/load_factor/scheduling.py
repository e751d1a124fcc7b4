"""The community day after day: planned on what was expected, and settled on what came."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.load_factor.homes import Household, check_homes, load_factor, simulate_habits
from coordination.load_factor.programme import (
    ApplianceWeights,
    DayInputs,
    DayPlan,
    Search,
    plan_day,
)
from dispatch.model.physics import wear_cost
from dispatch.model.site import Site
from dispatch.model.tariffs import Tariff
from dispatch.planners.outlook import Outlook
from dispatch.simulation.settlement import Bill, settle
from feeders.arrays import Floats
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

HOUR = pd.Timedelta(hours=1)
_NOTICED_KWH = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Charted):
    """What a community did. Every table has one row an hour.

    Attributes:
        appliance_kw: a column for each home and appliance.
        battery_kw, energy_kwh: a column for each home.
        hours: `demand_kw` (all the appliances), `pv_kw`, `battery_kw`, `grid_kw`, `buy_per_kwh`.
        bill: that of the community's one meter.
    """

    appliance_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    energy_kwh: pd.DataFrame
    hours: pd.DataFrame
    bill: Bill
    wear_cost: float
    notes: tuple[str, ...]

    @property
    def home_kw(self) -> pd.DataFrame:
        return self.appliance_kw.T.groupby(level="home", sort=False).sum().T

    @property
    def load_factor(self) -> float:
        """The paper's: that of the appliances' demand, before PV and batteries."""
        return daily_load_factor(self.hours["demand_kw"])

    @property
    def consumption_cost(self) -> float:
        """The paper's bill: the appliances' energy at the buying price, as if there were no PV."""
        return float(self.hours["demand_kw"] @ self.hours["buy_per_kwh"])

    def _card(self) -> Card:
        facts = {"hours": len(self.hours), "bill ($)": self.bill.total}
        return Card("Schedule", facts | {"load factor": self.load_factor})

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {"Community (kW)": self.hours.filter(regex="_kw$"), "Stored (kWh)": self.energy_kwh}


def daily_load_factor(power_kw: pd.Series) -> float:
    """Each local day's mean over its peak, averaged over the days that draw anything."""
    days = power_kw.groupby(power_kw.index.date)
    return float(pd.Series([float(load_factor(day.to_numpy())) for _, day in days]).mean())


def local_days(times: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Consecutive hours on the wall clock, split at midnight."""
    if not (isinstance(times, pd.DatetimeIndex) and times.tz and len(times) > 1):
        raise InputError("the hours need a time zone: that of the community's wall clock")
    edges = times[0] - HOUR, times[0], times[-1], times[-1] + HOUR
    whole = edges[0].date() != edges[1].date() and edges[2].date() != edges[3].date()
    if not whole or (times[1:] - times[:-1] != HOUR).any():
        raise InputError("the hours must follow each other, from one local midnight to another")
    return [times[times.date == date] for date in dict.fromkeys(times.date)]


def schedule_appliances(
    homes: Sequence[Household],
    tariff: Tariff,
    actual: pd.DataFrame,
    expected: pd.DataFrame | None = None,
    *,
    weights: ApplianceWeights | None = None,
    move: bool = True,
    seed: int = 0,
    search: Search | None = None,
) -> Schedule:
    """Plan each day, carry the plan out, and settle the community's meter.

    Args:
        actual: `pv_kw` of the shared plant, and `price` in $/MWh for a wholesale tariff, for the
            hours of whole days on the wall clock.
        expected: the same as forecast before each day. Without it, plans have perfect foresight.
            A column `dull_pv_kw`, the forecast's 10% quantile, keeps the meter flatter under cloud.
        move: false leaves appliances to their habits; the batteries are still planned.
        seed: of the habits, which also set each home's highest load.
    """
    times, days = actual.index, local_days(actual.index)
    check_community(homes, tariff, days)
    rates, meter = tariff.rates(times, HOUR), Site(tariff=tariff)
    price, sun_kw = _series(actual, times, rates.follows_spot)
    hoped_price, hoped_kw = _series(
        actual if expected is None else expected, times, rates.follows_spot
    )
    energy_kwh = np.array([home.battery.initial_kwh if home.battery else 0.0 for home in homes])
    dull_kw = None
    if expected is not None and "dull_pv_kw" in expected:
        _, dull_kw = _series(expected.assign(pv_kw=expected["dull_pv_kw"]), times, False)
    plans, notes = [], []
    for hours in days:
        at = times.get_indexer(hours)
        buy, sell = rates.buy(hoped_price[at], at), rates.sell(hoped_price[at], at)
        habit_kw = [drawn[0] for drawn in simulate_habits(homes, hours, seed)]
        outlook = Outlook.of(1.0, buy, sell, pv_kw=hoped_kw[at])
        day = DayInputs(
            hours, meter, outlook, habit_kw, energy_kwh, None if dull_kw is None else dull_kw[at]
        )
        plans.append(plan_day(homes, day, weights or ApplianceWeights(), search or Search(), move))
        notes += [f"On {hours[0]:%Y-%m-%d} {note}." for note in _breaches(homes, day, plans[-1])]
        energy_kwh = plans[-1].energy_kwh[:, -1]

    names = [home.name for home in homes]
    pairs = [(home.name, habit.appliance.name) for home in homes for habit in home.habits]
    appliance_kw = pd.DataFrame(
        np.hstack([np.vstack(plan.appliance_kw) for plan in plans]).T,
        times,
        pd.MultiIndex.from_tuples(pairs, names=["home", "appliance"]),
    )
    battery_kw = pd.DataFrame(np.hstack([plan.battery_kw for plan in plans]).T, times, names)
    stored_kwh = pd.DataFrame(np.hstack([plan.energy_kwh for plan in plans]).T, times, names)
    table = pd.DataFrame(
        {"demand_kw": appliance_kw.sum(axis=1), "battery_kw": battery_kw.sum(axis=1)}
    )
    # The plant is held down only where the plan was to curtail, and then to the planned output.
    planned_kw = np.concatenate([plan.pv_kw for plan in plans])
    table["pv_kw"] = np.minimum(sun_kw, np.where(planned_kw < hoped_kw - 1e-6, planned_kw, np.inf))
    table["grid_kw"] = table["demand_kw"] + table["battery_kw"] - table["pv_kw"]
    table["buy_per_kwh"] = rates.buy(price)
    bill = settle(tariff, table["grid_kw"], price, times.tz, HOUR)
    wear = sum(
        wear_cost(home.battery.physics, battery_kw[home.name], 1.0).sum()
        for home in homes
        if home.battery
    )
    return Schedule(appliance_kw, battery_kw, stored_kwh, table, bill, float(wear), tuple(notes))


def check_community(
    homes: Sequence[Household], tariff: Tariff, days: Sequence[pd.DatetimeIndex]
) -> None:
    tariff.require_plain_rates("the community")
    if tariff.has_demand_charge:
        raise InputError("the community plans a day at a time, so it cannot plan a demand charge")
    check_homes(homes, days)


def _series(table: pd.DataFrame, times: pd.DatetimeIndex, with_price: bool) -> list[Floats]:
    """The spot price and the available PV."""
    table = table if with_price else table.assign(price=0.0)
    table = table.reindex(index=times, columns=["price", "pv_kw"]).astype(float)
    for name, column in table.items():
        if (gaps := ~np.isfinite(column)).any():
            raise InputError(f"there is no {name} at {gaps.idxmax().isoformat()}")
    return [table["price"].to_numpy(), table["pv_kw"].clip(lower=0).to_numpy()]


def _breaches(homes: Sequence[Household], day: DayInputs, plan: DayPlan) -> list[str]:
    notes = []
    if plan.gap:
        notes.append(f"the solver's time ran out, at most {plan.gap:.1%} from the optimum")
    each = homes, day.habit_kw, plan.appliance_kw, plan.energy_kwh[:, -1]
    for home, habit_kw, planned_kw, final_kwh in zip(*each, strict=True):
        if (over_kw := planned_kw.sum(axis=0).max() - habit_kw.sum(axis=0).max()) > _NOTICED_KWH:
            notes.append(f"{home.name} had to go {over_kw:.2f} kW above its habitual peak")
        target_kwh = home.final_soc * home.battery.capacity_kwh if home.battery else 0.0
        if (short_kwh := target_kwh - final_kwh) > _NOTICED_KWH:
            notes.append(f"the battery of {home.name} ended {short_kwh:.2f} kWh short of final_soc")
    return notes
