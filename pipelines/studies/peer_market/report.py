"""The sections of a report on a peer-to-peer market."""

import numpy as np
import pandas as pd

from coordination.grid.model import Grid
from coordination.peer_market.operator import Security
from coordination.peer_market.session import MarketResult
from feeders.messages import show_count
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars
from pipelines.reports.grids import add_grid, add_grid_tables, add_trades, worst


def add_outcome(report: Report, result: MarketResult, security: Security) -> None:
    """The headlines, the summary, and whatever went wrong."""
    intervals, sums = result.intervals, result.accounts.sum()
    unsolved = ~result.after.converged
    counts = {
        "intervals": len(intervals),
        "not_converged": int((~intervals["converged"]).sum()),
        "without_power_flow": int(unsolved.sum()),
        "insecure_without_penalties": int((~intervals["secure_before"]).sum()),
        "insecure": int((~intervals["secure_after"]).sum()),
    }
    saving = sums["alone"] - sums["peers"] - sums["retailer"]
    report.summary |= counts | {
        "traded_kwh": sums["sold_to_peers_kwh"],
        "curtailed_kwh": sums["curtailed_kwh"],
        "bills": sums["total"],
        "bills_without_trading": sums["alone"],
        "saving": saving,
        "penalties": sums["penalties"],
        "highest_voltage_pu_without_penalties": intervals["voltage_pu_before"].max(),
        "highest_voltage_pu": intervals["voltage_pu_after"].max(),
        "highest_loading": intervals["loading_after"].max(),
        "gap": result.gap,
    }
    report.headline(
        "The members' bills",
        dollars(sums["total"]),
        f"{dollars(sums['alone'])} with the retailer alone, on the same meter readings",
    )
    report.headline(
        "Traded between members",
        f"{sums['sold_to_peers_kwh']:,.1f} kWh",
        f"saves {dollars(saving)}, before {dollars(sums['penalties'])} of penalties",
    )
    after, before = (
        "unknown" if np.isnan(pu) else f"{pu:.3f} p.u."
        for pu in intervals[["voltage_pu_after", "voltage_pu_before"]].max()
    )
    report.headline("Highest voltage", after, f"{before} without penalties")
    report.headline(
        "Intervals past a limit",
        f"{counts['insecure']:,}",
        f"{counts['insecure_without_penalties']:,} without penalties; "
        f"{sums['curtailed_kwh']:,.1f} kWh curtailed",
    )
    report.headline(
        "Intervals converged",
        f"{len(intervals) - counts['not_converged']:,} of {len(intervals):,}",
        "" if np.isnan(result.gap) else f"cost within {result.gap:.4%} of a central dispatch",
    )
    why = "penalties could not remove it" if security.penalties else "penalties are off"
    problems = {
        "The negotiation did not converge, and the retailer made up what the members had not "
        "agreed on (see stopping.most_iterations)": ~intervals["converged"],
        "The AC power flow did not converge, so the grid is not verified": unsolved,
        f"A voltage or loading stayed past its limit, as {why}": ~intervals["secure_after"]
        & ~unsolved,
    }
    for problem, when in problems.items():
        if len(times := intervals.index[when]):
            count = show_count(len(times), "interval")
            report.warning(f"{problem}: {count}, from {times[0]:%Y-%m-%d %H:%M}.")


def add_security(report: Report, result: MarketResult, grid: Grid, security: Security) -> None:
    intervals = result.intervals
    report.section("The grid", "The operator raises the penalties until an AC power flow is safe.")

    def compared(name: str, limit: float, unit: float = 1.0) -> pd.DataFrame:
        columns = {"before": "without penalties", "after": "as cleared"}
        both = {shown: intervals[f"{name}_{when}"] for when, shown in columns.items()}
        return unit * pd.DataFrame(both | {"limit": limit})

    voltages = compared("voltage_pu", security.highest_voltage_pu)
    report.figure("Highest voltage", charts.lines(voltages, "p.u."))
    report.figure(
        "Highest loading", charts.lines(compared("loading", security.highest_loading, 100), "%")
    )
    branches, buses = {}, {}
    for when, title in ("before", "Without penalties"), ("after", "As cleared"):
        state = getattr(result, when)
        loading = branches[f"loading_{when}"] = worst(state.current_kva) / grid.ratings_kva
        voltage_pu = buses[f"voltage_pu_{when}"] = worst(state.voltage_pu)
        span_pu = max(np.nanmax([0.0, *abs(worst(result.before.voltage_pu) - 1)]), 0.01)
        caption = "Each branch and each bus at its highest."
        add_grid(report, title, grid, loading, voltage_pu, caption, span_pu)
    add_grid_tables(report, grid, branches, buses)


def add_trading(report: Report, result: MarketResult) -> None:
    intervals = result.intervals
    report.section("Trading")
    power = {"retailer_kw": "bought from the retailer", "peer_kw": "between members"}
    prices = {"peer_price_per_kwh": "members' price", "highest_penalty_per_kwh": "highest penalty"}
    panels = {"kW": power, "$/kWh": prices}
    report.figure(
        "Exchange with the market, and prices",
        charts.panels(
            {unit: intervals[list(names)].rename(columns=names) for unit, names in panels.items()},
            200,
        ),
    )
    add_trades(report, result.sold_kwh, "Trades with the retailer are in the table below.")
    accounts = result.accounts.rename_axis("member").reset_index()
    report.table(
        "settlement",
        "Settlement",
        accounts,
        "Energy in kWh, then dollars owed; a credit is negative. alone is the retailer's bill "
        "for the same meter readings, with no peers and no penalties.",
        dict.fromkeys(result.accounts.columns, "z,.2f"),
    )
    report.attach("intervals", intervals.rename_axis("time").reset_index())
    drawn = result.drawn_kw.rename_axis(index="time", columns="member").stack()
    report.attach("meters", drawn.rename("drawn_kw").reset_index())
