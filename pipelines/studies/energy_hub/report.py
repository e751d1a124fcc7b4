"""The energy hub's report sections."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import plotly.graph_objects as go

from dispatch.simulation.results import Result
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars


@dataclass(frozen=True)
class DayResults:
    """One day under both policies. Costs are net of the energy left in the stores.

    Attributes:
        seconds: to solve and replay the day.
        starts: the saving from other starting charges, if they were tried.
    """

    optimal: Result
    balance: Result
    optimal_cost: float
    balance_cost: float
    seconds: float
    starts: pd.DataFrame

    def figures(self) -> dict[str, float]:
        saving = self.balance_cost - self.optimal_cost
        headroom = (self.balance.schedule - self.optimal.schedule).mean()
        return {
            "balance_cost": self.balance_cost,
            "optimal_cost": self.optimal_cost,
            "saving": saving,
            "saving_share": saving / self.balance_cost if self.balance_cost > 0 else float("nan"),
            "battery_headroom_kwh": headroom["energy_kwh"],
            "heat_headroom_kwh": headroom["heat_kwh"],
            "seconds": self.seconds,
        }


def add_hub(report: Report, days: Mapping[str, DayResults]) -> None:
    figures = {name: day.figures() for name, day in days.items()}
    report.summary |= {"sees_future": True, "current_price_known": True, "days": figures}
    for name, row in list(figures.items())[:3]:
        detail = f"on {dollars(row['balance_cost'])} in balance mode"
        report.headline(f"Saving, {name}", dollars(row["saving"]), detail)
    report.section(
        "Cost and headroom",
        "The optimal control is given each day's actual series as its forecast, "
        "so it sees the future. Balance mode fills both stores on cheap power and surplus sun.",
    )
    report.table(
        "days",
        "A day's cost ($)",
        pd.DataFrame(figures).T.reset_index(names="day"),
        "A cost is the bill plus wear, less the stores' gain in energy valued at the day's last "
        "price. "
        "Headroom is how much emptier a store is on average than in balance mode: room to "
        "sell as a grid service.",
        {"saving_share": ".1%", "seconds": ".1f"},
    )
    schedules = []
    for name, day in days.items():
        for note in dict.fromkeys([*day.optimal.notes, *day.balance.notes]):
            report.warning(f"{name}: {note}")
        report.figure(f"Operation, {name}", _operation(day))
        schedules += [
            one.schedule.assign(day=name, policy=one.policy) for one in (day.optimal, day.balance)
        ]
        if len(day.starts):
            _add_starts(report, name, day.starts)
    report.attach("schedule", pd.concat(schedules).reset_index())


def add_laundry(report: Report, costs: Mapping[str, float], story: str) -> None:
    savings = {name: costs["balance mode"] - cost for name, cost in costs.items()}
    kept = (
        savings["wrong forecast"] / savings["right forecast"]
        if savings["right forecast"] > 0
        else float("nan")
    )
    report.summary["laundry"] = {"costs": dict(costs), "share_of_saving_kept": kept}
    if pd.notna(kept):
        report.headline("Saving kept on a wrong forecast", f"{kept:.0%}", "the shifted laundry")
    report.section(
        "When the forecast is wrong",
        f"{story} Nothing is solved again: the value function covers every state, so the control "
        "carries on from wherever the surprise leaves the stores.",
    )
    table = pd.DataFrame({"cost": costs, "saving": savings}).reset_index(names="control")
    report.table("laundry", "The day with the wash ($)", table)


def _operation(day: DayResults) -> go.Figure:
    def both(column: str) -> pd.DataFrame:
        return pd.DataFrame(
            {"optimal": day.optimal.schedule[column], "balance mode": day.balance.schedule[column]}
        )

    names = {"load_kw": "load", "sun_kw": "PV", "heat_kw": "heat"}
    panels = {
        "Home (kW)": day.optimal.schedule[list(names)].rename(columns=names),
        "Meter (kW)": both("grid_kw"),
        "Battery (kWh)": both("energy_kwh"),
        "Heat store (kWh)": both("heat_kwh"),
    }
    figure = charts.panels(panels)
    first_with_name: dict[str, int] = {}
    for number, trace in enumerate(figure.data):  # one colour and one legend entry a policy
        first = first_with_name.setdefault(trace.name, number)
        trace.update(
            line_color=charts.COLOURS[first], legendgroup=trace.name, showlegend=first == number
        )
    return figure


def _add_starts(report: Report, name: str, starts: pd.DataFrame) -> None:
    savings = starts.pivot(index="battery_soc", columns="heat_soc", values="saving")
    savings = savings.rename(index="{:.0%}".format, columns="heat store {:.0%}".format)
    report.figure(
        f"Saving by starting charge, {name}",
        charts.bars(savings, "Saving ($)", "Battery's charge at the start"),
        "One solution serves every start.",
    )
    report.attach("starting_charges", starts)
