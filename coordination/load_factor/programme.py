"""One day of the community as a mixed-integer programme. Numbers in brackets are the paper's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from coordination.load_factor.habits import Habit
from coordination.load_factor.homes import Household
from dispatch.model.parameters import NonNegative, Parameters, Positive
from dispatch.model.site import Site, SiteState
from dispatch.planners.milp import add_site
from dispatch.planners.outlook import BUY, Ending, Outlook
from dispatch.solver.problem import Expression, Problem, SolveError
from feeders.arrays import Floats
from feeders.errors import InputError

# The square of a deviation is drawn through these multiples of the mean load, and straight beyond.
_CORNERS = np.array([0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1, 1.5, 2, 3, 5])
_BREACH_PER_KWH = 1000.0


class ApplianceWeights(Parameters):
    """What the objective adds to the community's bill, in dollars.

    Attributes:
        load_factor: for each hour, by the square of the appliances' distance in kW from their mean.
        consumption: times the cost of the appliances' energy at the buying price.
        heavy: for each hour in which a heavy appliance runs.
        imports: for each kWh bought.
        peak_import: for each kW of the day's highest import. It is not the paper's, and by default
            only keeps the batteries from charging at once where that saves nothing.
    """

    load_factor: NonNegative = 0.1
    consumption: NonNegative = 0.0
    heavy: NonNegative = 0.0
    imports: NonNegative = 0.0
    peak_import: NonNegative = 0.001


PAPER_WEIGHTS = ApplianceWeights(consumption=1, heavy=10, imports=100, load_factor=100)


class Search(Parameters):
    """Each day's solve stops within `gap` of the optimum, or after `seconds`."""

    gap: NonNegative = 0.01
    seconds: Positive = 60.0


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
    """

    times: pd.DatetimeIndex
    meter: Site
    outlook: Outlook
    habit_kw: Sequence[Floats]
    energy_kwh: Floats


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
    breach += 2 * total_kw * weights.load_factor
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
    if move and weights.load_factor:
        mean_kw = sum(habit_kw.sum() for habit_kw in day.habit_kw) / len(hours)
        problem.minimise(_squared_distance(problem, demand, mean_kw) * weights.load_factor)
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


def _squared_distance(problem: Problem, power_kw: Expression, mean_kw: float) -> Expression:
    """(39) to (42). A day's energy is fixed, so the mean is a number."""
    corners_kw = _CORNERS * mean_kw
    distance, squared = problem.variables(len(power_kw)), problem.variables(len(power_kw))
    problem.at_least(distance, power_kw - mean_kw)
    problem.at_least(distance, mean_kw - power_kw)
    for left, right in pairwise(corners_kw):
        problem.at_least(squared, distance * (left + right) - left * right)
    return squared
