"""The stages of the `energy-hub` study."""

import time
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from dispatch.applications.energy_hub.hjb import check_hub
from dispatch.applications.energy_hub.policies import BalanceMode, HubControl
from dispatch.model.site import Site, SiteState
from dispatch.model.tariffs import Wholesale
from dispatch.planners.outlook import BUY
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.policy import Policy
from dispatch.simulation.replaying import replay
from dispatch.simulation.results import Result
from dispatch.simulation.simulator import Simulator
from feeders.clock import parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.perturbation.generators import BlendedError
from pipelines.reports.builder import Report
from pipelines.reports.inputs import add_notes
from pipelines.scenario.sites import SYNTHETIC_HEAT
from pipelines.scenario.study import Stage, Study
from pipelines.studies.energy_hub.report import DayResults, add_hub, add_laundry
from pipelines.studies.energy_hub.settings import HubScenario

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class HubDay:
    """The conditions of one day and the day before it."""

    conditions: Conditions

    @property
    def start(self) -> pd.Timestamp:
        return self.conditions.end - _DAY

    def with_load(self, extra_kw: np.ndarray) -> "HubDay":
        histories = self.conditions.histories
        load = replace(histories["load_kw"], target=histories["load_kw"].target + extra_kw)
        return HubDay(self.conditions.with_histories({**histories, "load_kw": load}))

    def control(self, scenario: HubScenario) -> HubControl:
        """The HJB policy with this day as its forecast."""
        models = {name: BlendedError(one, 0.0) for name, one in self.conditions.histories.items()}
        return HubControl(models, _DAY, _DAY, scenario.mesh, scenario.fine_for, scenario.long_step)

    def run(self, site: Site, policy: Policy, state: SiteState | None = None) -> Result:
        return replay(site, self.conditions, policy, self.start, state=state)

    def net_cost(self, result: Result, state: SiteState) -> float:
        """The cost (10): bill and wear, less the energy gained at the day's last price."""
        count = len(self.conditions.index)
        last_step = Simulator(result.site, self.conditions).actual(count - 1, count)
        gained_kwh = sum(result.final_state[:2]) - sum(state[:2])
        return float(result.cost - gained_kwh * last_step.table[0, BUY])


def ingest(scenario: HubScenario) -> tuple[Dataset, dict[str, HubDay]]:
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
        days[name] = HubDay(Conditions(**series, place=whole.place))
    return dataset, days


def control(scenario: HubScenario, days: dict[str, HubDay]) -> dict[str, DayResults]:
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


def _from_other_charges(scenario: HubScenario, day: HubDay, solved: HubControl) -> pd.DataFrame:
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


def shift_laundry(scenario: HubScenario, day: HubDay) -> dict[str, float]:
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
