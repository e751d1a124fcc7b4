"""The day-ahead stage: the coordinated plan, and the three references beside it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.community.agents import HomeAgents
from coordination.community.central import plan_centrally
from coordination.community.consensus import Residuals, negotiate
from coordination.community.model import Tomorrow
from dispatch.planners.proximal import ProximalSchedule
from feeders.arrays import Floats
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

PLANNERS = ("uncontrolled", "uncoordinated", "coordinated", "central")


@dataclass(frozen=True, eq=False, repr=False)
class DayAheadPlan(Charted):
    """Every home's schedule, by one planner.

    Attributes:
        path_kw2h: the coordinator's objective at the start, and after each round.
        bound: for the central planner, a cost that no plan can beat.
        residuals: ADMM's, after each round.
    """

    tomorrow: Tomorrow
    planner: str
    schedules: ProximalSchedule
    path_kw2h: tuple[float, ...] = ()
    converged: bool = True
    bound: float | None = None
    residuals: tuple[Residuals, ...] = ()

    @property
    def total_kw(self) -> pd.Series:
        """The flow at the point of common coupling."""
        return pd.Series(self.schedules.meter_kw.sum(axis=0), self.tomorrow.times)

    @property
    def squared_flow_kw2h(self) -> float:
        """The coordinator's objective, (9)."""
        return float((self.total_kw**2).sum() * self.tomorrow.hours)

    @property
    def bills(self) -> Floats:
        return self.tomorrow.bills(self.schedules.meter_kw, self.schedules.store_kw)

    @property
    def cost(self) -> float:
        """What the coordinated and central planners both minimise."""
        weight = self.tomorrow.community.smoothing_weight
        return float(self.bills.sum()) + weight * self.squared_flow_kw2h

    def to_frame(self) -> pd.DataFrame:
        """Columns time, home, meter_kw, battery_kw, curtailed_kw and energy_kwh."""
        times, homes = self.tomorrow.times, self.tomorrow.community.homes
        names = "meter_kw", "battery_kw", "curtailed_kw", "energy_kwh"
        values = {name: part.ravel() for name, part in zip(names, self.schedules, strict=True)}
        index = pd.MultiIndex.from_product([homes, times], names=["home", "time"])
        return pd.DataFrame(values, index).swaplevel().reset_index()

    def _card(self) -> Card:
        facts = {"from": self.tomorrow.times[0], "homes": len(self.bills)}
        facts |= {"bills ($)": self.bills.sum(), "peak (kW)": self.total_kw.max()}
        synthetic = self.tomorrow.prediction is not None and self.tomorrow.prediction.synthetic
        return Card(f"DayAheadPlan, {self.planner}", facts, synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        before_kw = self.tomorrow.net_kw.sum(axis=0)
        flows_kw = pd.DataFrame({"planned": self.total_kw, "load less PV": before_kw})
        stored_kwh = pd.DataFrame({"stored": self.schedules.energy_kwh.sum(axis=0)}, flows_kw.index)
        return {"All homes (kW)": flows_kw, "Stored (kWh)": stored_kwh}


def plan_day_ahead(tomorrow: Tomorrow, planner: str = "coordinated") -> DayAheadPlan:
    """Plan the day.

    Args:
        planner: `coordinated` is the consensus by ADMM. Under `uncontrolled` batteries stand idle,
            under `uncoordinated` each home minimises its own bill, and under `central` one
            programme commands every home.
    """
    if planner not in PLANNERS:
        raise InputError(f"there is no planner {planner!r}; choose from {', '.join(PLANNERS)}")
    if planner == "uncontrolled":
        idle = np.zeros_like(tomorrow.net_kw)
        return DayAheadPlan(
            tomorrow,
            planner,
            ProximalSchedule(tomorrow.net_kw, idle, idle, idle + tomorrow.start_kwh[:, None]),
        )
    if planner == "central":
        schedules, bound = plan_centrally(tomorrow)
        return DayAheadPlan(tomorrow, planner, schedules, bound=bound)
    homes = HomeAgents(tomorrow)
    if planner == "uncoordinated":
        return DayAheadPlan(tomorrow, planner, homes.alone)
    agreed = negotiate(homes.answer, homes.alone.meter_kw, tomorrow.community.smoothing_weight)
    span_hours = tomorrow.hours * len(tomorrow.times)
    path_kw2h = tuple(square * span_hours for square in agreed.mean_squares_kw2)
    residuals = tuple(agreed.residuals)
    return DayAheadPlan(
        tomorrow, planner, homes.plans, path_kw2h, agreed.converged, residuals=residuals
    )
