"""One day of the community as a mixed-integer programme. Numbers in brackets are the paper's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import model_validator

from coordination.load_factor.habits import Habit
from coordination.load_factor.homes import Household
from dispatch.model.parameters import NonNegative, Parameters, Positive
from dispatch.model.site import Site, SiteState
from dispatch.planners.milp import add_site
from dispatch.planners.outlook import BUY, Ending, Outlook
from dispatch.solver.problem import Expression, Problem, SolveError
from feeders.arrays import Floats
from feeders.errors import InputError

# The square of a power is drawn through these multiples of the mean load, and straight beyond.
_CORNERS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2, 3, 5])
_BREACH_PER_KWH = 1000.0
DULL_LEVEL, _DULL_CHANCE = 0.1, 0.3  # Swanson's rule lets that quantile stand for 30% of the days


class ApplianceWeights(Parameters):
    """What the objective adds to the community's bill, in dollars."""

    meter: NonNegative = 0.1
    """For each hour, by the square of the kW that the meter imports, over the number of homes. It
    flattens what the grid sees. It is 0 where `load_factor` is given without it."""
    load_factor: NonNegative = 0.0
    """The paper's term: for each hour, by the square of the appliances' distance in kW from their
    mean. It leaves out PV and batteries, so it can raise the meter's peak."""
    consumption: NonNegative = 0.0
    """Times the cost of the appliances' energy at the buying price."""
    heavy: NonNegative = 0.0
    """For each hour in which a heavy appliance runs."""
    imports: NonNegative = 0.0
    """For each kWh bought."""
    peak_import: NonNegative = 0.001
    """For each kW of the day's highest import. By default it only keeps the batteries from charging
    at once where that saves nothing."""

    @model_validator(mode="before")
    @classmethod
    def _one_term_unless_both_are_named(cls, given: object) -> object:
        if isinstance(given, dict) and "load_factor" in given:
            return {"meter": 0.0, **given}
        return given

    def without_flattening(self) -> ApplianceWeights:
        return self.model_copy(update={"meter": 0.0, "load_factor": 0.0})


PAPER_WEIGHTS = ApplianceWeights(consumption=1, heavy=10, imports=100, load_factor=100)


class Search(Parameters):
    """When each day's solve stops."""

    gap: NonNegative = 0.01
    """Within this share of the optimum."""
    seconds: Positive = 60.0
    """Or after this long, with a warning."""


class DayPlan(NamedTuple):
    """Hours run along the last axis.

    Attributes:
        appliance_kw: for each home, one row an appliance.
        battery_kw, energy_kwh: one row a home.
        pv_kw: the output after curtailment.
        gap: how far the objective may be above the optimum, if time ran out; otherwise zero.
    """

    appliance_kw: list[Floats]
    battery_kw: Floats
    energy_kwh: Floats
    pv_kw: Floats
    gap: float


@dataclass(frozen=True)
class DayInputs:
    """What is known when a day is planned.

    Attributes:
        times: its hours, on the wall clock.
        meter: the community's connection and tariff.
        habit_kw: for each home, one row an appliance.
        energy_kwh: each home's battery at the start.
        dull_pv_kw: the PV at the quantile `DULL_LEVEL` of its forecast, if that is known.
    """

    times: pd.DatetimeIndex
    meter: Site
    outlook: Outlook
    habit_kw: Sequence[Floats]
    energy_kwh: Floats
    dull_pv_kw: Floats | None = None


