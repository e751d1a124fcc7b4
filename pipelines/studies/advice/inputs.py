"""The plans to compare, and the home's data for each over one common period."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from dispatch.model.site import Site
from dispatch.model.tariffs import PriceSeries, Tariff
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.simulator import Simulator
from feeders.clock import format_duration
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import state_of_nmi
from forecasting.place import Place
from pipelines.scenario.billed_series import billed_conditions
from pipelines.studies.advice.examples import FIXED_EXAMPLES, PRICES_AS_GIVEN, WHOLESALE_EXAMPLE
from pipelines.studies.advice.settings import AdviceScenario, PlanChoice

DAY, YEAR = pd.Timedelta(days=1), pd.Timedelta(days=365)
_SHORTEST_STEP, _LONGEST_STEP = pd.Timedelta(minutes=5), pd.Timedelta(hours=1)
_USUAL_EXPORT_LIMIT_KW = 5.0


@dataclass(frozen=True)
class AdviceInputs:
    """`tariffs` and `conditions` are by the name of the plan.

    Attributes:
        examples: the names of the plans that are made up.
        is_cut_by_prices: the meter's data would have given a longer period than the prices do.
    """

    dataset: Dataset
    tariffs: dict[str, Tariff]
    conditions: dict[str, Conditions]
    examples: list[str]
    start: pd.Timestamp
    end: pd.Timestamp
    export_limit_kw: float
    is_cut_by_prices: bool


def ingest(scenario: AdviceScenario) -> AdviceInputs:
    """Read the data, choose the plans and the period, and refuse whatever a replay would."""
    dataset = scenario.data.load()
    if not any(scenario.batteries.sizes_kwh):
        raise InputError("give a battery size above zero; no battery is always compared too")
    examples = _examples(scenario, dataset)
    tariffs = _by_name([*scenario.plans, *examples])
    meter = scenario.household.conditions(dataset, None, with_price=False)
    if meter.step > _LONGEST_STEP:
        raise InputError(
            f"the meter's readings are {format_duration(meter.step)} apart, and a battery cannot "
            "be judged on more than 1h; ask the retailer or the network for interval data"
        )
    conditions = {
        name: _conditions(scenario, dataset, tariff, meter.step) for name, tariff in tariffs.items()
    }
    for name, tariff in tariffs.items():
        Simulator(Site(tariff=tariff), conditions[name])
    start, end = _period(scenario, list(conditions.values()))
    own_start, own_end = _period(scenario, [meter])
    surplus_kw = float((meter.values["pv_kw"] - meter.values["load_kw"]).max())
    limit_kw = scenario.export_limit_kw
    return AdviceInputs(
        dataset,
        tariffs,
        conditions,
        [example.title for example in examples],
        start,
        end,
        max(_USUAL_EXPORT_LIMIT_KW, surplus_kw) if limit_kw is None else limit_kw,
        end - start < own_end - own_start - DAY,
    )


def _examples(scenario: AdviceScenario, dataset: Dataset) -> list[PlanChoice]:
    examples = [] if scenario.plans else list(FIXED_EXAMPLES)
    if not any(plan.tariff.price_series for plan in scenario.plans):
        retail = PriceSeries()
        if retail.buy in dataset and retail.sell in dataset:
            examples.append(PRICES_AS_GIVEN)
        elif "price" in dataset:
            examples.append(WHOLESALE_EXAMPLE)
    return examples


def _by_name(plans: list[PlanChoice]) -> dict[str, Tariff]:
    """Plans of one name are numbered."""
    seen, tariffs = Counter[str](), {}
    for plan in plans:
        seen[plan.title] += 1
        number = f" ({seen[plan.title]})" if seen[plan.title] > 1 else ""
        tariffs[plan.title + number] = plan.tariff
    return tariffs


def _conditions(
    scenario: AdviceScenario, dataset: Dataset, tariff: Tariff, meter_step: pd.Timedelta
) -> Conditions:
    """At the data's own step, or at the five minutes that bills go by if that is shorter."""
    household = scenario.household
    if not (household.timezone or dataset.region or tariff.terms.timezone):
        options = scenario.data.options
        region = options.region or next(filter(None, map(state_of_nmi, dataset.sites)), None)
        timezone = Place.of_region(region).timezone
        if not timezone and (options.timezone or "").startswith("Australia/"):
            timezone = options.timezone  # files on a wall clock are on the home's
        household = household.model_copy(update={"timezone": timezone})
    steps = [meter_step, _SHORTEST_STEP]
    if tariff.price_series and tariff.price_series in dataset:
        steps.append(dataset.step(tariff.price_series))
    return billed_conditions(household, tariff, dataset, max(steps))


def _period(scenario: AdviceScenario, each: list[Conditions]) -> tuple[pd.Timestamp, pd.Timestamp]:
    coarsest = max(each, key=lambda conditions: conditions.step)
    start, end = scenario.period
    end = end or min(conditions.end for conditions in each).floor(coarsest.step)
    first = max(conditions.index[0] for conditions in each).ceil(coarsest.step)
    start = start or max(first, end - YEAR)
    for conditions in each:
        span = conditions.span(start, end)
        if (read := (~conditions.missing[span]).sum() * conditions.step) < DAY:
            raise InputError(
                f"the data has readings for {read / pd.Timedelta(hours=1):g} hours, and advice "
                "needs a day at the least; a year is best"
            )
    return start, end
