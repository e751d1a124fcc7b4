"""Report sections that any study of a battery needs."""

from collections.abc import Mapping

import pandas as pd

from dispatch.simulation.conditions import Conditions
from dispatch.simulation.panels import operation_panels
from dispatch.simulation.results import Result
from feeders.clock import MARKET_TZ
from pipelines.reports import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars

_DAYS_DRAWN = 7
_MOST_POINTS = 2000


def add_operation(report: Report, result: Result, bound: Result | None = None) -> None:
    """Chart the power and charge over the week with the most at stake, and save the schedule."""
    schedule, site = result.schedule, result.site
    week = schedule.loc[_busiest_week((bound or result).schedule)]
    stored_kwh = {one.policy: one.schedule["energy_kwh"] for one in (result, bound or result)}
    part = "" if len(week) == len(schedule) else "The week with the most money at stake. "
    report.figure(
        "Battery power and charge",
        charts.panels(operation_panels(week, site, stored_kwh)),
        f"{part}Policy: {result.policy}, {result.information}. Positive power charges.",
    )
    each = result.appliances.add_prefix("appliance_kw ")
    report.attach("schedule", schedule.loc[:, _worth_saving(schedule)].join(each).reset_index())


def add_earnings(
    report: Report, results: Mapping[str, Result], bound: Result, baseline: Result | None = None
) -> None:
    """Compare policies with perfect foresight: in all, over time and by month.

    The first of `results` makes the headlines. With a `baseline`, amounts are savings on it.
    """
    word = "saving" if baseline else "revenue"
    everyone = {**results, bound.policy: bound}
    gains = pd.DataFrame({name: -one.schedule["cost"] for name, one in everyone.items()})
    if baseline:
        gains = gains.add(baseline.schedule["cost"], axis=0)
    table = pd.DataFrame(
        {
            "policy": list(everyone),
            **({"cost": [one.cost for one in everyone.values()]} if baseline else {}),
            word: gains.sum().to_numpy(),
            "share_of_perfect_foresight": [
                one.share_of(bound, baseline) for one in everyone.values()
            ],
            "information": [one.information for one in everyone.values()],
        }
    )
    _add_headlines(report, table, word)
    report.summary["current_price_known"] = next(iter(results.values())).current_price_known
    report.summary["policies"] = table.set_index("policy").to_dict("index")
    for note in dict.fromkeys(note for one in everyone.values() for note in one.notes):
        names = [name for name, one in everyone.items() if note in one.notes]
        report.warning(note if len(names) == len(everyone) else f"{', '.join(names)}: {note}")
    money = "z,.0f" if table[word].abs().max() >= 1e4 else "z,.2f"
    formats = dict.fromkeys([*everyone, "cost", word], money)
    formats |= {"share": ".1%", "share_of_perfect_foresight": ".1%"}
    report.table("policies", f"{word.capitalize()} by policy ($)", table, formats=formats)

    stride = -(-len(gains) // _MOST_POINTS)
    running = gains.cumsum().iloc[(len(gains) - 1) % stride :: stride]
    report.figure(
        f"Cumulative {word} against perfect foresight",
        charts.lines(running, f"{word.capitalize()} ($)"),
        "Settled on actual prices. Perfect foresight knows every price and is the upper bound.",
    )
    months = gains.resample("MS").sum()
    months.index = months.index.strftime("%Y-%m").rename("month")
    if len(months) > 1:
        report.figure(
            f"{word.capitalize()} by month", charts.bars(months, f"{word.capitalize()} ($)")
        )
    first, possible = months.iloc[:, 0], months[bound.policy]
    shown = months.assign(share=first / possible.where(possible > 0)).reset_index()
    caption = f"The share is that of {first.name} in perfect foresight's {word}."
    report.table("months", f"Monthly {word} ($)", shown, caption, formats)


def add_bills(report: Report, results: Mapping[str, Result]) -> None:
    """The itemised bill under each policy, side by side."""
    items = pd.DataFrame({name: one.bill.items for name, one in results.items()})
    items.loc["total"] = items.sum()
    items.loc["wear, not billed"] = [one.wear_cost for one in results.values()]
    items = items[items.abs().max(axis=1) > 1e-6].rename(index=lambda item: item.replace("_", " "))
    formats = dict.fromkeys(results, "z,.2f")
    table = items.rename_axis("item").reset_index()
    report.table("bills", "The bill, item by item ($)", table, "Credits are negative.", formats)


def add_appliances(report: Report, results: Mapping[str, Result], conditions: Conditions) -> None:
    """When the appliances ran under each policy. The first of `results` keeps to the habits."""
    report.section("Appliances", "When they ran by habit, and where planning moved them.")
    habit = next(iter(results.values())).appliances
    clock = habit.index.tz_convert(conditions.place.timezone or MARKET_TZ).hour
    by_hour = {
        name: one.appliances.sum(axis=1).groupby(clock).mean() for name, one in results.items()
    }
    report.figure(
        "Appliances' mean power by hour",
        charts.bars(pd.DataFrame(by_hour), "kW", "Hour of the local day"),
    )
    total_kw = habit.sum().where(habit.any())
    moved = {
        f"moved by {name}": (habit - one.appliances).clip(lower=0).sum() / total_kw
        for name, one in list(results.items())[1:]
    }
    table = pd.DataFrame({"kWh": habit.sum() * conditions.hours, **moved}).rename_axis("appliance")
    caption = "The energy by habit, and the share of it that each policy drew at another time."
    formats = dict.fromkeys(moved, ".0%") | {"kWh": ",.1f"}
    report.table("appliances", "Energy moved", table.reset_index(), caption, formats)
    report.summary["appliances"] = table.to_dict("index")


def _add_headlines(report: Report, table: pd.DataFrame, word: str) -> None:
    best, bound = table.iloc[0], table.iloc[-1]
    report.headline(word.capitalize(), dollars(best[word]), f"{best.policy}, {best.information}")
    if pd.notna(share := best.share_of_perfect_foresight):
        detail = f"whose {word} is {dollars(bound[word])}"
        report.headline("Share of perfect foresight", f"{share:.0%}", detail)


def _busiest_week(schedule: pd.DataFrame) -> pd.DatetimeIndex:
    daily = schedule["cost"].abs().resample("D").sum()
    if len(daily) <= _DAYS_DRAWN:
        return schedule.index
    end = daily.rolling(_DAYS_DRAWN).sum().idxmax() + pd.Timedelta(days=1)
    times = schedule.index
    return times[(times >= end - pd.Timedelta(days=_DAYS_DRAWN)) & (times < end)]


def _worth_saving(schedule: pd.DataFrame) -> pd.Series:
    """Columns of devices that the site does not have are left out."""
    return schedule.any() | schedule.columns.isin(["battery_kw", "energy_kwh", "cost"])
