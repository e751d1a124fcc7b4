"""What a deployment keeps of its own work: every setpoint, and now and then a plan with its
forecasts. It is read back to be settled on what came to pass."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dispatch.model.site import Site, SiteState
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.control import ORDERS, Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, Policy
from dispatch.simulation.replaying import replay
from dispatch.simulation.results import Result
from pipelines.live.deciding import Decision
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.saved import State
from pipelines.live.settings import Live

PLANS, SETPOINTS = "plans", "setpoints"
"""The store's two tables of schedules."""

_STORES = "battery_kwh", "heat_kwh", "peak_kw", "half_hour_kwh", "appliance_kwh"


def is_plan_due(live: Live, state: State, decision: Decision) -> bool:
    """Whether this is the first plan of its `keep_plans_every`."""
    if decision.plan.empty or state.interval is None or state.kept_at is None:
        return not decision.plan.empty
    every = live.keep_plans_every
    return bool(state.interval.floor(every) != state.kept_at.floor(every))


def record(
    deployed: DeployedSite, state: State, decision: Decision, kept_before: pd.Timestamp | None
) -> None:
    """Store the setpoint. If the state has moved on from `kept_before`, store the plan too, with
    the forecasts that have been renewed since."""
    store = deployed.feed.store
    row = decision.setpoint._asdict() | {f"start_{k}": getattr(state.stores, k) for k in _STORES}
    del row["note"]
    for key in "appliance_kw", "start_appliance_kwh":
        row |= dict(zip(_columns_of(key, deployed.site), row.pop(key), strict=False))
    row |= {"time": state.interval, "fallback": float(bool(decision.fallback))}
    store.add_schedule(pd.DataFrame([row]), row["time"], SETPOINTS)
    if state.kept_at != kept_before:
        store.add_schedule(_in_single_precision(decision.plan), row["time"], PLANS)
        for name, forecast in decision.forecasts.items():
            if kept_before is None or forecast.origin > kept_before:
                table = _in_single_precision(forecast.to_frame())
                store.add_forecasts(table, label(name), decision.models[name])


@dataclass
class PublishedOrders:
    """The stored setpoints as a policy. Where there is none, the equipment was on the safe rule.

    Attributes:
        start, state: the first interval that had a setpoint, and the stores at that time.
    """

    setpoints: dict[pd.Timestamp, Setpoint]
    start: pd.Timestamp
    state: SiteState
    memory: Memory = field(default_factory=dict)
    name = "published"
    sees_future = False

    @classmethod
    def of(cls, issued: pd.DataFrame, site: Site) -> "PublishedOrders":
        """From rows of the store's table of setpoints."""
        orders = issued[list(ORDERS)].to_dict("records")
        appliance_kw = issued.reindex(columns=_columns_of("appliance_kw", site)).to_numpy(float)
        setpoints = {
            time: Setpoint(**row, appliance_kw=tuple(each))
            for time, row, each in zip(issued["time"], orders, appliance_kw, strict=True)
        }
        first = issued.iloc[0]
        stores = {name: first.get(f"start_{name}") for name in _STORES}
        stores["appliance_kwh"] = tuple(first.reindex(_columns_of("start_appliance_kwh", site)))
        return cls(setpoints, first["time"], SiteState(**stores))

    def decide(self, now: Moment) -> Setpoint:
        return self.setpoints.get(now.time, Setpoint.self_consumption("nothing was published"))

    def settled(
        self,
        deployed: DeployedSite,
        conditions: Conditions,
        instead: str | None = None,
        final_kwh: float = 0.0,
    ) -> Result:
        """What they cost on the actual data; or what the policy `instead` would have."""
        policy: Policy = make_policy(instead) if instead else self
        known, start = deployed.sees_price, self.start
        return replay(deployed.site, conditions, policy, start, None, known, self.state, final_kwh)


def _columns_of(quantity: str, site: Site) -> list[str]:
    """What the store calls a quantity of each appliance."""
    return [f"{quantity} {one.name}" for one in site.appliances]


def _in_single_precision(table: pd.DataFrame) -> pd.DataFrame:
    """Seven digits are plenty for a forecast, and the store packs them into half the room."""
    return table.astype(dict.fromkeys(table.select_dtypes(float).columns, np.float32))
