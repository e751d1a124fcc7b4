"""One day of the load-factor paper's community, with its weights, on our synthetic habits."""

import time

import pandas as pd

from pipelines.scenario.loading import load_scenario
from pipelines.studies.appliances.report import FLATTENED, HABIT, scores
from pipelines.studies.appliances.run import ingest, schedule
from pipelines.studies.appliances.settings import AppliancesScenario
from pipelines.terminal import show_table


def cases(**changes: object) -> tuple[pd.DataFrame, float]:
    """The three cases of one day, and the seconds that they took together."""
    started = time.perf_counter()
    scenario = load_scenario("appliances", {"days": 1, "search.gap": 0.02, **changes})
    assert isinstance(scenario, AppliancesScenario)
    return scores(schedule(scenario, ingest(scenario), None)), time.perf_counter() - started


def measure() -> dict[str, float]:
    table, seconds = cases(weights="paper")
    title = f"Appliances with the paper's weights, on synthetic habits: {seconds:.1f} s"
    show_table(table.reset_index(), title, dict.fromkeys(table, ".2f"))
    others = {weight: cases(weights={"load_factor": weight})[0] for weight in (0.01, 0.1, 1.0)}
    traded = pd.DataFrame({weight: one.loc[FLATTENED] for weight, one in others.items()}).T
    title = "The bill plus the load-factor term, by its weight"
    show_table(traded.rename_axis("weight").reset_index(), title, dict.fromkeys(table, ".2f"))
    flattened, habit = table.loc[FLATTENED].to_dict(), table.loc[HABIT].to_dict()
    return {
        "load_factor": flattened["load_factor"],
        "bill": flattened["bill"],
        "habitual_bill": habit["bill"],
        "consumption_cost": flattened["consumption_cost"],
        "habitual_consumption_cost": habit["consumption_cost"],
        "load_factor_seconds": seconds,
    }
