"""The sections of a report on microgrid balancing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from coordination.grid.flows import ACState
from coordination.microgrids.outcome import BalancingResult
from feeders.messages import show_names
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.grids import add_grid, add_grid_tables, add_trades, worst

_METHODS = {
    "spread": "The spread method expects its losses and shortfalls.",
    "paper": "The paper method waits for its losses and shortfalls to surface.",
    "naive": "The naive method keeps every store on its planned power.",
    "offline": "The offline method sees the future, and is a bound.",
}


def add_exchange(
    report: Report, times: pd.DatetimeIndex, outcomes: Mapping[str, BalancingResult]
) -> None:
    """Headlines and warnings for the first method, and every method's exchange with the market."""
    figures = {name: outcome.figures() for name, outcome in outcomes.items()}
    (name, main), *others = figures.items()
    report.summary |= {"method": name, **main, "methods": figures}
    report.headline(
        "Largest deviation",
        f"{main['peak_deviation_kw']:,.0f} kW",
        ", ".join(f"{other} {each['peak_deviation_kw']:,.0f}" for other, each in others),
    )
    report.headline(
        "Slices with a line overloaded",
        f"{main['overloaded_slices']:,} of {len(times):,}",
        f"{main['repaired_slices']:,} needed a repair",
    )
    stores = len(outcomes[name].miss_kwh)
    report.headline(
        "Stores off their plan",
        f"{main['stores_off_plan']:,}",
        f"in {stores:,} checks at slot ends",
    )
    _warn(report, name, outcomes)
    report.section("Exchange with the market", " ".join(_METHODS[each] for each in outcomes))
    exchange = pd.DataFrame(
        {"plan": outcomes[name].planned_kw.sum(axis=1)}
        | {method: outcome.market_kw.sum(axis=1) for method, outcome in outcomes.items()},
        times,
    )
    report.figure(
        "Bought by all microgrids together",
        _exchange_chart(exchange, name),
        "The axis leaves out the paper's spikes; double-click to see them."
        if "paper" in outcomes and name != "paper"
        else "",
    )
    report.attach("exchange", exchange.add_suffix("_kw").rename_axis("time").reset_index())
    table = pd.DataFrame.from_dict(figures, orient="index").rename_axis("method").reset_index()
    shown = {column: "z,.1f" for column in table if column.endswith(("_kw", "_kwh"))}
    report.table("methods", "The methods compared", table, formats=shown)


def _exchange_chart(exchange: pd.DataFrame, main: str) -> go.Figure:
    figure = charts.lines(exchange[[*exchange.columns.drop("plan"), "plan"]], "kW")
    figure.update_traces(line={"color": charts.INK, "dash": "dot"}, selector={"name": "plan"})
    figure.update_traces(opacity=0.45, selector=lambda trace: trace.name not in ("plan", main))
    if "paper" in exchange and main != "paper":
        calm = exchange.drop(columns="paper").to_numpy()
        margin_kw = 0.15 * np.ptp(calm) + 1
        figure.update_yaxes(range=[calm.min() - margin_kw, calm.max() + margin_kw])
    return figure


def _warn(report: Report, name: str, outcomes: Mapping[str, BalancingResult]) -> None:
    outcome = outcomes[name]
    figures, overloaded = outcome.figures(), outcome.overload_kw.any(axis=0)
    if overloaded.any():
        branches = show_names(outcome.lines.grid.branches.index[overloaded])
        found = "No grid-feasible point was found, so the least overload was taken,"
        text = (
            f"{'Lines were overloaded' if name == 'naive' else found} in "
            f"{figures['overloaded_slices']:,} slices: up to "
            f"{figures['largest_overload_kw']:,.1f} kW over the limit, on branch {branches}."
        )
        if "offline" in outcomes:
            hopeless = outcomes["offline"].overload_kw.any()
            text += (
                f" With the future known it could {'not ' if hopeless else ''}have been avoided."
            )
        report.warning(text)
    if figures["stores_off_plan"] or figures["device_violations"]:
        report.warning(
            f"Stores ended a slot off their plan {figures['stores_off_plan']:,} times, and a "
            f"device's limit was broken in {figures['device_violations']:,} slices."
        )


def add_lines(report: Report, outcome: BalancingResult, ac: ACState | None) -> None:
    """The grid under one method; with an AC power flow, its voltages and true loading too."""
    grid = outcome.lines.grid
    loading = abs(outcome.lines.flow(outcome.drawn_kw)).max(axis=0) / grid.ratings_kva
    branches, buses, voltage_pu = {"dc_loading": loading}, {}, None
    report.section("The grid")
    caption = "Each branch at its highest DC loading. Set verify_ac for voltages."
    if ac is not None and not ac.converged.all():
        report.summary["ac"] = {"unsolved_slices": int((~ac.converged).sum())}
        report.warning(
            f"The AC power flow did not converge in {(~ac.converged).sum():,} slices, which are "
            "not verified. The grid may be unable to carry them from the market alone."
        )
        caption = "Each branch at its highest DC loading."
    if ac is not None and ac.converged.any():
        loading = branches["ac_loading"] = worst(ac.current_kva) / grid.ratings_kva
        low, high = -worst(-ac.voltage_pu), worst(ac.voltage_pu)
        buses = {"lowest_voltage_pu": low, "highest_voltage_pu": high}
        voltage_pu = np.where(1 - low > high - 1, low, high)
        report.summary["ac"] = {
            "unsolved_slices": int((~ac.converged).sum()),
            "highest_loading": loading.max(),
            "lowest_voltage_pu": low.min(),
            "highest_voltage_pu": high.max(),
        }
        voltages = f"voltages {low.min():.3f} to {high.max():.3f} p.u."
        report.headline("Highest AC loading", f"{loading.max():.0%}", voltages)
        if (hot := loading > 1 + 1e-6).any():
            text = (
                f"The AC power flow loads branch {show_names(grid.branches.index[hot])} to up to "
                f"{loading.max():.1%}. Control knows no losses or reactive power"
            )
            advice = ": a lower rating_share leaves room for them."
            report.warning(text + ("." if outcome.overload_kw.any() else advice))
        caption = "Each branch at its highest AC loading, and each bus at its farthest from 1 p.u."
    add_grid(report, "Loading and voltages", grid, loading, voltage_pu, caption)
    add_grid_tables(report, grid, branches, buses)


def add_microgrids(
    report: Report, outcome: BalancingResult, names: list[str], homes: np.ndarray
) -> None:
    report.section("The microgrids", "Each goes by the name of its bus.")
    if not np.isnan(outcome.sent_kwh).any():
        sent_kwh = pd.DataFrame(outcome.sent_kwh, names, names)
        add_trades(report, sent_kwh, "Energy sent to a neighbour in place of the market.")
    table = pd.DataFrame(
        {
            "bus": names,
            "homes": homes,
            "planned_kwh": outcome.planned_kw.sum(axis=0) * outcome.hours,
            "bought_kwh": outcome.market_kw.sum(axis=0) * outcome.hours,
            "sent_kwh": outcome.sent_kwh.sum(axis=1),
            "received_kwh": outcome.sent_kwh.sum(axis=0),
            "curtailed_kwh": outcome.curtailed_kw.sum(axis=0) * outcome.hours,
        }
    )
    report.table(
        "microgrids", "Energy", table, formats=dict.fromkeys(table.filter(like="_kwh"), "z,.1f")
    )
