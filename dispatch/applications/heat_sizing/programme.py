"""The sizing programme, (3) to (30)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dispatch.applications.heat_sizing.district import District, Steps
from dispatch.applications.heat_sizing.well import OPEN
from dispatch.solver.problem import Expression, Problem, Solution
from feeders.arrays import Flags, Floats, Ints

_SPILL_PER_UNMET = 0.01


@dataclass(frozen=True)
class Question:
    """The smallest store for these steps or, given `size_kwh`, the least heat left unmet."""

    district: District
    steps: Steps
    demand_response: bool
    size_kwh: float | None = None


@dataclass(frozen=True)
class Binaries:
    """The integer decisions: the well's piece in each step, and when each house coasts."""

    pieces: Ints
    coasting: list[Flags]


class Programme:
    """A question written into `problem`, with its binaries free unless they are given.

    The caller minimises `cost_kwh`: the size, plus whatever a given size leaves unmet.
    """

    def __init__(self, problem: Problem, question: Question, binaries: Binaries | None = None):
        self.problem, self.question = problem, question
        district, steps, given_kwh = question.district, question.steps, question.size_kwh
        hours, replaying = steps.hours, given_kwh is not None
        self.size_kwh = problem.variables(1) if given_kwh is None else Expression.of(given_kwh)
        demand_kw, most_kw, self.air_c = self._add_houses(binaries)
        pieces = binaries.pieces if binaries else np.full(len(hours), OPEN)
        self.well = district.well.add_to(problem, steps.wind_kw, most_kw, pieces)
        most_kwh = steps.wind_kwh + steps.heat_kwh if given_kwh is None else given_kwh
        heater_kw, discharge_kw, stored_kwh = district.store.add_to(
            problem, steps, self.size_kwh, most_kwh
        )
        unmet_kw = problem.variables(len(hours), upper=np.inf if replaying else 0.0)
        curtailed_kw = steps.wind_kw - heater_kw - self.well.power_kw
        problem.at_least(curtailed_kw, 0.0)  # (4)
        problem.equal(self.well.delivered_kw + discharge_kw + unmet_kw, demand_kw)  # (5)
        problem.equal(self._mean(self.well.drawn_kw), 0.0)  # (12)
        # A store that is given may be unable to keep (30). Heat then comes first.
        spilt_kw = problem.variables(1, upper=np.inf if replaying else 0.0)
        allowed_kw = district.most_curtailed * steps.wind_kwh / hours.sum()
        problem.at_most(self._mean(curtailed_kw), allowed_kw + spilt_kw)  # (30)
        shortfall_kw = self._mean(unmet_kw) + spilt_kw * _SPILL_PER_UNMET
        self.cost_kwh = self.size_kwh + shortfall_kw * hours.sum()  # (3)
        self._columns = {
            "demand_kw": demand_kw,
            "heat_pump_kw": self.well.delivered_kw,
            "discharge_kw": discharge_kw,
            "unmet_kw": unmet_kw,
            "heater_kw": heater_kw,
            "well_power_kw": self.well.power_kw,
            "curtailed_kw": curtailed_kw,
            "from_rock_kw": self.well.drawn_kw,
            "stored_kwh": stored_kwh,
        } | {f"air_{number}_c": air for number, air in enumerate(self.air_c, start=1)}

    def _mean(self, power_kw: Expression) -> Expression:
        hours = self.question.steps.hours
        weighted: Expression = power_kw * (hours / hours.sum())
        return weighted.sum()

    def _add_houses(self, binaries: Binaries | None) -> tuple[Expression, Floats, list[Expression]]:
        """Their demand, the most that it can be, and the air in each."""
        demand_kw, limits_kw, airs = Expression.of(0.0), [], []
        for number, house in enumerate(self.question.steps.houses):
            most_kw, air_c = house.usual.heat_kw, Expression.of(house.usual.air_c)
            heat_kw = usual_kw = Expression.of(most_kw)
            if self.question.demand_response and house.house.band_c:
                coasting = binaries.coasting[number] if binaries else None
                heat_kw, air_c = house.add_to(self.problem, coasting)
                self.problem.equal(self._mean(heat_kw), self._mean(usual_kw))  # (29)
                most_kw = house.most_heat_kw
            demand_kw += heat_kw
            limits_kw.append(most_kw)
            airs.append(air_c)
        return demand_kw, np.sum(limits_kw, axis=0), airs

    def shares(self, solution: Solution) -> Floats:
        """How much of each step, in columns, the well gives to each piece and to idling."""
        return np.array([solution[share] for share in self.well.shares])

    def rounded(self, relaxed: Solution) -> Binaries:
        """Whole decisions near those of a relaxed solution."""
        steps, well = self.question.steps, self.question.district.well
        powers_kw = np.array([relaxed[power_kw] for power_kw in self.well.piece_kw])
        demand_kw = relaxed[self._columns["demand_kw"]]
        airs = zip(steps.houses, self.air_c, strict=True)
        return Binaries(
            well.rounded(self.shares(relaxed), powers_kw, demand_kw, steps.hours),
            [house.coasting(relaxed[air_c]) for house, air_c in airs],
        )

    def schedule(self, solution: Solution) -> pd.DataFrame:
        """A row for each step, by its first hour."""
        steps = self.question.steps
        given = {"hours": steps.hours, "outdoor_c": steps.outdoor_c, "wind_kw": steps.wind_kw}
        found = {name: solution[each] for name, each in self._columns.items()}
        return pd.DataFrame(given | found, pd.Index(steps.starts, name="hour"))
