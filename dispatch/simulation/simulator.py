"""A site in its conditions: what each interval costs, and what a setpoint does in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.operation import Flows, operate
from dispatch.model.site import Site, SiteState
from dispatch.model.tariffs import DemandSteps
from dispatch.model.timetable import Each, Timetable
from dispatch.planners.outlook import Outlook
from dispatch.simulation.conditions import FLOWS, Conditions
from dispatch.simulation.control import Setpoint
from feeders.arrays import Floats
from feeders.errors import InputError

LONGEST_HORIZON = pd.Timedelta(days=8)
_HALF_HOUR_NS = 1800 * 10**9


class Transition(NamedTuple):
    """What happened in an interval, the state at its end, and each appliance's power in it."""

    flows: Flows
    state: SiteState
    appliance_kw: Each


class Simulator:
    """A site's tariff and physics laid over its data. Positions count intervals from the first.

    It holds the future too, so a policy is handed a `Moment` instead.
    """

    def __init__(self, site: Site, conditions: Conditions) -> None:
        self.site, self.conditions, self.physics = site, conditions, site.physics
        self.hours = conditions.hours
        self.first_tick = conditions.index[0].value // conditions.step.value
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
        if charge and _HALF_HOUR_NS % conditions.step.value:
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
        return Outlook.of(
            self.hours,
            self.rates.buy(spot, steps),
            self.rates.sell(spot, steps),
            *(np.maximum(values.get(name, 0.0), 0.0) for name in FLOWS),
            demand=self.demand and self.demand[steps],
            start=self._local[first] if self.timetable else None,
        )

    def actual(self, first: int, stop: int) -> Outlook:
        """What happened in those steps."""
        values = {name: series[first:stop] for name, series in self.conditions.values.items()}
        return self.outlook(first, stop - first, values)

    def act(
        self, position: int, state: SiteState, setpoint: Setpoint, rest_in_gaps: bool = True
    ) -> Transition:
        """Carry out a setpoint against actual data.

        A replay rests the battery in a gap of the data, whereas real equipment goes on.
        """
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
                setpoint.orders,
                state.battery_kwh,
                state.heat_kwh,
                load_kw,
                values["pv_kw"][position],
                values["heat_kw"][position],
                self.hours,
                0.0 if rest_in_gaps and self.conditions.missing[position] else 1.0,
            )
        )
        peak = self._peak_after(position, state, flows.grid_kw)
        after = SiteState(flows.energy_kwh, flows.heat_kwh, *peak, drawn_kwh)
        return Transition(flows, after, appliance_kw)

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
