"""The default policy against self-consumption and timers, on real homes and ordinary tariffs.

`python -m benchmarks households [DAYS [TARIFF...]]` gives each of the 53 Ausgrid homes the first
DAYS (28) of one month of 2012-13, the months in turn, with 60 days of history. Every policy ends
with a full battery, so that none gains by ending empty. `households winter` runs three homes
through the winter of 2011 under the demand charge.
"""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from benchmarks._homes import ausgrid
from benchmarks._support import market_files
from dispatch.model.devices import Battery
from dispatch.model.site import Site
from dispatch.model.tariffs import DemandCharge, Flat, Period, Tariff, TimeOfUse, Wholesale
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, Policy
from dispatch.simulation.replaying import replay
from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.reading import read
from forecasting.history import history_of
from pipelines.terminal import progress, show_table

BATTERY = Battery(
    power_kw=5, capacity_kwh=13.5, efficiency=0.95, reserve_soc=0.1, wear_cost_per_kwh=0.03
)
TARIFFS: dict[str, Tariff] = {
    "flat": Flat(buy_per_kwh=0.3, sell_per_kwh=0.05),
    "time-of-use": TimeOfUse(
        buy_per_kwh=0.28,
        sell_per_kwh=0.05,
        buy_periods=(
            Period(start="22:00", end="07:00", price_per_kwh=0.18),
            Period(start="14:00", end="20:00", price_per_kwh=0.52),
        ),
    ),
    "demand": Flat(
        buy_per_kwh=0.25,
        sell_per_kwh=0.05,
        demand_charge=DemandCharge(
            start="15:00", end="21:00", days="weekdays", price_per_kw_day=0.4
        ),
    ),
    "wholesale": Wholesale(
        network_per_kwh=0.08,
        network_periods=(Period(start="15:00", end="21:00", price_per_kwh=0.25),),
    ),
}
DEMAND_HOMES, DEMAND_PERIOD = (7, 23, 41), ("2011-05-01", "2011-08-01")
_HISTORY = pd.Timedelta(days=60)
_CENT = 0.01


@dataclass
class Timer:
    """Charges at full power between two local hours, and otherwise follows self-consumption."""

    name: str
    from_hour: int
    to_hour: int
    days: range = range(7)
    memory: Memory = field(default_factory=dict)
    sees_future = False

    def decide(self, now: Moment) -> Setpoint:
        local = now.time.tz_convert(now.place.timezone)
        if self.from_hour <= local.hour < self.to_hour and local.day_of_week in self.days:
            return Setpoint.fixed(now.physics.battery.charge_kw)
        return Setpoint.self_consumption()


def rules() -> list[Policy]:
    timers = Timer("noon timer", 12, 15, range(5)), Timer("night timer", 4, 7)
    return [make_policy("self-consumption"), *timers]


def run(days: str = "28", *tariffs: str) -> dict[str, Any]:
    if days == "winter":
        return _winter()
    if not days.isdigit() or not 0 < int(days) <= 28 or set(tariffs) - set(TARIFFS):
        raise InputError(f"usage: households winter | [DAYS [{'|'.join(TARIFFS)}]...]")
    return _all_homes(pd.Timedelta(days=int(days)), tariffs or tuple(TARIFFS))


def _all_homes(length: pd.Timedelta, tariffs: tuple[str, ...]) -> dict[str, float]:
    homes, rows = ausgrid(), []
    prices = history_of(read(market_files("NSW1", 2012, 2013)), "price")
    for number, home in enumerate(progress(list(homes.load_kw), "Homes")):
        start = parse_time("2012-07-01") + pd.DateOffset(months=number % 12)
        end = start + length
        span = slice(start - _HISTORY, end)
        load_kw, pv_kw = homes.load_kw[home][span], homes.pv_kw[home][span]
        conditions = Conditions(prices, load_kw, pv_kw, place=homes.place)
        for name in tariffs:
            rows.append(
                {
                    "tariff": name,
                    **_savings(TARIFFS[name], conditions, start, end, BATTERY.capacity_kwh),
                }
            )
    savings = pd.DataFrame(rows).set_index("tariff")
    margin = savings["default"] - savings[[rule.name for rule in rules()]].max(axis=1)
    by_tariff = margin.groupby("tariff", sort=False)
    table = savings.groupby("tariff", sort=False).mean()
    table["homes lost"] = by_tariff.agg(lambda one: (one < -_CENT).sum())
    table["worst margin"] = by_tariff.min()
    title = "Mean saving ($), and the default against each home's best rule"
    show_table(table.reset_index(), title, dict.fromkeys(table, "z.2f") | {"homes lost": "d"})
    return {f"{tariff} {column}": value for (tariff, column), value in table.stack().items()}


def _winter() -> dict[str, float]:
    homes, rows = ausgrid(), {}
    for home in homes.load_kw.columns[list(DEMAND_HOMES)]:
        conditions = Conditions(None, homes.load_kw[home], homes.pv_kw[home], place=homes.place)
        rows[home] = _savings(TARIFFS["demand"], conditions, *map(parse_time, DEMAND_PERIOD))
    savings = pd.DataFrame(rows).T
    savings.loc["together"] = savings.sum()
    shares = savings.div(savings.pop("perfect-foresight"), axis=0)
    show_table(shares.reset_index(names="home"), "Share of perfect foresight's saving")
    return {f"demand share {policy}": share for policy, share in shares.loc["together"].items()}


def _savings(
    tariff: Tariff,
    conditions: Conditions,
    start: pd.Timestamp,
    end: pd.Timestamp,
    final_kwh: float = 0.0,
) -> dict[str, float]:
    site = Site(battery=BATTERY, tariff=tariff)
    without = replay(site, conditions, make_policy("no-battery"), start, end).cost
    return {
        policy.name: without
        - replay(site, conditions, policy, start, end, final_kwh=final_kwh).cost
        for policy in (make_policy(), *rules(), make_policy("perfect-foresight"))
    }
