"""The sections of a report on a community's appliances."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from coordination.load_factor.homes import Household, load_factor, simulate_habits
from coordination.load_factor.scheduling import Schedule, daily_load_factor, local_days
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

HABIT, PLAIN, FLATTENED = CASES = "habit", "without the term", "with the term"
_DRAWS = 1000
_HOURS_DRAWN = 7 * 24


def scores(schedules: Mapping[str, Schedule]) -> pd.DataFrame:
    """One row a case."""
    rows = {
        name: {
            "bill": one.bill.total,
            "wear": one.wear_cost,
            "consumption_cost": one.consumption_cost,
            "load_factor": one.load_factor,
            "peak_kw": one.hours["demand_kw"].max(),
            "peak_import_kw": max(one.hours["grid_kw"].max(), 0.0),
            "meter_load_factor": daily_load_factor(one.hours["grid_kw"].clip(lower=0)),
            "imported_kwh": one.hours["grid_kw"].clip(lower=0).sum(),
        }
        for name, one in schedules.items()
    }
    table = pd.DataFrame(rows).T.rename_axis("case")
    return table if table["wear"].any() else table.drop(columns="wear")


def add_outcome(
    report: Report, planned: Mapping[str, Schedule], foreseen: Mapping[str, Schedule]
) -> None:
    """The headlines, and each case's bill and load factor; beside perfect foresight's, if given."""
    table = scores(planned)
    bill, factor, peak_kw = table["bill"], table["load_factor"], table["peak_import_kw"]
    report.headline(
        "Saving on habit",
        dollars(bill[HABIT] - bill[FLATTENED]),
        f"a bill of {dollars(bill[FLATTENED])} with the term, {dollars(bill[HABIT])} by habit",
    )
    report.headline(
        "Peak import",
        f"{peak_kw[FLATTENED]:,.1f} kW",
        f"{peak_kw[HABIT]:,.1f} by habit, {peak_kw[PLAIN]:,.1f} without the term",
    )
    report.headline(
        "The appliances' load factor",
        f"{factor[FLATTENED]:.2f}",
        f"{factor[HABIT]:.2f} by habit, {factor[PLAIN]:.2f} without the term",
    )
    report.headline(
        "Cost of flattening",
        dollars(bill[FLATTENED] - bill[PLAIN]),
        f"the bill is {dollars(bill[PLAIN])} without it",
    )
    caption = (
        "The bill is that of the community's meter, with PV and planned batteries in every case. "
        "The consumption cost prices the appliances' energy as if there were neither. The load "
        "factor is each day's mean demand over its peak, and like peak kW it counts appliances "
        "alone: the grid sees the peak import and the meter's load factor."
    )
    if foreseen:
        table.insert(1, "bill_with_foresight", (bound := scores(foreseen))["bill"])
        table["peak_import_kw_with_foresight"] = bound["peak_import_kw"]
        lost = bill[FLATTENED] - foreseen[FLATTENED].bill.total
        report.headline("Cost of forecast error", dollars(lost), "against perfect foresight")
        caption += " Plans are settled on actual data; those with foresight see the future."
    for label, schedules in ("", planned), (", with foresight", foreseen):
        for name, one in schedules.items():
            for note in one.notes:
                report.warning(f"{name.capitalize()}{label}: {note}")
    report.summary["cases"] = table.to_dict("index")
    report.section("Money and load factor")
    formats = dict.fromkeys(table, "z,.2f")
    report.table("cases", "Dollars and load in each case", table.reset_index(), caption, formats)
    by_home = {
        name: {home: daily_load_factor(power) for home, power in one.home_kw.items()}
        for name, one in planned.items()
    }
    homes = pd.DataFrame(by_home).rename_axis("home").reset_index()
    caption = "The term acts on the whole community, and not on each home."
    report.table("homes", "Load factor by home", homes, caption, dict.fromkeys(CASES, ".2f"))


def add_days(report: Report, planned: Mapping[str, Schedule]) -> None:
    """Chart the first week, and save every schedule."""
    chosen, week = planned[FLATTENED], slice(_HOURS_DRAWN)
    report.section("Hour by hour")

    def compared(column: str) -> pd.DataFrame:
        return pd.DataFrame({name: one.hours[column][week] for name, one in planned.items()})

    report.figure("The appliances' demand", charts.lines(compared("demand_kw"), "kW"))
    report.figure(
        "The community's meter",
        charts.lines(compared("grid_kw"), "kW; imports are positive"),
        "Both plans minimise the bill. One adds the load-factor term, which flattens the load.",
    )
    power = chosen.hours[["pv_kw", "battery_kw"]].set_axis(["PV", "batteries"], axis=1)
    panels = {
        "Buying ($/kWh)": chosen.hours[week][["buy_per_kwh"]].set_axis(["price"], axis=1),
        "kW": power[week],
        "Stored (kWh)": chosen.energy_kwh[week],
    }
    report.figure("Price, PV and batteries, with the term", charts.panels(panels))
    hours = pd.concat({name: one.hours for name, one in planned.items()}, names=["case", "time"])
    report.attach("hours", hours.reset_index())
    uses = {name: one.appliance_kw.T.stack() for name, one in planned.items()}
    power_kw = pd.concat(uses, names=["case", "home", "appliance", "time"]).rename("power_kw")
    report.attach("schedule", power_kw[power_kw > 1e-6].reset_index())
    stores = {
        name: pd.DataFrame(
            {"power_kw": one.battery_kw.T.stack(), "energy_kwh": one.energy_kwh.T.stack()}
        )
        for name, one in planned.items()
    }
    report.attach("batteries", pd.concat(stores, names=["case", "home", "time"]).reset_index())


def add_habits(
    report: Report, homes: Sequence[Household], planned: Mapping[str, Schedule], seed: int
) -> None:
    """How much of the habitual figures is the luck of the draw."""
    day = local_days(planned[HABIT].hours.index)[0]
    demand_kw = np.sum(
        [one.sum(axis=1) for one in simulate_habits(homes, day, seed, _DRAWS)], axis=0
    )
    measures = {
        "load factor": load_factor(demand_kw),
        "peak (kW)": demand_kw.max(axis=1),
        "consumption cost ($)": demand_kw @ planned[HABIT].hours["buy_per_kwh"][day].to_numpy(),
    }
    levels = {"q10": 0.1, "median": 0.5, "q90": 0.9}
    spread = pd.DataFrame(measures).quantile(list(levels.values())).set_axis(list(levels)).T
    report.section(
        "Habits", f"{_DRAWS:,} simulated draws of the first day; the first is used above."
    )
    band = np.quantile(demand_kw, list(levels.values()), axis=0).T
    figure = charts.lines(pd.DataFrame(band, day.hour, list(levels)), "kW", "Hour of the local day")
    report.figure("The appliances' demand by habit", figure)
    table = spread.rename_axis("measure").reset_index()
    report.table("habits", "A day of habit", table, formats=dict.fromkeys(levels, ",.2f"))
    report.summary["habit_draws"] = spread.to_dict("index")
