"""The scenarios S0 to S4 for some homes: the paper's indicators, and the bills."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.constraints import SCENARIOS, Limits, ShiftConstraints
from dispatch.applications.load_shifting.homes import MeteredHome
from dispatch.applications.load_shifting.moving import MOVED, move_cycles
from dispatch.applications.load_shifting.signals import ShiftSignal
from dispatch.model.tariffs import Tariff
from dispatch.simulation.settlement import settle
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

HABIT = "S0"
_MONTH_DAYS = 365.25 / 12


@dataclass(frozen=True, eq=False, repr=False)
class Shifting(Charted):
    """What the scenarios did.

    Attributes:
        moves: a row for each cycle in each scenario but S0.
        months: a row for each scenario, home and local month. A cycle counts in the month of its
            habitual start. In S0 every cycle counts as shifted, though none moves.
        total_kw: the sum of the meters by quarter hour, one column a scenario.
    """

    moves: pd.DataFrame
    months: pd.DataFrame
    total_kw: pd.DataFrame

    def by(self, *keys: str) -> pd.DataFrame:
        """The indicators for each scenario, and for each `home` or `month` if named.

        Real flexibility is the paper's (1). Energy shift, (2), is for a home and 30.4 days of
        readings. Peak shaving, (3), is the mean over homes and months.
        """
        groups = self.months.groupby(["scenario", *keys], sort=False)
        sums = groups[["days", "cycles", "shifted", "shifted_kwh", "bill", "saving"]].sum()
        return pd.DataFrame(
            {
                "saving": sums["saving"],
                "bill": sums["bill"],
                "cycles": sums["cycles"],
                "shifted": sums["shifted"],
                "real_flexibility": sums["shifted"] / sums["cycles"],
                "energy_shift_kwh": sums["shifted_kwh"] / sums["days"] * _MONTH_DAYS,
                "peak_shaving_kw": groups["peak_shaving_kw"].mean(),
                "peak_kw": groups["peak_kw"].mean(),
            }
        )

    def _card(self) -> Card:
        return Card("Shifting", {"scenarios": self.total_kw.shape[1], "moves": len(self.moves)})

    def _table(self) -> pd.DataFrame:
        return self.by()

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {"All meters (kW)": self.total_kw}


def shift_loads(
    homes: Sequence[MeteredHome],
    signal: ShiftSignal,
    tariff: Tariff,
    price_per_mwh: pd.Series | None = None,
    constraints: ShiftConstraints | Mapping[str, ShiftConstraints] | None = None,
    timezone: str | None = None,
    scenarios: Mapping[str, Collection[str]] = SCENARIOS,
) -> Shifting:
    """Move the homes' cycles on a signal, and settle each scenario beside their habits.

    Args:
        price_per_mwh: actual spot prices on a regular index, for a wholesale tariff.
        constraints: for all homes, or by a home's name.
        timezone: the wall clock of the tariff, the constraints and the months.
        scenarios: the constraints in force in each, such as `{"nights": ["C1", "C7"]}`.
    """
    if not homes or len({home.name for home in homes}) < len(homes):
        raise InputError("load shifting needs one home or more, each with a name of its own")
    if HABIT in scenarios or not scenarios or set().union(*scenarios.values()) - SCENARIOS["S4"]:
        raise InputError("give one scenario or more other than S0, with constraints from C1 to C7")
    span_s = math.lcm(900, *(int(home.step.total_seconds()) for home in homes))
    moves, months, total_kw = [], [], pd.DataFrame()
    for home in homes:
        own = constraints.get(home.name) if isinstance(constraints, Mapping) else constraints
        limits = Limits(home, own or ShiftConstraints(), timezone)
        moved, meters_kw = _moved(home, signal, limits, scenarios)
        quarters_kw = meters_kw.resample(pd.Timedelta(seconds=span_s)).mean()
        spot = None if price_per_mwh is None else prices_on(home, price_per_mwh)
        bills = {
            name: settle(tariff, meter_kw, spot, timezone).months.sum(axis=1)
            for name, meter_kw in meters_kw.items()
        }
        moves.append(moved)
        months += _months(home, moved, quarters_kw, bills, timezone)
        total_kw = total_kw.add(quarters_kw, fill_value=0.0) if len(total_kw) else quarters_kw
    table = pd.concat(months, ignore_index=True)
    place = {name: number for number, name in enumerate(total_kw.columns)}
    table = table.sort_values("scenario", key=lambda names: names.map(place), kind="stable")
    return Shifting(pd.concat(moves, ignore_index=True), table.reset_index(drop=True), total_kw)


def prices_on(home: MeteredHome, price_per_mwh: pd.Series) -> Floats:
    """The spot price of each of a home's intervals, from prices on a finer or a coarser step."""
    prices = price_per_mwh.tz_convert(MARKET_TZ)
    step = max(prices.index[1] - prices.index[0], home.step)
    spot = prices.resample(step).mean().reindex(home.index.floor(step))
    if (gaps := spot.isna()).any():
        raise InputError(f"there is no spot price at {gaps.idxmax().isoformat()}")
    return np.asarray(spot)


