"""The load-factor paper's community on our synthetic habits: under its own sun, and under a real
one that is forecast."""

import time
from dataclasses import replace

import pandas as pd

from benchmarks._homes import ausgrid
from coordination.load_factor.scheduling import schedule_appliances
from feeders.clock import parse_time
from forecasting.history import History
from pipelines.scenario.loading import load_scenario
from pipelines.studies.appliances.report import FLATTENED, HABIT, scores
from pipelines.studies.appliances.run import forecast, ingest, schedule
from pipelines.studies.appliances.settings import AppliancesScenario
from pipelines.terminal import show_table

FIRST_DAY, DAYS = "2013-01-14", 7


def community(**changes: object) -> AppliancesScenario:
    """By default, one day under the paper's sun."""
    papers = {"days": 1, "search.gap": 0.02, "pv.series": None, "pv.scale": 1}
    scenario = load_scenario("appliances", papers | changes)
    assert isinstance(scenario, AppliancesScenario)
    return scenario


def under_real_sun() -> pd.DataFrame:
    """The default weights, with the Ausgrid roofs together scaled to the paper's plant."""
    scenario = community(start=FIRST_DAY, days=DAYS)
    inputs, homes = ingest(scenario), ausgrid()
    sun_kw = homes.pv_kw.sum(axis=1, skipna=False)
    sun_kw *= scenario.pv.peak_kw / sun_kw[: parse_time(FIRST_DAY)].max()
    inputs = replace(
        inputs,
        actual=inputs.actual.assign(pv_kw=sun_kw.resample("1h").mean()),
        histories={"pv_kw": History(sun_kw, "pv", place=homes.place)},
    )
    table = scores(schedule(scenario, inputs, forecast(scenario, inputs)))
    bound = schedule_appliances(
        inputs.homes, scenario.tariff, inputs.actual, search=scenario.search
    )
    return pd.concat([table, scores({"with the term and foresight": bound})])


def _shown(table: pd.DataFrame, title: str) -> dict[str, dict[str, float]]:
    show_table(table.reset_index(), title, dict.fromkeys(table, ".2f"))
    return dict(table.to_dict("index"))


def measure() -> dict[str, float]:
    started, paper, default = time.perf_counter(), community(weights="paper"), community()
    table = scores(schedule(paper, ingest(paper), None))
    seconds = time.perf_counter() - started
    papers = _shown(table, f"The paper's weights and sun, on synthetic habits: {seconds:.1f} s")
    ours = _shown(scores(schedule(default, ingest(default), None)), "The default weights")
    real = _shown(under_real_sun(), f"The default weights, on forecasts of {DAYS} real days of PV")
    return {
        "load_factor": papers[FLATTENED]["load_factor"],
        "bill": papers[FLATTENED]["bill"],
        "habitual_bill": papers[HABIT]["bill"],
        "consumption_cost": papers[FLATTENED]["consumption_cost"],
        "habitual_consumption_cost": papers[HABIT]["consumption_cost"],
        "load_factor_seconds": seconds,
        "peak_import_kw": ours[FLATTENED]["peak_import_kw"],
        "peak_import_kw_on_forecasts": real[FLATTENED]["peak_import_kw"],
        "habitual_peak_import_kw_on_forecasts": real[HABIT]["peak_import_kw"],
    }
