"""Report sections for feeder dispatch."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coordination.feeder.dispatching import FeederSchedule
from coordination.feeder.scores import by_day, by_method
from coordination.feeder.tree import MARKET
from pipelines.reports import charts
from pipelines.reports.builder import Report


def add_methods(report: Report, schedules: Sequence[FeederSchedule]) -> None:
    """Each method's loss and feasible days; every device's schedule is saved."""
    days = by_day(schedules)
    methods = by_method(days)
    report.summary["methods"] = methods.to_dict("index")
    for name, row in methods.iterrows():
        lost_kwh, past_kwh = row["loss_kwh"], row["violation_kwh"]
        detail = f"of days feasible; {lost_kwh:,.1f} kWh a day lost, {past_kwh:,.1f} past a bound"
        report.headline(str(name), f"{row['feasible_share']:.0%}", detail)
    report.section(
        "Methods",
        "Loss is curtailed PV plus the batteries' conversion losses. Margins for forecast errors "
        "add to it, and keep more days feasible. Perfect information is the bound.",
    )
    if cut_short := methods["timed_out"].sum():
        report.warning(f"Plans cut short by the time limit, and so perhaps not best: {cut_short}.")
    advice = (
        "and there is no day that every method kept feasible, on which to compare their losses"
        if methods["feasible_loss_kwh"].isna().all()
        else "so compare the feasible loss: that on the days which every controller kept feasible"
    )
    report.table(
        "methods",
        "Means for a day",
        methods.reset_index(),
        f"Breaking a bound can save energy, {advice}.",
        {"feasible_share": ".0%"},
    )
    losses = days.pivot(index="day", columns="method", values="loss_kwh")[methods.index]
    report.figure(
        "Loss by day", charts.bars(losses.set_axis(losses.index.strftime("%d %b %Y")), "kWh")
    )
    report.attach("days", days)
    report.attach("schedule", _stacked(schedules, [one.devices() for one in schedules]))
    flows = [one.flows_kw.reset_index().melt("time", None, "node", "flow_kw") for one in schedules]
    report.attach("flows", _stacked(schedules, flows))


def add_day(report: Report, schedules: Sequence[FeederSchedule]) -> None:
    """The day on which the methods lost most."""
    date = by_day(schedules).groupby("day")["loss_kwh"].sum().idxmax()
    shown = {one.method: one for one in schedules if one.day.times[0] == date}
    day = next(iter(shown.values())).day
    feeder, is_battery = day.feeder, day.feeder.stores.is_battery
    lowest, highest = feeder.bounds_kw(day.target_kw)
    report.section(f"The day of most loss: {date:%Y-%m-%d}")
    flows = pd.DataFrame({name: one.flows_kw[MARKET] for name, one in shown.items()})
    figure = charts.lines(flows, "kW")
    for bound, fill in ((lowest[0], None), (highest[0], "tonexty")):
        figure.add_scatter(x=charts.axis(day.times), y=bound, name="target", mode="none", fill=fill)
    figure.update_traces({"fillcolor": "rgba(28, 37, 48, 0.13)"}, {"name": "target"})
    figure.data[-2].update(showlegend=False, mode="lines", line={"width": 0})
    report.figure("Flow at the transformer", figure)
    parts = {
        "Energy in the batteries": ("kWh", [one.energy_kwh[is_battery] for one in shown.values()]),
        "Electricity held as heat": (
            "kWh",
            [one.energy_kwh[~is_battery] for one in shown.values()],
        ),
        "Curtailed PV": ("kW", [day.pv_kw - one.pv_kw for one in shown.values()]),
    }
    for title, (unit, rows) in parts.items():
        table = pd.DataFrame(np.sum(rows, axis=1).T, day.times, list(shown))
        if table.to_numpy().max() > 1e-6:
            report.figure(title, charts.lines(table, unit).update_layout(height=240))
    if feeder.tree.points:
        loading = {}
        for name, one in shown.items():
            limits_kw = (one.flows_kw > 0) * highest.T + (one.flows_kw <= 0) * lowest.T
            loading[name] = 100 * (one.flows_kw / limits_kw.where(limits_kw != 0)).abs().max()
        chart = charts.bars(pd.DataFrame(loading).drop(MARKET), "% of the limit")
        report.figure("Highest loading of each congestion point", chart)
    for name, one in shown.items():
        if one.prices is not None:
            caption = "A point's price leaves its parent's only while that point is congested."
            chart = charts.lines(one.prices, "price").update_layout(height=260)
            report.figure(f"Prices under {name}", chart, caption)


def add_violations(report: Report, schedules: Sequence[FeederSchedule]) -> None:
    """Every broken bound, the largest first."""
    table = _stacked(schedules, [one.violations for one in schedules])
    table = table.sort_values("excess_kw", key=abs, ascending=False, kind="stable")
    report.attach("violations", table)
    if table.empty:
        report.section("Violations", "Every method kept every bound.")
        return
    report.section("Violations", "Each schedule still keeps the limits of its devices.")
    for _, row in table.drop_duplicates("method").iterrows():
        report.warning(
            f"The worst violation under {row['method']} is {abs(row['excess_kw']):,.2f} kW "
            f"{'over' if row['excess_kw'] > 0 else 'under'} the bound at {row['node']}, "
            f"{row['time'].isoformat()}."
        )
    report.table("violations", "Broken bounds", table, "A negative excess is a flow too low.")


def _stacked(schedules: Sequence[FeederSchedule], tables: list[pd.DataFrame]) -> pd.DataFrame:
    keys = [one.method for one in schedules]
    return (
        pd.concat(tables, keys=keys, names=["method"]).reset_index("method").reset_index(drop=True)
    )
