"""A live site's appliances. They go by the clock alone, so deadlines hold when the data fails."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from dispatch.model.appliances import ElectricVehicle
from dispatch.model.timetable import Each, Timetable
from dispatch.simulation.control import Setpoint
from pipelines.live.deployed import DeployedSite
from pipelines.live.saved import State
from pipelines.live.settings import STEP

STEP_HOURS = STEP / pd.Timedelta(hours=1)
_LONGEST_JOB = pd.Timedelta(days=2)


@dataclass(frozen=True)
class ApplianceProgress:
    """The appliances at the start of the interval that is being decided.

    Attributes:
        in_force_kw: the orders that an earlier cycle of the same interval gave.
    """

    timetable: Timetable | None = None
    position: int = 0
    drawn_kwh: Each = ()
    in_force_kw: Each = ()

    @classmethod
    def of(cls, deployed: DeployedSite, state: State, interval: pd.Timestamp) -> Self:
        """As if they obeyed the last setpoint, and after it their habits."""
        if not deployed.site.appliances:
            return cls()
        start, drawn_kwh, ordered_kw = interval, Each(), Each()
        if state.interval is not None and interval - _LONGEST_JOB <= state.interval <= interval:
            start, drawn_kwh = state.interval, state.stores.appliance_kwh
            ordered_kw = state.setpoint.appliance_kw
        steps, local = (interval - start) // STEP, start.tz_convert(deployed.timezone)
        timetable = Timetable(deployed.site.appliances, local, (steps + 1) * STEP_HOURS, STEP_HOURS)
        for position in range(steps):
            drawn_kwh, ordered_kw = timetable.run(position, drawn_kwh, ordered_kw)[1], ()
        return cls(timetable, steps, timetable.drawn(steps, drawn_kwh), ordered_kw)

    def measured(self, ev_soc: Mapping[str, float]) -> Self:
        """With the charge that vehicles report in place of the one that was assumed."""
        if self.timetable is None:
            return self
        drawn_kwh = list(self.drawn_kwh)
        for place, car in enumerate(self.timetable.appliances):
            if isinstance(car, ElectricVehicle) and car.name in ev_soc:
                gained = min(ev_soc[car.name], car.target_soc) - car.arrival_soc
                drawn_kwh[place] = car.energy_kwh * gained / (car.target_soc - car.arrival_soc)
        return replace(self, drawn_kwh=self.timetable.drawn(self.position, tuple(drawn_kwh)))

    def allowed(self, setpoint: Setpoint) -> Setpoint:
        """The setpoint with an order for every appliance that its rules allow."""
        if self.timetable is None:
            return setpoint
        ordered_kw = self.in_force_kw or setpoint.appliance_kw
        allowed_kw, _ = self.timetable.run(self.position, self.drawn_kwh, ordered_kw)
        return setpoint._replace(appliance_kw=allowed_kw)
