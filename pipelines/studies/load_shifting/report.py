"""The sections of a report on load shifting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.assessing import HABIT, Shifting, cycle_table
from dispatch.applications.load_shifting.constraints import CONSTRAINTS
from dispatch.applications.load_shifting.homes import MeteredHome
from dispatch.applications.load_shifting.moving import (
    FOLLOWED,
    MOVED,
    NO_REQUEST,
    NO_ROOM,
    NOT_ASKED,
)
from dispatch.applications.load_shifting.signals import ShiftSignal
from feeders.clock import MARKET_TZ
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars
from pipelines.studies.load_shifting.homes import Submetered

_IN_FORCE = {"S0": "habits", "S1": "none", "S2": "C1 to C3", "S3": "C1 to C6", "S4": "C1 to C7"}
_FORMATS = {
    "saving": "z,.2f",
    "bill": ",.2f",
    "real_flexibility": ".0%",
    "energy_shift_kwh": ",.1f",
    "peak_shaving_kw": ".2f",
    "peak_kw": ".2f",
    "all_homes_peak_kw": ",.1f",
}
_MOST_HOMES_CHARTED = 30
_MOST_APPLIANCES_CHARTED = 6


def add_outcome(report: Report, result: Shifting, hindsight_saving: float | None) -> None:
    """The headlines, the scenarios side by side, and what kept cycles in place."""
    table = result.by().assign(all_homes_peak_kw=result.total_kw.max())
    habit, free, bound = (table.loc[name] for name in (HABIT, "S1", "S4"))
    report.summary |= {"scenarios": table.to_dict("index"), "hindsight_saving": hindsight_saving}
    home_years = result.months.loc[result.months["scenario"] == HABIT, "days"].sum() / 365.25
    report.headline(
        "Saved under all constraints",
        dollars(bound["saving"]),
        f"of bills of {dollars(habit['bill'])}; at this rate, "
        f"{dollars(bound['saving'] / home_years)} a home a year",
    )
    report.headline(
        "Real flexibility",
        f"{bound['real_flexibility']:.0%}",
        f"of {habit['cycles']:,.0f} cycles moved; {free['real_flexibility']:.0%} unconstrained",
    )
    report.headline(
        "Energy shift",
        f"{bound['energy_shift_kwh']:,.1f} kWh",
        f"a home a month, of {habit['energy_shift_kwh']:,.1f} kWh in cycles",
    )
    report.headline(
        "Peak shaving",
        f"{bound['peak_shaving_kw']:.2f} kW",
        "the most that a quarter hour falls, in a mean home and month",
    )
    text = "Savings are in dollars, settled on actual prices."
    if hindsight_saving is not None:
        text += (
            f" With hindsight in place of forecasts, S4 saves {dollars(hindsight_saving)}; that is "
            "no bound, since cycles follow the signal's five levels and not the price."
        )
    report.section("Scenarios", text)
    if bound["all_homes_peak_kw"] > 1.05 * habit["all_homes_peak_kw"]:
        report.warning(
            f"Shifting raises the homes' joint peak from {habit['all_homes_peak_kw']:,.1f} kW to "
            f"{bound['all_homes_peak_kw']:,.1f} kW in S4, since all answer the same signal."
        )
    table.insert(0, "constraints", table.index.map(_IN_FORCE))
    report.table(
        "scenarios",
        "What each scenario gives",
        table.reset_index(),
        "S0 is the theoretical potential: every cycle counts as shifted, and none moves. Energy "
        "shift is for a home and a month; peak kW is the mean of their highest quarter hours.",
        _FORMATS,
    )
    _add_outcomes(report, result)


def _add_outcomes(report: Report, result: Shifting) -> None:
    names = {name: name for name in (MOVED, FOLLOWED, NOT_ASKED, NO_REQUEST, NO_ROOM)}
    names |= {name: f"held by {name}: {meaning}" for name, meaning in CONSTRAINTS.items()}
    counts = pd.crosstab(result.moves["outcome"], result.moves["scenario"])
    counts = counts.reindex(list(names)).dropna().astype(int).rename(names)
    report.table(
        "outcomes",
        "What became of the cycles",
        counts.rename_axis(index="outcome", columns=None).reset_index(),
        "A cycle that was asked to move and stayed counts under the constraint that took its last "
        "option.",
    )
    report.attach("moves", result.moves)


def add_shape(report: Report, result: Shifting, signal: ShiftSignal, timezone: str | None) -> None:
    """The mean day before and after, over the mean signal."""
    local = result.total_kw.index.tz_convert(timezone or MARKET_TZ)
    hour = np.asarray(local.hour + local.minute / 60)
    levels = pd.DataFrame({"signal": signal.on(local)[0]}, local)
    panels = {"kW, all homes": result.total_kw[[HABIT, "S1", "S4"]], "signal": levels}
    figure = charts.panels({name: each.groupby(hour).mean() for name, each in panels.items()}, 190)
    figure.update_xaxes(dtick=3).update_xaxes(title="local hour", row=2)
    # The scenarios have the colours of their bars below.
    colours = charts.INK, charts.COLOURS[0], charts.COLOURS[3], charts.COLOURS[-1]
    for trace, colour in zip(figure.data, colours, strict=True):
        trace.line.color = colour
    report.figure(
        "The mean day",
        figure,
        f"{HABIT} is the habit, S1 shifts without constraints, and S4 keeps them all. "
        "A signal below 0 asks for less, and above 0 for more.",
    )
    power = result.total_kw.add_suffix("_kw").join(levels.set_axis(result.total_kw.index))
    report.attach("power", power.rename_axis("time").reset_index())


def add_homes(report: Report, result: Shifting) -> None:
    """The indicators by home and by month."""
    report.section("By home and month")
    by_home, by_month = result.by("home"), result.by("month")

    def spread(table: pd.DataFrame, column: str) -> pd.DataFrame:
        rows = table.index.unique(1)
        return table[column].unstack("scenario").reindex(rows).drop(columns=HABIT)

    savings = spread(by_home, "saving").head(_MOST_HOMES_CHARTED)
    report.figure("Saving by home", charts.bars(savings, "$"))
    monthly = 100 * spread(by_month, "real_flexibility").sort_index()
    report.figure("Real flexibility by month", charts.bars(monthly, "% of cycles moved"))
    for key, table in ("home", by_home), ("month", by_month.sort_index()):
        shown = table.loc["S4"].reset_index()
        report.table(f"{key}s", f"Each {key} in S4", shown, formats=_FORMATS)
    report.attach("home_months", result.by("home", "month").reset_index())


def add_detection(
    report: Report, homes: Sequence[MeteredHome], submetered: Sequence[Submetered]
) -> None:
    """The cycles, and for detected ones the evidence."""
    cycles = pd.concat([cycle_table(home) for home in homes if home.cycles], ignore_index=True)
    report.attach("cycles", cycles.assign(labels="model-labelled") if submetered else cycles)
    if not submetered:
        return
    report.section(
        "Detected cycles",
        "The cycles are model-labelled, from each appliance's power. To correct them, edit "
        "cycles.csv and give it as cycles.",
    )
    report.table(
        "detection",
        "Cycles in all the data",
        pd.DataFrame([row for each in submetered for row in each.findings()]),
        "The energy outside cycles is standby, blips, and runs that a gap cuts.",
        {"median_min": ".0f", "median_kwh": ".2f", "metered_kwh": ",.1f", "share_in_cycles": ".1%"},
    )
    charted = [
        (each, name)
        for each in submetered
        for name in dict.fromkeys(cycle.appliance for cycle in each.home.cycles)
    ]
    panels = {
        f"{each.home.name} {name}": _busiest_day(each, name)
        for each, name in charted[:_MOST_APPLIANCES_CHARTED]
    }
    figure = charts.panels(panels, 130)
    figure.update_traces(showlegend=False, line_color=charts.INK, line_width=1)
    figure.update_traces(
        selector={"name": "in a cycle"}, fill="tozeroy", line_width=0, fillcolor="#0b6bcb30"
    )
    figure.update_yaxes(title_font_size=10).update_xaxes(dtick=3)
    report.figure(
        "Each appliance's busiest day", figure, "Power in kW by hour, with the cycles shaded."
    )


def _busiest_day(submetered: Submetered, appliance: str) -> pd.DataFrame:
    """The 24 hours, from an hour before a cycle, in which the most cycles start."""
    home = submetered.home
    cycles = [cycle for cycle in home.cycles if cycle.appliance == appliance]
    per_hour, starts = round(1 / home.hours), np.array([cycle.start for cycle in cycles])
    within = starts.searchsorted(starts + 21 * per_hour) - np.arange(len(starts))
    first = max(starts[within.argmax()] - per_hour, 0)
    inside = np.zeros(len(home.index))
    for cycle in cycles:
        inside[cycle.start : cycle.stop] = 1
    power_kw = submetered.appliances_kw[appliance].reindex(home.index).to_numpy()
    span = slice(first, first + 24 * per_hour)
    day = pd.DataFrame(
        {"in a cycle": inside[span] * np.nanmax(power_kw[span]), "kW": power_kw[span]}
    )
    return day.set_axis(day.index * home.hours)
