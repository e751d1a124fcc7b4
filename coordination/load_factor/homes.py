"""The homes of a community: what they own, and what they draw by habit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from coordination.load_factor.habits import Habit
from coordination.prosumers import Prosumer, check_names
from dispatch.model.devices import Battery, StoreVariables
from dispatch.model.parameters import NonNegative, Share
from dispatch.solver.problem import Problem
from feeders.arrays import Floats
from feeders.errors import InputError

MOST_HOMES = 50
MOST_APPLIANCES = 100


class Household(Prosumer):
    """A home whose appliances can be scheduled.

    Attributes:
        habits: its appliances, if a table does not list them.
        battery: it is planned with the appliances.
        least_charge_kw, least_discharge_kw: the battery runs at least this hard, or rests.
        final_soc: the battery's charge at the end of each day.
    """

    habits: tuple[Habit, ...] = ()
    battery: Battery | None = None
    least_charge_kw: NonNegative = 0.0
    least_discharge_kw: NonNegative = 0.0
    final_soc: Share = 1.0

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        store = self.battery and self.battery.physics
        if store and (
            self.least_charge_kw > store.charge_kw or self.least_discharge_kw > store.discharge_kw
        ):
            raise ValueError(f"{self.name}: the battery's least power is above its greatest")
        return self

    def add_battery(
        self, problem: Problem, hours: Floats, energy_kwh: float
    ) -> StoreVariables | None:
        """(25) to (31), but for the final charge. Unlike in the printed (27), it may rest."""
        if self.battery is None:
            return None
        battery, store = self.battery.add_to(problem, hours, energy_kwh), self.battery.physics
        charging, discharging = problem.binaries(len(hours)), problem.binaries(len(hours))
        problem.at_most(charging + discharging, 1.0)
        for power, on, least_kw, most_kw in (
            (battery.charge_kw, charging, self.least_charge_kw, store.charge_kw),
            (battery.discharge_kw, discharging, self.least_discharge_kw, store.discharge_kw),
        ):
            problem.at_least(power, on * least_kw)
            problem.at_most(power, on * most_kw)
        return battery


def check_homes(homes: Sequence[Household], days: Sequence[pd.DatetimeIndex]) -> None:
    """Refuse homes that cannot be planned on these days."""
    check_names(homes, MOST_HOMES, "home")
    if not any(home.habits for home in homes):
        raise InputError("no home has an appliance")
    for home in homes:
        names = [habit.appliance.name for habit in home.habits]
        if len(names) > MOST_APPLIANCES:
            raise InputError(f"{home.name}: a home may have {MOST_APPLIANCES} appliances at most")
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{home.name}: two appliances are named {twice[0]}")
        if home.battery:
            home.battery.require_linear()
    owners = {habit: home.name for home in reversed(homes) for habit in home.habits}
    for habit, name in owners.items():
        try:
            for day in days:
                habit.job(day)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def simulate_habits(
    homes: Sequence[Household], day: pd.DatetimeIndex, seed: int = 0, count: int = 1
) -> list[Floats]:
    """For each home, the power in kW by draw, appliance and hour of one local day.

    A draw depends on the seed, the date and the appliance's place in the lists, and on no other.
    """
    drawn = []
    for number, home in enumerate(homes):
        power_kw = np.zeros((count, len(home.habits), len(day)))
        for place, habit in enumerate(home.habits):
            random = np.random.default_rng([seed, day[0].toordinal(), number, place])
            power_kw[:, place] = habit.simulate(day, random, count)
        drawn.append(power_kw)
    return drawn


def load_factor(power_kw: Floats) -> Floats:
    """The mean over the peak along the last axis; NaN where nothing is drawn."""
    peak_kw = power_kw.max(axis=-1)
    return np.asarray(power_kw.mean(axis=-1) / np.where(peak_kw > 1e-9, peak_kw, np.nan))
