"""Appliances whose work can move within preference windows: their rules, and their constraints.

Each has one job a day, of a fixed energy. Its state is the energy drawn for the job in hand.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from dispatch.model.appliance_jobs import TINY, ApplianceJob, daily_jobs
from dispatch.model.devices import EnergyStore
from dispatch.model.parameters import Efficiency, Parameters, Positive, Share
from dispatch.model.physics import power_to_gain
from dispatch.model.tariffs import Clock, Window
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Floats
from feeders.errors import InputError

DailyHours = Annotated[float, Field(ge=1 / 600, le=24)]


class _Appliance(Parameters):
    """What all kinds share."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """What results call it."""
    power_kw: Positive
    """What it draws while it runs."""
    windows: tuple[Window, ...] = Field((Window(),), min_length=1, max_length=48)
    """When it may run. Each local date on which one opens has a job."""
    usual_start: Clock | None = None
    """When it starts if nothing plans it; by default, as early as it may."""
    _ROOM: ClassVar[str] = "its windows hold"

    @model_validator(mode="after")
    def _habit_is_allowed(self) -> Self:
        if self.usual_start and not any(one.holds(self.usual_start) for one in self.windows):
            raise ValueError(f"{self.name}: usual_start, {self.usual_start}, is in no window")
        return self

    @property
    @abstractmethod
    def energy_kwh(self) -> float:
        """What a job draws."""

    @property
    def run_hours(self) -> float:
        """How long a job takes at full power."""
        return self.energy_kwh / self.power_kw

    def jobs(self, start: pd.Timestamp, hours: float, step_hours: float) -> list[ApplianceJob]:
        """The jobs of the `hours` from `start`, which is on the wall clock."""
        jobs = daily_jobs(self.windows, self.usual_start, start, hours, step_hours, self._fits)
        return [self.checked(job, step_hours) for job in jobs]

    def checked(self, job: ApplianceJob, step_hours: float) -> ApplianceJob:
        """The job, or an `InputError` if its windows are too short."""
        if not self._fits(job):
            raise InputError(
                f"{self.name} needs {self.run_hours:.4g} h at {self.power_kw:g} kW, but on "
                f"{job.day} {self._ROOM} {self._room_hours(job):.4g} h in whole steps of "
                f"{step_hours * 60:g}min"
            )
        return job

    def _fits(self, job: ApplianceJob) -> bool:
        return self._room_hours(job) >= self.run_hours - TINY

    def _room_hours(self, job: ApplianceJob) -> float:
        return job.open_hours()

    def draw_kw(
        self,
        job: ApplianceJob,
        at_h: float,
        hours: float,
        drawn_kwh: float,
        ordered_kw: float = math.nan,
    ) -> float:
        """Its mean power over one step: as near the order as its rules allow; by habit if NaN."""
        left_kwh = self.energy_kwh - drawn_kwh
        if left_kwh < TINY:
            return 0.0
        if math.isnan(ordered_kw):
            ordered_kw = self.power_kw * (at_h + hours > job.usual_h + TINY)
        return self._allowed_kw(job, at_h, hours, left_kwh, ordered_kw)

    def _allowed_kw(
        self, job: ApplianceJob, at_h: float, hours: float, left_kwh: float, ordered_kw: float
    ) -> float:
        needed_kwh = left_kwh - self.power_kw * job.open_hours(at_h + hours)
        most_kwh = min(self.power_kw * job.open_hours(at_h, at_h + hours), left_kwh)
        energy_kwh = min(max(ordered_kw * hours, needed_kwh), most_kwh)
        return min(energy_kwh / hours, self.power_kw) if energy_kwh > TINY**2 else 0.0

    def add_to(
        self, problem: Problem, hours: Floats, jobs: Sequence[ApplianceJob], drawn_kwh: float = 0.0
    ) -> Expression:
        """Its mean power in each step of these lengths.

        A job that is due after the last step is done at least as far as its deadline requires.

        Args:
            drawn_kwh: what the first job has drawn already.
        """
        edges_h = np.append(0.0, np.cumsum(hours))
        parts = [
            (number, step, open_h)
            for number, job in enumerate(jobs)
            for span in job.spans
            for step, open_h in _overlaps(edges_h, *span)
        ]
        if not parts:
            return Expression.of(np.zeros(len(hours)))
        numbers, steps, open_h = map(np.array, zip(*parts, strict=True))
        energy = problem.variables(len(parts), upper=open_h * self.power_kw)
        present = np.unique(numbers)
        left_kwh = np.maximum(self.energy_kwh - drawn_kwh * (present == 0), 0.0)
        later_kwh = np.array([jobs[one].open_hours(edges_h[-1]) for one in present]) * self.power_kw
        room_kwh = np.bincount(numbers, open_h)[present] * self.power_kw
        problem.between(
            energy.sum_by(numbers), np.minimum(left_kwh - later_kwh, room_kwh), left_kwh
        )
        return _by_step(energy, steps, len(hours)) / hours


class Interruptible(_Appliance):
    """Runs for `hours` a day in all, in any pieces: a pool pump, or a water heater."""

    kind: Literal["interruptible"] = "interruptible"
    hours: DailyHours
    """How long it runs each day, in all."""

    @property
    def energy_kwh(self) -> float:
        return self.power_kw * self.hours


class ElectricVehicle(_Appliance):
    """A battery that arrives each day at `arrival_soc`, and must leave at `target_soc`.

    It is plugged in during its windows, and never discharges.
    """

    kind: Literal["ev"] = "ev"
    capacity_kwh: Positive
    """The usable size of its battery."""
    efficiency: Efficiency = 0.9
    """The share of the energy drawn that is stored."""
    arrival_soc: Share
    """The share of the capacity that it comes home with."""
    target_soc: Share = 1.0
    """The share that it must leave with."""

    @model_validator(mode="after")
    def _needs_a_charge(self) -> Self:
        if self.target_soc <= self.arrival_soc:
            raise ValueError(f"{self.name}: target_soc must be above arrival_soc")
        return self

    @property
    def energy_kwh(self) -> float:
        return _charge_kwh(
            self.power_kw, self.capacity_kwh, self.efficiency, self.target_soc - self.arrival_soc
        )


class SingleRun(_Appliance):
    """Runs once a day for `hours` without a break, inside one window: a dishwasher."""

    kind: Literal["single-run"] = "single-run"
    hours: DailyHours
    """How long one run takes."""
    _ROOM: ClassVar[str] = "its longest window holds"

    @property
    def energy_kwh(self) -> float:
        return self.power_kw * self.hours

    def _room_hours(self, job: ApplianceJob) -> float:
        return max((closes - opens for opens, closes in job.spans), default=0.0)

    def _can_start(self, job: ApplianceJob, earliest_h: float, latest_h: float = math.inf) -> bool:
        return any(
            max(opens, earliest_h) <= min(closes - self.hours, latest_h) + TINY
            for opens, closes in job.spans
        )

    def _allowed_kw(
        self, job: ApplianceJob, at_h: float, hours: float, left_kwh: float, ordered_kw: float
    ) -> float:
        full_kw = min(self.power_kw, left_kwh / hours)
        started = left_kwh < self.energy_kwh - TINY
        is_due = ordered_kw > full_kw / 2 or not self._can_start(job, at_h + hours)
        return full_kw if started or (is_due and self._can_start(job, at_h, at_h)) else 0.0

    def add_to(
        self, problem: Problem, hours: Floats, jobs: Sequence[ApplianceJob], drawn_kwh: float = 0.0
    ) -> Expression:
        """Its mean power in each step. It starts with a step or a window; a run that has drawn
        anything goes on."""
        edges_h, running_kw = np.append(0.0, np.cumsum(hours)), np.zeros(len(hours))
        if drawn_kwh > TINY:
            for step, run_h in _overlaps(edges_h, 0.0, self.hours - drawn_kwh / self.power_kw):
                running_kw[step] = self.power_kw * run_h / hours[step]
            jobs = jobs[1:]
        starts = [(n, at_h) for n, job in enumerate(jobs) for at_h in self._starts_h(job, edges_h)]
        if not starts:
            return Expression.of(running_kw)
        chosen, numbers = problem.binaries(len(starts)), [number for number, _ in starts]
        due = [not self._can_start(jobs[number], edges_h[-1]) for number in np.unique(numbers)]
        problem.between(chosen.sum_by(numbers), np.array(due, float), 1.0)
        parts = [
            (option, step, run_h)
            for option, (_, at_h) in enumerate(starts)
            for step, run_h in _overlaps(edges_h, at_h, at_h + self.hours)
        ]
        options, steps, run_hours = map(np.array, zip(*parts, strict=True))
        energy = _by_step(chosen[options] * (run_hours * self.power_kw), steps, len(hours))
        return energy / hours + running_kw

    def _starts_h(self, job: ApplianceJob, edges_h: Floats) -> list[float]:
        starts_h: list[float] = []
        for opens, closes in job.spans:
            first_h, last_h = max(opens, 0.0), min(closes - self.hours + TINY, edges_h[-1] - TINY)
            if first_h <= last_h:
                starts_h += [first_h, *edges_h[(edges_h > first_h + TINY) & (edges_h <= last_h)]]
        return starts_h


Appliance = Annotated[Interruptible | SingleRun | ElectricVehicle, Field(discriminator="kind")]


def _named_apart(appliances: tuple[Appliance, ...]) -> tuple[Appliance, ...]:
    names = [one.name for one in appliances]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two appliances are named {twice[0]}")
    return appliances


Appliances = Annotated[tuple[Appliance, ...], Field(max_length=100), AfterValidator(_named_apart)]


@lru_cache(maxsize=1024)
def _charge_kwh(power_kw: float, capacity_kwh: float, efficiency: float, share: float) -> float:
    """What a store draws to gain a share of its capacity. A replay asks at every step."""
    store = EnergyStore(power_kw=power_kw, capacity_kwh=capacity_kwh, efficiency=efficiency)
    return float(power_to_gain(store.physics, share * capacity_kwh, hours=1.0))


def _overlaps(edges_h: Floats, start_h: float, end_h: float) -> list[tuple[int, float]]:
    """Each step that a span reaches into, and for how long."""
    first, stop = np.searchsorted(edges_h, [start_h + TINY, end_h - TINY])
    return [
        (step, min(edges_h[step + 1], end_h) - max(edges_h[step], start_h))
        for step in range(max(first - 1, 0), min(stop, len(edges_h) - 1))
    ]


def _by_step(terms: Expression, steps: Floats, count: int) -> Expression:
    """The sum of the terms of each step; zero for a step that has none."""
    padded = np.arange(len(terms) + count)
    return (terms[padded % len(terms)] * (padded < len(terms))).sum_by(
        np.append(steps, np.arange(count))
    )