def plan_day(
    homes: Sequence[Household],
    day: DayInputs,
    weights: ApplianceWeights,
    search: Search,
    move: bool = True,
) -> DayPlan:
    """The best schedule. Without `move`, it is that of the batteries alone."""
    problem, hours = Problem(), day.outlook.hours
    nothing = Expression.of(np.zeros(len(hours)))
    # The limits that a day may be unable to keep outweigh every term of the objective.
    total_kw = sum(habit.appliance.power_kw for home in homes for habit in home.habits)
    breach = _BREACH_PER_KWH + 10 * (
        weights.heavy + weights.imports + weights.consumption + weights.peak_import
    )
    breach += 2 * total_kw * (weights.load_factor + weights.meter)
    powers, batteries, stored = [], [], []
    for home, habit_kw, start_kwh in zip(homes, day.habit_kw, day.energy_kwh, strict=True):
        own = [Expression.of(row) for row in habit_kw]
        if move and home.habits:
            own = [_add_appliance(problem, habit, day.times, weights) for habit in home.habits]
            excess = problem.variables(len(hours))
            problem.at_most(sum(own, -excess), habit_kw.sum(axis=0).max())  # (18)
            problem.minimise(excess * breach)
        powers.append(own)
        battery = home.add_battery(problem, hours, start_kwh)
        batteries.append(battery.power_kw if battery else nothing)
        stored.append(battery.energy_kwh if battery else nothing)
        if battery and home.battery:
            short = problem.variables(1)
            target_kwh = home.final_soc * home.battery.capacity_kwh
            problem.at_least(battery.energy_kwh[-1] + short, target_kwh)  # (30)
            problem.minimise(short * breach)

    demand = problem.variables(len(hours))
    problem.equal(demand, sum((one for own in powers for one in own), nothing))  # (23)
    stores = [home.battery.physics for home in homes if home.battery]
    most_kw = total_kw + sum(max(one.charge_kw, one.discharge_kw) for one in stores)
    flexible = sum(batteries, demand)
    meter = add_site(problem, day.meter, day.outlook, SiteState(), Ending(), flexible, most_kw)
    bought, peak = problem.variables(len(hours)), problem.variables(1)
    problem.at_least(bought, meter.grid_kw)
    problem.at_most(bought, peak)
    problem.minimise(peak * weights.peak_import)
    problem.minimise(bought * weights.imports)
    problem.minimise(demand * (day.outlook.table[:, BUY] * weights.consumption))
    mean_kw = sum(habit_kw.sum() for habit_kw in day.habit_kw) / len(hours)
    if move and weights.meter:
        squared = _squared(problem, bought, mean_kw)
        if day.dull_pv_kw is not None:  # work that is piled under the sun peaks when that fails
            dull = _squared(problem, flexible - day.dull_pv_kw, mean_kw)
            squared = squared * (1 - _DULL_CHANCE) + dull * _DULL_CHANCE
        problem.minimise(squared * (weights.meter / len(homes)))
    if move and weights.load_factor:
        distance = problem.variables(len(hours))  # (39) to (42); a day's mean is fixed
        problem.at_least(distance, demand - mean_kw)
        problem.at_least(distance, mean_kw - demand)
        problem.minimise(_squared(problem, distance, mean_kw) * weights.load_factor)
    try:
        best = problem.solve(search.seconds, search.gap)
    except SolveError as error:
        raise InputError(
            f"no schedule was found for {day.times[0]:%Y-%m-%d} ({error}); raise search.seconds"
        ) from None

    def rows(expressions: Sequence[Expression]) -> Floats:
        return np.reshape([best[one] for one in expressions], (-1, len(hours))).round(9) + 0.0

    gap = 0.0 if best.optimal else best.gap
    return DayPlan(list(map(rows, powers)), rows(batteries), rows(stored), best[meter.pv_kw], gap)


def _add_appliance(
    problem: Problem, habit: Habit, times: pd.DatetimeIndex, weights: ApplianceWeights
) -> Expression:
    """(3) to (17). Tying the time of use to a binary directly needs no big M."""
    appliance, job = habit.appliance, habit.job(times)
    power = appliance.add_to(problem, np.ones(len(times)), [job] if job else [])
    if not job:
        return power
    counted = weights.heavy * habit.heavy
    # A single run spans the same number of hours wherever it starts.
    if appliance.kind != "single-run" and (habit.least_minutes or counted):
        allowed = np.array([job.open_hours(hour, hour + 1) > 0 for hour in range(len(times))])
        on = problem.binaries(int(allowed.sum()))
        problem.at_most(power[allowed], on * min(appliance.power_kw, appliance.energy_kwh))
        problem.at_least(power[allowed], on * (appliance.power_kw * habit.least_minutes / 60))
        problem.at_least(on.sum(), habit.hours_used)  # (6) is implied, but it shortens the search
        problem.minimise(on * counted)
    return power


def _squared(problem: Problem, power_kw: Expression, mean_kw: float) -> Expression:
    """The square of a power where it is positive, in pieces that suit a load of `mean_kw`."""
    squared = problem.variables(len(power_kw))
    for left, right in pairwise(_CORNERS * mean_kw):
        problem.at_least(squared, power_kw * (left + right) - left * right)
    return squared
