"""The energy hub: optimal control of a battery and a heat store, beside balance mode."""

import time
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dispatch.conditions import Conditions
from dispatch.hub.hjb import Mesh, check_hub
from dispatch.hub.policies import BalanceMode, HubControl
from dispatch.outlook import BUY
from dispatch.parameters import Positive, Share
from dispatch.policies.protocol import Policy
from dispatch.replaying import replay
from dispatch.results import Result
from dispatch.site import Site, SiteState
from dispatch.tariffs import Clock, Wholesale, Window
from dispatch.timeline import Timeline
from feeders.clock import parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.errors import BlendedError
from pipelines.reports.builder import Report
from pipelines.reports.energy_hub import DayResults, add_hub, add_laundry
from pipelines.reports.inputs import add_notes
from pipelines.sites import SYNTHETIC_HEAT, Household
from pipelines.sources import Source
from pipelines.study import Instant, Scenario, Section, Span, Stage, Study

_DAY = pd.Timedelta(days=1)


class Laundry(Section):
    """A wash that is added to the first day's load at `actual`, but forecast at `expected`."""

    energy_kwh: Positive = 1.6
    expected: Clock = "12:00"
    actual: Clock = "18:00"

    def power_kw(self, conditions: Conditions, start: str) -> np.ndarray:
        """Two hours of even power, every day."""
        end = f"{(int(start[:-3]) + 2) % 24}{start[-3:]}"
        local = conditions.local(0, len(conditions.index))
        return Window(start=start, end=end).cover(local, conditions.step) * self.energy_kwh / 2


class HubScenario(Scenario):
    """Each of `days` is solved on its own, with the actual series as the forecast.

    Attributes:
        days: a name and a start for each; the data must hold the day before too. Without any, the
            last whole day.
        fine_for, long_step: the solver's steps lengthen after this long.
        starting_socs: charges to start both stores at, in every pairing, on the first day.
    """

    kind: Literal["energy-hub"] = "energy-hub"
    data: Source = Source()
    step: Span | None = None
    days: dict[str, Instant] = Field(default_factory=dict, max_length=31)
    household: Household = Household()
    site: Site
    mesh: Mesh = Mesh()
    fine_for: Span | None = None
    long_step: Span = pd.Timedelta(minutes=10)
    laundry: Laundry | None = Laundry()
    starting_socs: tuple[Share, ...] = Field((0.2, 0.6, 1.0), max_length=11)


@dataclass(frozen=True)
class Day:
    """The conditions of one day and the day before it."""

    conditions: Conditions

    @property
    def start(self) -> pd.Timestamp:
        return self.conditions.end - _DAY

    def with_load(self, extra_kw: np.ndarray) -> "Day":
        histories = self.conditions.histories
        load = replace(histories["load_kw"], target=histories["load_kw"].target + extra_kw)
        return Day(Conditions(**{**histories, "load_kw": load}, curtailed=None, place=None))

    def control(self, scenario: HubScenario) -> HubControl:
        """The HJB policy with this day as its forecast."""
        models = {name: BlendedError(one, 0.0) for name, one in self.conditions.histories.items()}
        return HubControl(models, _DAY, _DAY, scenario.mesh, scenario.fine_for, scenario.long_step)

    def run(self, site: Site, policy: Policy, state: SiteState | None = None) -> Result:
        return replay(site, self.conditions, policy, self.start, state=state)

    def net_cost(self, result: Result, state: SiteState) -> float:
        """The cost (10): bill and wear, less the energy gained at the day's last price."""
        count = len(self.conditions.index)
        last_step = Timeline(result.site, self.conditions).actual(count - 1, count)
        gained_kwh = sum(result.final_state[:2]) - sum(state[:2])
        return float(result.cost - gained_kwh * last_step.table[0, BUY])


