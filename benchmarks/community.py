"""Two-stage coordination on real forecasts of the 53 Ausgrid homes, and ADMM's gap to the optimum.

The settings are those of the bundled scenario, followed at the data's own step of 30 minutes.
"""

from dataclasses import replace
from typing import Any

import pandas as pd

from benchmarks._homes import ausgrid, community_day
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.operation import Operation
from coordination.community.recommitting import Recommitter
from coordination.community.trade_offs import actual_figures, optimality_gaps
from coordination.homes import Homes
from coordination.predictions import Predictor
from feeders.clock import parse_time
from pipelines.scenario.loading import load_scenario
from pipelines.studies.community.run import compare_controls
from pipelines.studies.community.settings import CommunityScenario
from pipelines.terminal import show_table

DATES = ("2012-07-16", "2012-10-15", "2013-01-14", "2013-04-15")


def run() -> dict[str, Any]:
    homes = ausgrid()
    table = pd.concat({date: fortnight(homes, date) for date in DATES}, names=["from", "method"])
    means = table.groupby("method", sort=False).mean()
    show_table(means.reset_index(), "The mean day of four fortnights, settled on what happened")
    flows = table["squared_flow_kw2h"].unstack()
    ratios = flows[["paper", "coordinated"]].div(flows["no-correction"], axis=0)
    ratios["carried over"] = flows["carried over"] / flows["no-correction"]
    show_table(
        ratios.reset_index(), "Squared flow over no correction's", dict.fromkeys(ratios, ".3f")
    )
    gaps = pd.concat(
        optimality_gaps(community_day(homes, date, 100, billing=billing))
        .assign(weight=["1", "balanced"])
        .eval("bills_gap = bills / central_bills - 1")
        for date in DATES
        for billing in ("S1", "S2", "S3")
    )
    worst = gaps.groupby("weight")[["rounds", "gap", "bills_gap"]].max()
    formats = {"gap": "z.3%", "bills_gap": "z.1%"}
    show_table(worst.reset_index(), "ADMM's worst of 12 days, for 100 homes", formats)
    return {
        "deviation_kwh": means["deviation_kwh"].to_dict(),
        "squared_flow_ratio": ratios["coordinated"].to_dict(),
        "gap": worst["gap"].to_dict(),
        "most_rounds": int(worst["rounds"].max()),
        "largest_rise_at_alpha_0": max(_rise_if_unwilling(homes, date) for date in DATES),
    }


def fortnight(homes: Homes, first: str) -> pd.DataFrame:
    """The mean day of each method."""
    scenario = load_scenario("community", {"timezone": homes.place.timezone})
    assert isinstance(scenario, CommunityScenario)
    community, predictor = scenario.community(homes.names), Predictor(homes, scenario.forecast)
    dates = pd.date_range(parse_time(first), periods=14)
    operation = Operation(community, homes, {date: predictor.predict(date) for date in dates})
    no_reserve = replace(community, reserve=community.reserve.model_copy(update={"coverage": 0}))
    recommitted = operation.run("coordinated", "coordinated", Recommitter(community, "6h"))
    runs = {
        "idle": operation.run("uncontrolled", "no-correction"),
        "uncoordinated": operation.run("uncoordinated", "individual"),
        "no reserve or correction": replace(operation, community=no_reserve).run(
            "coordinated", "no-correction"
        ),
        **compare_controls(scenario, operation),
        "carried over": replace(operation, carry_over=True).run("coordinated", "coordinated"),
        "recommitted every 6h": recommitted,
        "perfect foresight": operation.with_perfect_foresight().run("coordinated", "coordinated"),
    }
    table = pd.DataFrame({name: actual_figures(days) for name, days in runs.items()}).T
    table["latest_deviation_kwh"] = [
        sum(day.tracking.latest_deviation_kwh for day in days) / len(days) for days in runs.values()
    ]
    return table.drop(columns="deviation_percent")


def _rise_if_unwilling(homes: Homes, date: str) -> float:
    tomorrow = community_day(homes, date, 100, willingness=0.0)
    rises = plan_day_ahead(tomorrow).bills - plan_day_ahead(tomorrow, "uncoordinated").bills
    return float(rises.max())
