"""A site in its conditions: what each interval costs, and what a setpoint does in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.operation import Flows, operate
from dispatch.model.site import Site, SiteState
from dispatch.model.tariffs import Rates
from dispatch.model.timetable import Each, Timetable
from dispatch.planners.outlook import Outlook
from dispatch.simulation.billing import Billing
from dispatch.simulation.conditions import FLOWS, Conditions
from dispatch.simulation.control import Setpoint
from feeders.arrays import Floats
from feeders.errors import InputError

LONGEST_HORIZON = pd.Timedelta(days=8)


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
        self.billing = Billing(site.tariff, conditions, local)
        self.rates = self.billing.rates
        if "heat_kw" in conditions.histories and site.heat_pump is None:
            raise InputError("there is a demand for heat but no heat_pump to meet it")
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

    def outlook(
        self, first: int, count: int, values: Mapping[str, Floats], rates: Rates | None = None
    ) -> Outlook:
        """The steps from `first` on at these values, and these or else the actual rates."""
        rates = rates or self.rates
        steps, spot = slice(first, first + count), values.get("price", 0.0)
        load_kw, pv_kw, heat_kw = (np.maximum(values.get(name, 0.0), 0.0) for name in FLOWS)
        return Outlook.of(
            self.hours,
            rates.buy(spot, steps),
            rates.sell(spot, steps),
            load_kw,
            pv_kw,
            heat_kw,
            start=self._local[first] if self.timetable else None,
        ).with_demand_charges([one[steps] for one in rates.demand])

    def actual(self, first: int, stop: int, rates: Rates | None = None) -> Outlook:
        """What happened in those steps."""
        values = {name: series[first:stop] for name, series in self.conditions.values.items()}
        return self.outlook(first, stop - first, values, rates)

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
        after = SiteState(flows.energy_kwh, flows.heat_kwh, appliance_kwh=drawn_kwh)
        if self.billing.keeps_count:
            after = self.billing.counted(position, state, flows.grid_kw)._replace(
                battery_kwh=flows.energy_kwh, heat_kwh=flows.heat_kwh, appliance_kwh=drawn_kwh
            )
        return Transition(flows, after, appliance_kw)
