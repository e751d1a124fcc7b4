"""A site in its conditions, and the part of them that a policy may see at one moment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dispatch.model.appliance_jobs import TINY
from dispatch.model.site import Site, SitePhysics, SiteState
from dispatch.model.tariffs import DemandSteps, Rates
from dispatch.model.timetable import Each, Timetable
from dispatch.planners.outlook import LOAD, Outlook
from dispatch.simulation.conditions import SERIES, Conditions
from dispatch.simulation.control import Flows, Setpoint, operate
from feeders.arrays import Floats
from feeders.errors import InputError
from forecasting.history import History
from forecasting.place import Place

LONGEST_HORIZON = pd.Timedelta(days=8)
_HALF_HOUR_NS = 1800 * 10**9


class Timeline:
    """A site's tariff and physics laid over its data. Positions count intervals from the first."""

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self.site, self.conditions, self.physics = site, conditions, site.physics
        self.hours = conditions.hours
        self.start_ns, self.step_ns = conditions.index[0].value, conditions.step.value
        self.steps_per_day = round(24 / self.hours)
        local = conditions.local(0, len(conditions.index) + LONGEST_HORIZON // conditions.step + 1)
        self.rates = site.tariff.rates(local, conditions.step)
        charge = site.tariff.demand_charge
        self.demand = (
            DemandSteps.of(charge, local, conditions.step, self.rates.gst) if charge else None
        )
        if self.rates.follows_spot and "price" not in conditions.histories:
            raise InputError("a wholesale tariff needs spot prices; give them, or another tariff")
        if "heat_kw" in conditions.histories and site.heat_pump is None:
            raise InputError("there is a demand for heat but no heat_pump to meet it")
        if charge and _HALF_HOUR_NS % self.step_ns:
            raise InputError("a demand charge needs a step of 30min, or one that divides it")
        self.uncertain = tuple(
            name for name in conditions.histories if name != "price" or self.rates.follows_spot
        )
        if "load_kw" in self.uncertain and "pv_kw" not in self.uncertain:
            self.uncertain += ("pv_kw",)  # a net load's negative part
        self.timetable, self._local = None, local
        self.without_appliances = site.model_copy(update={"appliances": ()})
        if site.appliances:
            self.timetable = Timetable(
                site.appliances,
                local[0],
                len(conditions.index) * self.hours + self.hours,
                self.hours,
            )

    def outlook(self, first: int, count: int, values: Mapping[str, Floats]) -> Outlook:
        """The steps from `first` on, if the series took these values."""
        steps, spot = slice(first, first + count), values.get("price", 0.0)
        load, pv, heat = (np.maximum(values.get(name, 0.0), 0.0) for name in list(SERIES)[1:])
        return Outlook.of(
            self.hours,
            self.rates.buy(spot, steps),
            self.rates.sell(spot, steps),
            load,
            pv,
            heat,
            demand=self.demand and self.demand[steps],
            start=self._local[first] if self.timetable else None,
        )

    def actual(self, first: int, stop: int) -> Outlook:
        """What happened in those steps."""
        values = {name: series[first:stop] for name, series in self.conditions.values.items()}
        return self.outlook(first, stop - first, values)

    def act(
        self, position: int, state: SiteState, setpoint: Setpoint
    ) -> tuple[Flows, SiteState, Each]:
        """Carry out a setpoint against actual data: the flows, the next state, and each
        appliance's power. In a gap of the data the battery rests."""
        values = self.conditions.values
        load_kw = values["load_kw"][position]
        appliance_kw: Each = ()
        drawn_kwh: Each = ()
        if self.timetable:
            ordered_kw = setpoint.appliance_kw
            appliance_kw, drawn_kwh = self.timetable.run(position, state.appliance_kwh, ordered_kw)
            load_kw += sum(appliance_kw)
        flows = Flows._make(
            operate(
                self.physics,
                setpoint[:7],
                state.battery_kwh,
                state.heat_kwh,
                load_kw,
                values["pv_kw"][position],
                values["heat_kw"][position],
                self.hours,
                0.0 if self.conditions.missing[position] else 1.0,
            )
        )
        peak = self._peak_after(position, state, flows.grid_kw)
        return flows, SiteState(flows.energy_kwh, flows.heat_kwh, *peak, drawn_kwh), appliance_kw

    def _peak_after(self, position: int, state: SiteState, grid_kw: float) -> tuple[float, float]:
        demand = self.demand
        if demand is None or demand.month[position + 1] != demand.month[position]:
            return 0.0, 0.0
        if demand.half_hour[position] < 0:
            return state.peak_kw, 0.0
        imported_kwh = state.half_hour_kwh + max(grid_kw, 0.0) * self.hours
        if demand.half_hour[position + 1] == demand.half_hour[position]:
            return state.peak_kw, imported_kwh
        return max(state.peak_kw, imported_kwh * 2), 0.0


@dataclass(slots=True)
class Moment:
    """The start of an interval, as a policy sees it: the past, the tariff, and perhaps the price.

    Attributes:
        position: how many intervals have ended.
        price: this interval's spot price in $/MWh, or NaN if it is not known.
        planned_kw: see `given`.
    """

    _timeline: Timeline
    position: int
    state: SiteState
    price: float = math.nan
    planned_kw: Floats | None = None

    def given(self, planned_kw: Floats) -> Moment:
        """This moment at a site whose appliances are only a load, of this power from now on."""
        return replace(self, planned_kw=planned_kw)

    @property
    def site(self) -> Site:
        return self._timeline.site if self.planned_kw is None else self._timeline.without_appliances

    @property
    def has_work_in_hand(self) -> bool:
        """An appliance's job has opened, and is not done."""
        timetable = self._timeline.timetable
        return bool(
            timetable and timetable.left_kwh(self.position, self.state.appliance_kwh) > TINY
        )

    @property
    def physics(self) -> SitePhysics:
        return self._timeline.physics

    @property
    def rates(self) -> Rates:
        """The tariff by position, into the future."""
        return self._timeline.rates

    @property
    def hours(self) -> float:
        return self._timeline.hours

    @property
    def step(self) -> pd.Timedelta:
        return self._timeline.conditions.step

    @property
    def steps_per_day(self) -> int:
        return self._timeline.steps_per_day

    @property
    def tick(self) -> int:
        """Intervals since 1970: unlike `position`, it does not depend on where the data begins."""
        return int(self._timeline.start_ns // self._timeline.step_ns + self.position)

    @property
    def time(self) -> pd.Timestamp:
        return self._timeline.conditions.index[0] + self.position * self.step

    @property
    def place(self) -> Place:
        return self._timeline.conditions.place

    @property
    def price_known(self) -> bool:
        return not math.isnan(self.price)

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The series that the bill depends on."""
        return self._timeline.uncertain

    @property
    def has_flows(self) -> bool:
        """The site has a load, PV or heat demand, and is not just a battery."""
        return self.uncertain not in ((), ("price",))

    def earlier(self, position: int) -> Moment:
        """The start of an earlier interval, without its price. The state is still the present."""
        return Moment(self._timeline, min(position, self.position), self.state)

    def has(self, name: str) -> bool:
        return name in self._timeline.conditions.values

    def past(self, name: str) -> Floats:
        """A series of `Conditions.values`, up to now."""
        return self._timeline.conditions.values[name][: self.position]

    def history(self, name: str, ahead: pd.Timedelta) -> History | None:
        """A series as a forecaster takes it, if it was given."""
        history = self._timeline.conditions.histories.get(name)
        return history and history.until(self.time, ahead)

    def hindsight(self, count: int) -> Outlook:
        """What happened in the last `count` intervals."""
        return self._timeline.actual(self.position - count, self.position)

    def outlook(self, count: int, values: Mapping[str, Floats]) -> Outlook:
        """The next `count` intervals, if the series took these values."""
        outlook = self._timeline.outlook(self.position, count, values)
        if self.planned_kw is not None:
            outlook.table[: len(self.planned_kw), LOAD] += self.planned_kw[:count]
        return outlook
