"""A site's appliances on the clock. It needs no data, so it still works when the data fails."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dispatch.model.appliance_jobs import TINY, ApplianceJob
from dispatch.model.appliances import Appliance
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Floats
from feeders.errors import InputError

Each = tuple[float, ...]
"""A number for each appliance. NaN, or an empty tuple, leaves it to habit."""


class Timetable:
    """The jobs of `hours` from `start`, on the wall clock. Positions count steps from there."""

    def __init__(
        self, appliances: Sequence[Appliance], start: pd.Timestamp, hours: float, step_hours: float
    ) -> None:
        self.appliances, self.step_hours = appliances, step_hours
        self.jobs = [one.jobs(start, hours, step_hours) for one in appliances]
        self._opens_h = [[job.spans[0].opens_h for job in jobs] for jobs in self.jobs]

    @classmethod
    def over(
        cls, appliances: Sequence[Appliance], start: pd.Timestamp | None, hours: Floats
    ) -> Timetable:
        """The jobs of an outlook's steps, in whole steps of its shortest."""
        if start is None:
            raise InputError("appliances follow the wall clock, so the outlook needs its start")
        return cls(appliances, start, hours.sum(), float(hours.min()))

    def drawn(self, position: int, drawn_kwh: Each) -> Each:
        """The energy that each job in hand has drawn; where that is not given, by habit."""
        known, at_h = [], position * self.step_hours
        for appliance, job, energy_kwh in zip(
            self.appliances, self.in_hand(position), self._each(drawn_kwh), strict=True
        ):
            if job is None or job.spans[0].opens_h > at_h - TINY:
                energy_kwh = 0.0
            elif math.isnan(energy_kwh):
                energy_kwh = 0.0
                for then_h in np.arange(
                    job.spans[0].opens_h, at_h - TINY, self.step_hours
                ).tolist():
                    power_kw = appliance.draw_kw(job, then_h, self.step_hours, energy_kwh)
                    energy_kwh += power_kw * self.step_hours
            known.append(float(energy_kwh))
        return tuple(known)

    def run(self, position: int, drawn_kwh: Each, ordered_kw: Each = ()) -> tuple[Each, Each]:
        """The power of each in one step, and the state after it. Their rules overrule orders."""
        hours, drawn_kwh = self.step_hours, self.drawn(position, drawn_kwh)
        each = self.appliances, self.in_hand(position), drawn_kwh, self._each(ordered_kw)
        power_kw = tuple(
            appliance.draw_kw(job, position * hours, hours, drawn, order) if job else 0.0
            for appliance, job, drawn, order in zip(*each, strict=True)
        )
        after = tuple(kwh + kw * hours for kwh, kw in zip(drawn_kwh, power_kw, strict=True))
        return power_kw, self.drawn(position + 1, after)

    def in_hand(self, position: int) -> list[ApplianceJob | None]:
        """For each appliance, the job that has opened and is not yet due."""
        at_h = position * self.step_hours + TINY
        latest = (bisect_right(opens_h, at_h) - 1 for opens_h in self._opens_h)
        return [
            jobs[number] if number >= 0 and at_h < jobs[number].spans[-1].closes_h else None
            for jobs, number in zip(self.jobs, latest, strict=True)
        ]

    def left_kwh(self, position: int, drawn_kwh: Each, new: bool = True) -> float:
        """What the jobs in hand have still to draw; with `new`, those that open just now too."""
        opened_h = position * self.step_hours + (TINY if new else -TINY)
        each = self.appliances, self.in_hand(position), self.drawn(position, drawn_kwh)
        return sum(
            one.energy_kwh - drawn
            for one, job, drawn in zip(*each, strict=True)
            if job and job.spans[0].opens_h < opened_h
        )

    def habit_kw(self, hours: Floats, drawn_kwh: Each) -> Floats:
        """One row an appliance: its mean power by habit in steps of these lengths."""
        count = math.ceil(hours.sum() / self.step_hours - TINY)
        rows = [(0.0,) * len(self.appliances)]
        for position in range(count):
            power_kw, drawn_kwh = self.run(position, drawn_kwh)
            rows.append(power_kw)
        fine_h, edges_h = np.arange(count + 1) * self.step_hours, np.append(0.0, hours.cumsum())
        totals_kwh = np.cumsum(rows, axis=0).T * self.step_hours
        return np.asarray(np.diff([np.interp(edges_h, fine_h, one) for one in totals_kwh]) / hours)

    def add_to(self, problem: Problem, hours: Floats, drawn_kwh: Each) -> list[Expression]:
        """The power of each in steps of these lengths."""
        due = ([job for job in jobs if job.spans[-1].closes_h > TINY] for jobs in self.jobs)
        each = self.appliances, due, self.drawn(0, drawn_kwh)
        return [one.add_to(problem, hours, jobs, kwh) for one, jobs, kwh in zip(*each, strict=True)]

    def _each(self, values: Each) -> Each:
        if len(values) not in (0, len(self.appliances)):
            raise InputError(
                f"a state or a setpoint has {len(values)} appliances, and the site has "
                f"{len(self.appliances)}"
            )
        return values if len(values) else (math.nan,) * len(self.appliances)
