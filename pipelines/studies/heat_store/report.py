"""The sections of a report on sizing a heat store."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy import stats

from dispatch.applications.heat_sizing.costs import Costs
from dispatch.applications.heat_sizing.district import District
from dispatch.applications.heat_sizing.sizing import Method, Sizing
from feeders.weather import WHOLE_YEAR_HOURS, Years
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

Cases = Mapping[str, Sizing]
"""The sizing without demand response, then that with it, under their titles."""


def add_cautions(
    report: Report, cases: Cases, years: Years, district: District, method: Method
) -> None:
    for name, weather in years.items():
        if len(weather) < WHOLE_YEAR_HOURS:
            report.warning(
                f"The weather {name} lasts {len(weather) / 24:,.0f} days. A whole year may need a "
                "much larger store."
            )
    for case, sizing in cases.items():
        worst = sizing.years.max()
        if worst["unmet_kwh"]:
            why = "no larger store was found to help" if method.remedy else "the remedy is off"
            report.warning(
                f"The store {case} leaves up to {worst['unmet_kwh']:,.0f} kWh of a year's heat "
                f"unmet, and {why}."
            )
        if worst["gap"] > method.gap:
            report.warning(
                f"The clustered size {case} may be up to {worst['gap']:.1%} above the smallest: "
                f"the search did not reach a gap of {method.gap:.2%}."
            )
        if worst["for_curtailment_kwh"] > method.gap * sizing.clustered_kwh:
            report.warning(
                f"About {worst['for_curtailment_kwh'] / 1e3:,.1f} MWh of the clustered size {case} "
                "only serves to lose wind that may not be curtailed; see district.most_curtailed."
            )
        peak_kwh = max(hours["stored_kwh"].max() for hours in sizing.schedules.values())
        if district.store.initial_soc is not None and peak_kwh < 0.95 * sizing.size_kwh:
            report.warning(
                f"The store {case} never holds more than {peak_kwh / 1e3:,.1f} MWh. The rest only "
                "raises its starting charge; see district.store.initial_soc."
            )
        if worst["curtailed_share"] > district.most_curtailed + 1e-3:
            report.warning(
                f"Hour by hour, the store {case} lets up to {worst['curtailed_share']:.1%} of the "
                f"wind be curtailed, past the limit of {district.most_curtailed:.1%}."
            )


def add_costs(report: Report, cases: Cases, district: District, costs: Costs) -> None:
    """The headlines, and what the yearly cost is made of."""
    rows: list[dict[str, Any]] = []
    for case, sizing in cases.items():
        years = sizing.years
        parts = costs.yearly(district, sizing.size_kwh, years["unmet_kwh"].mean())
        total = sum(parts.values())
        rows.append({"case": case, "size_mwh": sizing.size_kwh / 1e3, **parts, "total": total})
        report.summary[case.replace(" ", "_")] = {
            "size_kwh": sizing.size_kwh,
            "yearly_cost": total,
            "yearly_store_cost": parts["store"],
            "clustered_kwh": sizing.clustered_kwh,
            **years[["gap", "clustered_unmet_kwh", "unmet_kwh", "curtailed_share"]].max(),
        }
    usual, flexible = rows
    saving, smaller_mwh = (usual[key] - flexible[key] for key in ("total", "size_mwh"))
    report.summary["yearly_saving"] = saving
    report.headline(
        "Demand response saves",
        f"{dollars(saving)} a year",
        f"with a store {abs(smaller_mwh):,.1f} MWh {'smaller' if smaller_mwh >= 0 else 'larger'}",
    )
    for row in rows:
        report.headline(
            f"Store {row['case']}",
            f"{row['size_mwh']:,.1f} MWh",
            f"{dollars(row['store'])} a year, of {dollars(row['total'])} for the whole plant",
        )
    unmet, before = (
        max(sizing.years[key].max() for sizing in cases.values())
        for key in ("unmet_kwh", "clustered_unmet_kwh")
    )
    report.headline(
        "Heat unmet, hour by hour",
        f"{unmet:,.0f} kWh",
        f"up to {before:,.0f} at the clustered sizes",
    )
    report.section(
        "Yearly cost",
        "Sizing sees whole years of weather in advance. These stores are enough for an operator "
        "who does too; one who works from forecasts needs a margin.",
    )
    table = pd.DataFrame(rows)
    report.table(
        "costs",
        "Dollars a year",
        table,
        f"Capital over {costs.life_years} years at {costs.interest:.1%}, plus {costs.upkeep:.1%} a "
        f"year of upkeep. The store costs {dollars(costs.store_per_kwh)} a kWh to build.",
        dict.fromkeys(table.columns[2:], ",.0f"),
    )


def add_sizes(report: Report, cases: Cases, district: District, costs: Costs) -> None:
    trades = []
    for case, sizing in cases.items():
        if (added_kwh := sizing.size_kwh - sizing.clustered_kwh) > 0:
            spared_kwh = (sizing.years["clustered_unmet_kwh"] - sizing.years["unmet_kwh"]).mean()
            yearly = costs.yearly(district, added_kwh, spared_kwh)
            trades.append(
                f" {case.capitalize()} that costs {dollars(yearly['store'])} a year, where standby "
                f"heat would cost {dollars(yearly['unmet_heat'])}."
            )
    report.section(
        "From clustered steps to every hour",
        "Each year is sized on clustered steps, and the largest size is replayed at every hour of "
        "every year. Where that leaves heat unmet, the remedy grows the store." + "".join(trades),
    )
    years = pd.concat({case: sizing.years for case, sizing in cases.items()}, names=["case"])
    shown = years[["steps", "clustered_kwh", "gap", "clustered_unmet_kwh"]].assign(
        final_kwh=[cases[case].size_kwh for case, _ in years.index],
        unmet_kwh=years["unmet_kwh"],
        curtailed=years["curtailed_share"],
    )
    formats = dict.fromkeys(shown.columns, ",.0f") | {"gap": ".2%", "curtailed": "z.1%"}
    report.table("sizes", "Sizes", shown.reset_index(), formats=formats)
    report.attach("years", years.reset_index())
    sizes_mwh = pd.DataFrame(
        {case: each.years["clustered_kwh"] / 1e3 for case, each in cases.items()}
    )
    if len(sizes_mwh) > 1:
        report.figure("Each year's clustered size", charts.bars(sizes_mwh, "MWh"))
        mean, margin = sizes_mwh.mean(), sizes_mwh.sem() * stats.t.ppf(0.975, len(sizes_mwh) - 1)
        spread = {
            "mean": mean,
            "deviation": sizes_mwh.std(),
            "from": mean - margin,
            "to": mean + margin,
        }
        report.table(
            "spread",
            "Between the years, in MWh",
            pd.DataFrame(spread).rename_axis("case").reset_index(),
            "The last two columns are the 95% confidence interval of the mean, by Student's t.",
        )


def add_operation(report: Report, cases: Cases) -> None:
    """Charts of the year that asks most of the store, and every year's hours as a table."""
    usual, flexible = cases.values()
    name = usual.years.sort_values(["clustered_unmet_kwh", "clustered_kwh"]).index[-1]
    report.section(
        f"The hardest year: {name}",
        "The spell that takes a store from full to empty decides its size. Elsewhere many "
        "schedules would do, and this is one of them.",
    )
    stored = pd.DataFrame(
        {case: each.schedules[name]["stored_kwh"] for case, each in cases.items()}
    )
    stored.index = stored.index / 24
    report.figure("Heat in the store", charts.lines(stored / 1e3, "MWh", "days from the start"))
    hours = flexible.schedules[name]
    daily = hours.groupby(hours.index // 24).mean()
    heat = {"heat_pump_kw": "from the heat pump", "discharge_kw": "from the store"}
    wind = {
        "heater_kw": "wind to the store",
        "well_power_kw": "wind to the well",
        "curtailed_kw": "curtailed",
    }
    airs = {air: f"house {air.split('_')[1]}" for air in daily.columns if air.startswith("air_")}
    panels = {"heat, kW": heat, "wind, kW": wind, "indoors, °C": airs}
    report.figure(
        "Daily means with demand response",
        charts.panels(
            {unit: daily[list(names)].rename(columns=names) for unit, names in panels.items()}, 180
        ).update_xaxes(title="days from the start", row=3),
    )
    tables = {
        (case, year): schedule.drop(columns="hours").round(3)
        for case, sizing in cases.items()
        for year, schedule in sizing.schedules.items()
    }
    report.attach("schedule", pd.concat(tables, names=["case", "year"]).reset_index())
