"""Days that are planned on forecasts, followed in real time and settled on what happened."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import DayAheadPlan, plan_day_ahead
from coordination.community.model import Community, Tomorrow, bills
from coordination.community.recommitting import Recommitter
from coordination.community.tracking import Tracking, track
from coordination.homes import DAY, Homes
from coordination.predictions import Prediction
from feeders.arrays import Floats
from feeders.clock import Time


@dataclass(frozen=True, eq=False)
class SettledDay:
    """A day's plan, and what came of it."""

    plan: DayAheadPlan
    tracking: Tracking

    @property
    def gained_kwh(self) -> Floats:
        """How much more each battery holds at the end of the day than at its start."""
        return np.asarray(self.tracking.energy_kwh[:, -1] - self.plan.tomorrow.start_kwh)

    @property
    def bills(self) -> Floats:
        """Each home's charges and wear. Energy that a battery gained or lost over the day is
        valued at the day's lowest import price, so that emptying it is not free."""
        day, community = self.tracking, self.plan.tomorrow.community
        buy, sell = community.prices(day.times)
        wear, hours = community.fleet.wear_cost_per_kwh, 24 / len(day.times)
        charges = bills(day.meter_kw, day.battery_kw, buy, sell, wear, hours)
        return np.asarray(charges - self.gained_kwh * buy.min())


@dataclass(frozen=True, eq=False)
class Operation:
    """A community over some days, under any planner and control.

    Attributes:
        homes: on the real-time step.
        predictions: by midnight, on the day-ahead step.
        carry_over: a day starts with the energy that the day before left, not at `initial_soc`.
    """

    community: Community
    homes: Homes
    predictions: Mapping[pd.Timestamp, Prediction]
    silent_from: Mapping[str, Time] | None = None
    carry_over: bool = False
    _fresh_plans: dict[tuple[str, pd.Timestamp], DayAheadPlan] = field(
        default_factory=dict, init=False, repr=False
    )

    def run(
        self, planner: str, control: str, recommitter: Recommitter | None = None
    ) -> list[SettledDay]:
        days: dict[pd.Timestamp, SettledDay] = {}
        for date in self.predictions:
            if self.carry_over and planner != "uncontrolled" and (before := days.get(date - DAY)):
                plan = self._plan(planner, date, before.tracking.energy_kwh[:, -1])
            elif (planner, date) in self._fresh_plans:
                plan = self._fresh_plans[planner, date]
            else:
                plan = self._fresh_plans[planner, date] = self._plan(planner, date)
            tracking = track(
                Commitment.of(plan), self.homes, control, self.silent_from, recommitter
            )
            days[date] = SettledDay(plan, tracking)
        return list(days.values())

    def with_perfect_foresight(self) -> "Operation":
        """The same days, planned on what happened."""
        predictions = {}
        for date, prediction in self.predictions.items():
            load_kw, pv_kw = (
                actual_kw.reshape(*prediction.load_kw.shape, -1).mean(axis=2)
                for actual_kw in self.homes.measured(self.homes.day_from(date))
            )
            exact = np.zeros_like(load_kw)
            predictions[date] = Prediction(load_kw, pv_kw, exact, synthetic=self.homes.synthetic)
        return replace(self, predictions=predictions)

    @property
    def step(self) -> pd.Timedelta:
        """The day-ahead step."""
        return DAY / next(iter(self.predictions.values())).load_kw.shape[1]

    def _plan(
        self, planner: str, date: pd.Timestamp, start_kwh: Floats | None = None
    ) -> DayAheadPlan:
        times = pd.date_range(
            date, periods=DAY // self.step, freq=self.step, name="time", unit="ns"
        )
        tomorrow = Tomorrow.of(self.community, times, self.predictions[date], start_kwh)
        return plan_day_ahead(tomorrow, planner)
