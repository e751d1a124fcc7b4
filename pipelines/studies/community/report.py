"""Report sections for two-stage coordination. Tables hold the means for a day."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from coordination.community.day_ahead import DayAheadPlan
from coordination.community.operation import SettledDay
from coordination.community.trade_offs import actual_figures
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

Runs = Mapping[str, Sequence[SettledDay]]
"""Settled days, by the name of a planner or of a control."""

_DAYS_DRAWN = 3
_SETTLED = ("squared_flow_kw2h", "peak_kw", "bills")


def add_planners(report: Report, runs: Runs) -> None:
    """The coordinated plan beside its references, as planned and as it turned out."""
    actual = pd.DataFrame({name: actual_figures(days) for name, days in runs.items()}).T
    planned = pd.DataFrame(
        {
            name: pd.DataFrame(_planned(day.plan) for day in days).mean()
            for name, days in runs.items()
        }
    ).T
    table = planned.join(actual[list(_SETTLED)].add_prefix("actual_"))
    report.summary["day_ahead"] = table.to_dict("index")
    agreed, alone, idle = (
        actual.loc[name] for name in ("coordinated", "uncoordinated", "uncontrolled")
    )
    community = runs["coordinated"][0].plan.tomorrow.community
    report.headline(
        "Actual daily peak",
        f"{agreed['peak_kw']:,.1f} kW",
        f"{alone['peak_kw']:,.1f} kW uncoordinated, {idle['peak_kw']:,.1f} kW with idle batteries",
    )
    report.headline(
        "Rise in the actual bill",
        dollars((agreed["bills"] - alone["bills"]) / len(community.homes)),
        "over uncoordinated, for the mean home, a day",
    )
    report.section(
        "Planners",
        "Uncontrolled batteries stand idle, and uncoordinated homes each follow their own cheapest "
        "plan. The other plans are followed under coordinated control. Perfect foresight is the "
        "coordinated plan made on what happened, so it sees the future.",
    )
    caption = (
        "The columns named actual are settled on what happened, and the others are as planned. "
        "Cost is the bills plus the weighted squared flow. The central planner commands every "
        "home, whatever its willingness."
    )
    if community.billing == "S1":
        caption += " Without curtailment it finds only a local optimum, which the homes may beat."
    shown = table[[*table.filter(like="actual_"), *planned]].rename_axis("planner")
    report.table("day_ahead", "Plans, and what came of them", shown.reset_index(), caption)
    flows = {
        name: pd.concat(day.plan.total_kw for day in days[:_DAYS_DRAWN])
        for name, days in runs.items()
    }
    report.figure(
        "Planned flow at the point of common coupling", charts.lines(pd.DataFrame(flows), "kW")
    )
    _add_bills(report, runs)
    report.attach("commitments", pd.concat(day.plan.to_frame() for day in runs["coordinated"]))


def add_real_time(report: Report, runs: Runs) -> None:
    """How each control kept the coordinated plan."""
    table = pd.DataFrame({name: actual_figures(days) for name, days in runs.items()}).T
    caption = (
        "The percentage is large wherever the committed flow is near zero; the kWh are not. Bills "
        "value the batteries' gain over the day at the lowest import price."
    )
    if "recommitted" in runs:
        table["latest_deviation_kwh"] = [
            np.mean([day.tracking.latest_deviation_kwh for day in days]) for days in runs.values()
        ]
        caption += " The latest deviation is from the flow that was last committed."
    report.summary["real_time"] = table.to_dict("index")
    kwh, squared = table["deviation_kwh"], table["squared_flow_kw2h"]
    report.headline(
        "Deviation a day",
        f"{kwh['coordinated']:,.1f} kWh",
        f"{kwh['no-correction']:,.1f} kWh with no correction",
    )
    report.section(
        "Real time",
        "The paper's control keeps the commitment at each step for as long as it can. Coordinated "
        "control looks ahead, and rations the batteries over the rest of the day.",
    )
    if squared["coordinated"] > 1.05 * squared["no-correction"]:
        report.warning(
            f"Coordinated control leaves the actual flow less smooth than no correction does: "
            f"{squared['coordinated']:,.0f} against {squared['no-correction']:,.0f} kW² h. That "
            "happens on days when the forecast, and so the committed flow, was too large."
        )
    shown = table.rename_axis("control").reset_index()
    report.table("deviations", "Deviation from the day-ahead commitment", shown, caption)
    flows = pd.DataFrame(
        {name: pd.concat(day.tracking.total_kw for day in days) for name, days in runs.items()}
    )
    followed = [day.tracking for day in runs["coordinated"]]
    flows["committed"] = np.concatenate([day.committed_kw for day in followed])
    drawn = flows.head(_DAYS_DRAWN * len(followed[0].times))
    figure = charts.lines(drawn, "kW").update_traces(
        line={"color": charts.INK, "dash": "dot"}, selector={"name": "committed"}
    )
    report.figure("Actual flow at the point of common coupling", figure)
    report.attach("real_time", flows.add_suffix("_kw").reset_index())


def add_consensus(report: Report, plans: Sequence[DayAheadPlan], gaps: pd.DataFrame) -> None:
    """How ADMM converged, and how near it came to the central optimum."""
    rounds = [len(plan.residuals) for plan in plans]
    report.summary["consensus"] = {"most_rounds": max(rounds), "gaps": gaps.to_dict("records")}
    report.section(
        "The consensus",
        "The homes and the coordinator exchange only prices and meter profiles, until ADMM's "
        f"residuals are small. The slowest day took {max(rounds)} rounds.",
    )
    if left := [max(plan.residuals[-1]) for plan in plans if not plan.converged]:
        report.warning(
            f"Days on which the consensus was still moving at its last round: {len(left)}. "
            f"The largest residual left was {max(left):.2%}."
        )
    residuals = pd.DataFrame(plans[0].residuals, range(1, rounds[0] + 1))
    figure = charts.lines(residuals, "relative residual", "round").update_yaxes(type="log")
    report.figure("Residuals by round, on the first day", figure.update_layout(height=240))
    if not gaps.empty:
        report.table(
            "gaps",
            "Gap to the central optimum, on the first day",
            gaps,
            "Every home is willing here. The second weight makes the uncoordinated flow cost as "
            "much as the bills.",
            {"smoothing_weight": ".2g", "gap": "z.3%"},
        )


def add_reserves(report: Report, sweep: pd.DataFrame) -> None:
    """A smoother plan against a plan that is kept."""
    if sweep.empty:
        return
    report.section(
        "Holding storage back",
        "The plan leaves room in the batteries for this forecast interval. Control is coordinated.",
    )
    report.table(
        "reserves", "By coverage", sweep, formats={"coverage": ".0%", "held_back_share": ".0%"}
    )
    table = sweep.set_index("coverage").sort_index()
    flows = {"planned": table["planned_flow_kw2h"], "actual": table["squared_flow_kw2h"]}
    panels = {"kW² h": pd.DataFrame(flows), "Deviation (kWh)": table[["deviation_kwh"]]}
    chart = charts.panels(panels).update_traces(mode="lines+markers")
    report.figure("The trade-off", chart.update_xaxes(title="coverage", row=2))


def add_errors(report: Report, sweep: pd.DataFrame) -> None:
    """Deviation against the size of the forecast error."""
    if sweep.empty:
        return
    report.section("Forecast error", "These forecasts are generated errors, which see the future.")
    by_error = sweep.pivot_table("deviation_kwh", "nrmse", "control", sort=False).sort_index()
    report.figure("Deviation by nRMSE", charts.lines(by_error, "kWh a day", "nRMSE", markers=True))
    report.attach("error_sweep", sweep.assign(sees_future=True))


def _add_bills(report: Report, runs: Runs) -> None:
    community = runs["coordinated"][0].plan.tomorrow.community
    table = pd.DataFrame(
        {
            "home": community.homes,
            "willingness": community.alpha,
            "takes_part": community.participates,
        }
    )
    for name, days in runs.items():
        table[f"{name}_bill"] = np.mean([day.plan.bills for day in days], axis=0)
    for name, days in runs.items():
        table[f"{name}_actual_bill"] = np.mean([day.bills for day in days], axis=0)
    report.attach("bills", table)
    by_home = pd.DataFrame(
        {name: table[f"{name}_actual_bill"] for name in ("uncoordinated", "coordinated")}
    )
    ranked = by_home.sort_values("uncoordinated").set_axis(range(1, len(by_home) + 1))
    figure = charts.lines(ranked, "$ a day", "homes, from the cheapest", True)
    report.figure("Each home's actual bill", figure.update_layout(height=260))


def _planned(plan: DayAheadPlan) -> dict[str, float]:
    return {
        "squared_flow_kw2h": plan.squared_flow_kw2h,
        "peak_kw": plan.total_kw.abs().max(),
        "curtailed_kwh": plan.schedules.curtailed_kw.sum() * plan.tomorrow.hours,
        "bills": plan.bills.sum(),
        "cost": plan.cost,
    }
