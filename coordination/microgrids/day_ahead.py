"""The day-ahead plan: each microgrid's EVs and shared battery, by the site planner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from coordination.microgrids.fleet import StoreGroup
from coordination.microgrids.slot import Slot
from dispatch.model.devices import Battery
from dispatch.model.parameters import Parameters, Share
from dispatch.model.site import Site, SiteState
from dispatch.model.tariffs import Window
from dispatch.planners.outlook import Ending, Outlook
from dispatch.planners.planning import plan
from feeders.arrays import Floats, Ints
from feeders.series.track import runs


class ParkedEVs(Window):
    """The EVs of a `share` of the homes, which are plugged in during this window.

    Attributes:
        share: of each microgrid's homes.
        arrival_soc, departure_soc: the charge when the window opens, and when it closes.
        battery: each EV's.
    """

    share: Share
    arrival_soc: Share = 0.5
    departure_soc: Share = 0.7
    battery: Battery = Battery(power_kw=11, capacity_kwh=58)


class Equipment(Parameters):
    """What every microgrid has. The sizes are the paper's.

    Attributes:
        battery: one for the whole microgrid.
        evs: by default 70% of homes have one overnight, 20% by day and 10% always.
        planned_power_share: how much of a store's power the plan may use. A store that is planned
            at its limit has none left to balance with.
    """

    battery: Battery | None = Battery(power_kw=15, capacity_kwh=42)
    evs: Annotated[tuple[ParkedEVs, ...], Field(max_length=48)] = (
        ParkedEVs(share=0.7, start="18:00", end="07:00"),
        ParkedEVs(share=0.2, start="09:00", end="16:00", departure_soc=0.6),
        ParkedEVs(share=0.1),
    )
    planned_power_share: Annotated[float, Field(gt=0, lt=1)] = 0.5


@dataclass(frozen=True, eq=False)
class DayAhead:
    """What is known when the day is planned: a row a slot, and a column a microgrid.

    Attributes:
        local: the start of each slot on the wall clock.
    """

    local: pd.DatetimeIndex
    step: pd.Timedelta
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    load_kw: Floats
    pv_kw: Floats

    @property
    def hours(self) -> float:
        return float(self.step / pd.Timedelta(hours=1))


@dataclass(frozen=True, eq=False)
class _Schedule:
    """A store's day. Its energies are NaN while it is away."""

    battery: Battery
    power_kw: Floats
    start_kwh: Floats
    end_kwh: Floats


def plan_day(equipment: Equipment, homes: Ints, day: DayAhead) -> list[Slot]:
    """The cheapest day for microgrids of so many `homes`: first their EVs, then their battery."""
    cars = [_charging(evs, equipment.planned_power_share, day) for evs in equipment.evs]
    counts = _ev_counts(equipment.evs, homes)
    charging_kw = np.array([car.power_kw for car in cars]).reshape(-1, len(day.local)).T @ counts
    market_kw = np.empty_like(day.load_kw)
    owned: list[tuple[int, _Schedule, int]] = []
    for microgrid in range(len(homes)):
        used_kw = day.load_kw[:, microgrid] + charging_kw[:, microgrid]
        outlook = Outlook.of(
            day.hours,
            day.buy_per_kwh,
            day.sell_per_kwh,
            np.maximum(used_kw, 0),
            day.pv_kw[:, microgrid],
            available=equipment.planned_power_share,
        )
        battery = equipment.battery
        ending = Ending(battery_kwh=battery.initial_kwh if battery else 0.0)
        best = plan(Site(battery=battery), outlook, ending=ending)
        market_kw[:, microgrid] = best.grid_kw + np.minimum(used_kw, 0)
        if battery:
            before_kwh = np.append(battery.initial_kwh, best.energy_kwh[:-1])
            owned.append(
                (microgrid, _Schedule(battery, best.battery_kw, before_kwh, best.energy_kwh), 1)
            )
        owned += [
            (microgrid, car, int(n)) for car, n in zip(cars, counts[:, microgrid], strict=True)
        ]
    return [
        Slot(day.hours, market_kw[now], day.load_kw[now], day.pv_kw[now], _stores(owned, now))
        for now in range(len(day.local))
    ]


def _stores(owned: list[tuple[int, _Schedule, int]], now: int) -> tuple[StoreGroup, ...]:
    return tuple(
        StoreGroup(microgrid, each.battery, each.start_kwh[now], each.end_kwh[now], count)
        for microgrid, each, count in owned
        if count and not np.isnan(each.start_kwh[now])
    )


def _ev_counts(evs: Sequence[ParkedEVs], homes: Ints) -> Floats:
    """Kinds by microgrids. Rounding the running total keeps each microgrid's sum right."""
    running = np.outer(np.cumsum([0.0, *(kind.share for kind in evs)]), homes)
    return np.diff(running.round(), axis=0)


def _charging(evs: ParkedEVs, power_share: float, day: DayAhead) -> _Schedule:
    """One EV's day. A stay that midnight cuts short gets its share of the charge."""
    battery, present = evs.battery, evs.cover(day.local, day.step) > 0.5
    power_kw, start_kwh, end_kwh = np.zeros(len(present)), *np.full((2, len(present)), np.nan)
    stays = np.column_stack(runs(present))
    energy_kwh = evs.arrival_soc * battery.capacity_kwh
    daily_kwh = (evs.departure_soc - evs.arrival_soc) * battery.capacity_kwh
    # The evening's stay comes first, since the morning's is the rest of a night like it.
    for first, stop in reversed(stays):
        stay, gain_kwh = slice(first, stop), daily_kwh * (stop - first) / present.sum()
        # At up to twice the even rate, lest every EV start at full power in the same slot.
        even_kw = abs(gain_kwh) / ((stop - first) * day.hours) / battery.physics.charge_efficiency
        outlook = Outlook.of(
            day.hours,
            day.buy_per_kwh[stay],
            day.sell_per_kwh[stay],
            available=min(power_share, 2 * even_kw / battery.power_kw),
        )
        ending = Ending(battery_kwh=energy_kwh + gain_kwh)
        best = plan(Site(battery=battery), outlook, SiteState(energy_kwh), ending)
        power_kw[stay], end_kwh[stay] = best.battery_kw, best.energy_kwh
        start_kwh[stay] = np.append(energy_kwh, best.energy_kwh[:-1])
        energy_kwh = float(best.energy_kwh[-1])
    return _Schedule(battery, power_kw, start_kwh, end_kwh)