def cycle_table(home: MeteredHome) -> pd.DataFrame:
    """A home's cycles, in the columns that `read_cycles` takes."""
    cycles = home.cycles
    return pd.DataFrame(
        {
            "home": pd.Series([home.name] * len(cycles), dtype=object),
            "appliance": pd.Series([cycle.appliance for cycle in cycles], dtype=object),
            "kind": pd.Series([cycle.kind for cycle in cycles], dtype=object),
            "start": home.index[[cycle.start for cycle in cycles]],
            "duration_min": [len(cycle) * home.hours * 60 for cycle in cycles],
            "energy_kwh": [cycle.power_kw.sum() * home.hours for cycle in cycles],
            "peak_kw": [cycle.power_kw.max() for cycle in cycles],
        }
    )


def _moved(
    home: MeteredHome,
    signal: ShiftSignal,
    limits: Limits,
    scenarios: Mapping[str, Collection[str]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each cycle in each scenario, and the meter in each scenario."""
    levels, known = signal.on(home.index)
    cycles = cycle_table(home)[["home", "appliance", "start", "energy_kwh"]]
    tables, meters_kw = [], {HABIT: home.meter_after()}
    for name, applied in scenarios.items():
        moves = move_cycles(home, levels, known, limits, applied)
        meters_kw[name] = home.meter_after(moves.starts)
        outcomes = pd.Series(moves.outcomes, dtype=object)
        tables.append(
            cycles.assign(scenario=name, new_start=home.index[moves.starts], outcome=outcomes)
        )
    return pd.concat(tables, ignore_index=True), pd.DataFrame(meters_kw, home.index)


def _months(
    home: MeteredHome,
    moves: pd.DataFrame,
    quarters_kw: pd.DataFrame,
    bills: Mapping[str, pd.Series],
    timezone: str | None,
) -> list[pd.DataFrame]:
    """For each scenario, a row for each month in which the home has readings."""

    def month_of(times: pd.DatetimeIndex | pd.Series) -> pd.Index:
        wall = pd.DatetimeIndex(times).tz_convert(timezone or MARKET_TZ).tz_localize(None)
        return wall.to_period("M")

    days = home.meter_kw.groupby(month_of(home.index)).count() * home.hours / 24
    month = month_of(quarters_kw.index)
    shaved_kw = quarters_kw.rsub(quarters_kw[HABIT], axis=0).groupby(month).max().clip(lower=0.0)
    peaks_kw = quarters_kw.groupby(month).max()
    every = moves[moves["scenario"] == quarters_kw.columns[1]]
    moved = moves[moves["outcome"] == MOVED]
    tables = []
    for name, bill in bills.items():
        shifted = every if name == HABIT else moved[moved["scenario"] == name]
        energy_kwh = shifted["energy_kwh"].groupby(month_of(shifted["start"]))
        columns = {
            "days": days,
            "cycles": month_of(every["start"]).value_counts().reindex(days.index, fill_value=0),
            "shifted": energy_kwh.count().reindex(days.index, fill_value=0),
            "shifted_kwh": energy_kwh.sum().reindex(days.index, fill_value=0.0),
            "peak_shaving_kw": shaved_kw[name],
            "peak_kw": peaks_kw[name],
            "bill": bill.to_numpy(),
            "saving": (bills[HABIT] - bill).to_numpy(),
        }
        table = pd.DataFrame(columns, days.index)
        keys = pd.DataFrame({"scenario": name, "home": home.name, "month": bill.index}, days.index)
        tables.append(keys.join(table)[(days > 0) | (table["cycles"] > 0)])
    return tables