def ingest(scenario: HubScenario) -> tuple[Dataset, dict[str, Day]]:
    dataset, household = scenario.data.load(), scenario.household
    if not (household.heat or household.has_synthetic_heat):
        raise InputError(
            "household: give the demand for heat, as heat or synthetic_heat_kwh_per_day"
        )
    whole = household.conditions(
        dataset, scenario.step, isinstance(scenario.site.tariff, Wholesale)
    )
    check_hub(scenario.site, _DAY // whole.step, scenario.mesh)
    starts = scenario.days or {"last day": whole.end.floor("D") - _DAY}
    days = {}
    for name, start in starts.items():
        first = parse_time(start) - _DAY
        try:
            times = whole.index[whole.span(first, first + 2 * _DAY)]
        except InputError as error:
            advice = "; name other days, or take the last with --set 'days={}'"
            raise InputError(
                f"days.{name} needs that day and the one before: {error}"
                f"{advice if scenario.days else ''}"
            ) from None
        series = {key: one.target.reindex(times) for key, one in whole.histories.items()}
        days[name] = Day(Conditions(**series, place=whole.place))
    return dataset, days


def control(scenario: HubScenario, days: dict[str, Day]) -> dict[str, DayResults]:
    site, state = scenario.site, scenario.site.initial_state
    compared: dict[str, DayResults] = {}
    for name, day in days.items():
        policy, started = day.control(scenario), time.perf_counter()
        optimal = day.run(site, policy)
        seconds, balance = time.perf_counter() - started, day.run(site, BalanceMode())
        costs = day.net_cost(optimal, state), day.net_cost(balance, state)
        starts = pd.DataFrame() if compared else _from_other_charges(scenario, day, policy)
        compared[name] = DayResults(optimal, balance, *costs, seconds, starts)
    return compared


def _from_other_charges(scenario: HubScenario, day: Day, solved: HubControl) -> pd.DataFrame:
    """The saving from each start. The one solution serves them all."""
    site, physics, rows = scenario.site, scenario.site.physics, []
    for battery_soc, heat_soc in product(sorted(set(scenario.starting_socs)), repeat=2):
        state = SiteState(
            battery_soc * physics.battery.capacity_kwh, heat_soc * physics.heat_store.capacity_kwh
        )
        optimal, balance = (
            day.net_cost(day.run(site, policy, state), state) for policy in (solved, BalanceMode())
        )
        rows.append({"battery_soc": battery_soc, "heat_soc": heat_soc, "saving": balance - optimal})
    return pd.DataFrame(rows)


def shift_laundry(scenario: HubScenario, day: Day) -> dict[str, float]:
    """The cost of the day with its wash: in balance mode, and on a right and a wrong forecast."""
    if (laundry := scenario.laundry) is None:
        return {}
    actual, expected = (
        day.with_load(laundry.power_kw(day.conditions, start))
        for start in (laundry.actual, laundry.expected)
    )
    policies: dict[str, Policy] = {
        "balance mode": BalanceMode(),
        "right forecast": actual.control(scenario),
        "wrong forecast": expected.control(scenario),
    }
    site = scenario.site
    return {
        name: actual.net_cost(actual.run(site, policy), site.initial_state)
        for name, policy in policies.items()
    }


def report(
    scenario: HubScenario, dataset: Dataset, days: dict[str, DayResults], laundry: dict[str, float]
) -> Report:
    page = Report(
        scenario.title or "Energy hub: a battery and a heat store",
        f"Optimal control on a mesh of {scenario.mesh.charges} charge levels and "
        f"{scenario.mesh.controls} controls a store, beside balance mode.",
        dataset.synthetic,
    )
    home = scenario.household
    if home.has_synthetic_heat:
        page.warning(SYNTHETIC_HEAT)
    if not dataset.synthetic and (home.load_scale, home.pv_scale) != (1, 1):
        page.warning(
            f"The data's load is multiplied by {home.load_scale:g} and its PV by "
            f"{home.pv_scale:g}, as household.load_scale and pv_scale ask."
        )
    add_hub(page, days)
    if wash := scenario.laundry:
        story = f"A {wash.energy_kwh:g} kWh wash runs at {wash.actual}"
        add_laundry(
            page, laundry, f"{story}, and the wrong forecast expects it at {wash.expected}."
        )
    add_notes(page, dataset.notes)
    return page


def run(scenario: HubScenario, stage: Stage) -> Report:
    dataset, days = stage(ingest, scenario)
    compared = stage(control, scenario, days)
    laundry = stage(shift_laundry, scenario, next(iter(days.values())))
    return stage(report, scenario, dataset, compared, laundry)


STUDY = Study(HubScenario, run, check=ingest)
