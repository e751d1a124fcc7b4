"""Perfect foresight: the bound that no policy can beat."""

from dataclasses import dataclass, field, replace

import numpy as np

from dispatch.model.site import SiteState
from dispatch.planners.outlook import AVAILABLE, Ending
from dispatch.planners.planning import plan
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from dispatch.simulation.simulator import Simulator
from feeders.errors import InputError


@dataclass
class PerfectForesight:
    """Plans the whole replay at once, on the actual data.

    `time_limit_s` matters only with a heat store, appliances, blocks or a demand charge, which
    need HiGHS; it stops within 0.1% of the optimum. Any other site is solved exactly.
    """

    time_limit_s: float = 60.0
    memory: Memory = field(default_factory=dict, init=False)
    name = "perfect-foresight"
    sees_future = True

    def foresee(self, simulator: Simulator, span: range, state: SiteState, ending: Ending) -> None:
        outlook, billed = simulator.actual(span.start, span.stop), simulator.billing.as_billed(span)
        outlook = replace(outlook, blocks=billed.blocks).with_demand_charges(billed.demand)
        outlook.table[:, AVAILABLE] = ~simulator.conditions.missing[span.start : span.stop]
        best = plan(
            simulator.site, outlook, state, ending, time_limit_s=self.time_limit_s, gap=1e-3
        )
        powers_kw = best.battery_kw, best.grid_kw, best.heat_store_kw, *best.appliance_kw
        self.memory = {"first": span.start, "orders": np.column_stack(powers_kw), "note": best.note}

    def decide(self, now: Moment) -> Setpoint:
        if not self.memory:
            raise InputError("perfect foresight can only be replayed on past data")
        orders = self.memory["orders"][now.position - self.memory["first"]]
        power_kw, grid_kw, heat_kw, *appliance_kw = orders.tolist()
        return Setpoint(
            power_kw,
            power_kw,
            power_kw,
            meter_floor_kw=grid_kw,
            heat_store_kw=heat_kw,
            note=self.memory["note"],
            appliance_kw=tuple(appliance_kw),
        )
