"""Report sections for two-stage coordination. Tables hold the means for a day."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from coordination.community.day_ahead import DayAheadPlan
from coordination.community.tracking import Tracking
from coordination.community.trade_offs import deviations
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

_DAYS_DRAWN = 3


def add_day_ahead(report: Report, plans: Mapping[str, Sequence[DayAheadPlan]]) -> None:
    """The coordinated plan beside its references, and what it costs each home."""
    table = pd.DataFrame(
        {name: pd.DataFrame(map(_figures, days)).mean() for name, days in plans.items()}
    ).T
    agreed, alone, first = (
        table.loc["coordinated"],
        table.loc["uncoordinated"],
        plans["coordinated"][0],
    )
    community = first.tomorrow.community
    report.summary["day_ahead"] = table.to_dict("index")
    report.headline(
        "Planned peak", f"{agreed['peak_kw']:,.1f} kW", f"{alone['peak_kw']:,.1f} kW uncoordinated"
    )
    rise = (agreed["bills"] - alone["bills"]) / len(first.bills)
    report.headline("Rise in the planned bill", dollars(rise), "for the mean home, a day")
    report.section(
        "Day ahead", "The homes and the coordinator exchange only prices and meter profiles."
    )
    if ends := [plan.path_kw2h[-11:] for plan in plans["coordinated"] if not plan.converged]:
        moved = max(1 - min(end) / max(*end, 1e-9) for end in ends)
        report.warning(
            f"Days on which the consensus was still moving at its last round: {len(ends)}. "
            f"In the last ten rounds the squared flow changed by at most {moved:.2%}."
        )
    caption = (
        "Cost is the bills plus the weighted squared flow. The central planner commands every "
        "home, whatever its willingness."
    )
    if community.billing == "S1":
        caption += " Without curtailment it finds only a local optimum, which the homes may beat."
    report.table("day_ahead", "Plans", table.rename_axis("planner").reset_index(), caption)
    flows = {
        name: pd.concat(p.total_kw for p in days[:_DAYS_DRAWN]) for name, days in plans.items()
    }
    report.figure(
        "Planned flow at the point of common coupling", charts.lines(pd.DataFrame(flows), "kW")
    )
    path = pd.DataFrame(
        {"coordinated": first.path_kw2h, "central": plans["central"][0].squared_flow_kw2h}
    )
    report.figure(
        "Squared flow by round, on the first day",
        charts.lines(path, "kW² h", "round").update_layout(height=240),
    )
    homes = {
        "home": community.homes,
        "willingness": community.alpha,
        "takes_part": community.participates,
    }
    bills = {
        f"{name}_bill": np.mean([p.bills for p in days], axis=0) for name, days in plans.items()
    }
    report.attach("bills", pd.DataFrame(homes | bills))
    by_home = pd.DataFrame(
        {name: bills[f"{name}_bill"] for name in ("uncoordinated", "coordinated")}
    )
    ranked = by_home.sort_values("uncoordinated").set_axis(range(1, len(by_home) + 1))
    report.figure(
        "Each home's planned bill",
        charts.lines(ranked, "$ a day", "homes, from the cheapest", True).update_layout(height=260),
    )
    report.attach("commitments", pd.concat(plan.to_frame() for plan in plans["coordinated"]))


def add_real_time(report: Report, trackings: Mapping[str, Sequence[Tracking]]) -> None:
    """Both measures of deviation, under each control."""
    table = deviations(day for days in trackings.values() for day in days)
    table = table.groupby("control", sort=False).mean()
    report.summary["real_time"] = table.to_dict("index")
    kwh = table["deviation_kwh"]
    report.headline(
        "Deviation a day",
        f"{kwh['coordinated']:,.1f} kWh",
        f"{kwh['no-correction']:,.1f} kWh with no correction",
    )
    report.section("Real time")
    squared = table["squared_flow_kw2h"]
    if squared["coordinated"] > 1.05 * squared["no-correction"]:
        report.warning(
            f"Coordinated control leaves the actual flow less smooth than no correction does: "
            f"{squared['coordinated']:,.0f} against {squared['no-correction']:,.0f} kW² h. It "
            "keeps to the commitment step by step, even where that rests on a wrong forecast."
        )
    report.table(
        "deviations",
        "Deviation from the committed flow",
        table.reset_index(),
        "The percentage is large wherever the committed flow is near zero; the kWh are not.",
    )
    flows = pd.DataFrame(
        {name: pd.concat(day.total_kw for day in days) for name, days in trackings.items()}
    )
    flows["committed"] = np.concatenate([day.committed_kw for day in trackings["coordinated"]])
    drawn = flows.head(_DAYS_DRAWN * len(trackings["coordinated"][0].times))
    report.figure("Actual flow at the point of common coupling", charts.lines(drawn, "kW"))
    report.attach("real_time", flows.add_suffix("_kw").reset_index())


def add_reserves(report: Report, sweep: pd.DataFrame) -> None:
    """A smoother plan against a plan that is kept."""
    if sweep.empty:
        return
    table = sweep.groupby("coverage").mean()
    report.section(
        "Holding storage back",
        "Each home keeps room for its forecast interval. Control is coordinated.",
    )
    report.table(
        "reserves",
        "By coverage",
        table.reset_index(),
        formats={"coverage": ".0%", "held_back_share": ".0%"},
    )
    panels = {
        "Planned kW² h": table[["planned_flow_kw2h"]],
        "Deviation (kWh)": table[["deviation_kwh"]],
    }
    chart = charts.panels(panels).update_traces(mode="lines+markers")
    report.figure("The trade-off", chart.update_xaxes(title="coverage", row=2))


def add_errors(report: Report, sweep: pd.DataFrame) -> None:
    """Deviation against the size of the forecast error."""
    if sweep.empty:
        return
    table = sweep.groupby(["nrmse", "control"], sort=False).mean().reset_index()
    report.section("Forecast error", "These forecasts are generated errors, which see the future.")
    by_error = table.pivot_table("deviation_kwh", "nrmse", "control", sort=False).sort_index()
    report.figure("Deviation by nRMSE", charts.lines(by_error, "kWh a day", "nRMSE", markers=True))
    report.attach("error_sweep", table.assign(sees_future=True))


def _figures(plan: DayAheadPlan) -> dict[str, float]:
    return {
        "squared_flow_kw2h": plan.squared_flow_kw2h,
        "peak_kw": plan.total_kw.abs().max(),
        "curtailed_kwh": plan.schedules.curtailed_kw.sum() * plan.tomorrow.hours,
        "bills": plan.bills.sum(),
        "cost": plan.cost,
    }
