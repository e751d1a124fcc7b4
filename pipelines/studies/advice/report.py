"""The advice report: the answer and one chart, then every option and what it all rests on."""

import pandas as pd

from feeders.clock import format_duration
from feeders.display import charts
from pipelines.reports.builder import Report
from pipelines.reports.formats import dollars
from pipelines.reports.inputs import add_notes
from pipelines.reports.tariffs import add_tariffs, once
from pipelines.studies.advice.inputs import DAY, YEAR, AdviceInputs
from pipelines.studies.advice.ranking import Choice, best_policies, choose
from pipelines.studies.advice.settings import AdviceScenario

_NEARLY_A_YEAR = 0.95
_SHOWN = {
    "plan": "",
    "battery_kwh": "g",
    "policy": "",
    "yearly_bill": "z,.0f",
    "yearly_saving": "z,.0f",
    "cycles_per_year": ".0f",
    "battery_price": ",.0f",
    "payback_years": ",.1f",
    "payback_on_cheapest_plan_years": ",.1f",
}
_RUN_BY = {"default": "Gridcast's default policy", "self-consumption": "plain self-consumption"}


def report(scenario: AdviceScenario, inputs: AdviceInputs, options: pd.DataFrame) -> Report:
    choice, days = choose(options), _days_read(inputs)
    steps = sorted({conditions.step for conditions in inputs.conditions.values()})
    page = Report(
        scenario.title or "Which plan, and which battery?",
        f"From {days:,.0f} days of readings between {inputs.start:%Y-%m-%d} and "
        f"{inputs.end:%Y-%m-%d}, on a step of {' or '.join(map(format_duration, steps))}.",
        inputs.dataset.synthetic,
        {
            **_summary(choice),
            "start": inputs.start,
            "end": inputs.end,
            "step": min(steps),
            "days": days,
            "share_of_year": days * DAY / YEAR,
            "batteries": scenario.batteries.model_dump(),
            "example_plans": inputs.examples,
            "options": options.to_dict("records"),
        },
        answer=_answer(choice, scenario.batteries.life_years),
    )
    _add_headlines(page, choice, days)
    _add_chart(page, options, scenario.batteries.life_years)
    for warning in _warnings(inputs, days):
        page.warning(warning)
    page.section(
        "Every option",
        "Self-consumption stores surplus sun and covers the load, as a battery does out of the "
        "box. The default policy also plans around the plan's prices, using only what it could "
        "have known, and needs Gridcast to run the battery.",
    )
    page.table(
        "options",
        "Yearly bill, saving and payback ($)",
        options[list(_SHOWN)].assign(plan=once(options["plan"])),
        "A saving is against the same plan with no battery. The last column measures it against "
        f"{choice.plan_alone['plan']} instead, which needs no battery; the answer goes by that.",
        _SHOWN,
    )
    page.attach("options", options)
    page.section("Assumptions", " ".join(_assumptions(scenario, inputs)))
    add_tariffs(page, inputs.tariffs)
    add_notes(page, inputs.dataset.notes)
    return page


def _days_read(inputs: AdviceInputs) -> float:
    return float(
        min(
            (~one.missing[one.span(inputs.start, inputs.end)]).sum() * one.step / DAY
            for one in inputs.conditions.values()
        )
    )


def _summary(choice: Choice) -> dict[str, object]:
    battery = choice.battery
    chosen = battery if choice.pays else choice.plan_alone
    return {
        "recommended": chosen[["plan", "battery_kwh", "policy", "yearly_bill"]].to_dict(),
        "battery_pays": choice.pays,
        "best_battery": battery[["plan", "battery_kwh", "policy", "yearly_bill"]].to_dict(),
        "cheapest_without_battery": choice.plan_alone[["plan", "yearly_bill"]].to_dict(),
        "battery_price": battery["battery_price"],
        "yearly_saving": battery["saving_on_cheapest_plan"],
        "payback_years": battery["payback_on_cheapest_plan_years"],
    }


def _answer(choice: Choice, life_years: float) -> str:
    alone, battery = choice.plan_alone, choice.battery
    years, size = battery["payback_on_cheapest_plan_years"], f"{battery['battery_kwh']:g} kWh"
    if choice.pays:
        return (
            f"Choose {battery['plan']} and a battery of {size}: it saves "
            f"{_whole(battery['saving_on_cheapest_plan'])} a year, and pays back its "
            f"{_whole(battery['battery_price'])} in {years:.1f} years."
        )
    closest = "none of them lowers the bill"
    if pd.notna(years):
        on_plan = "" if battery["plan"] == alone["plan"] else f" on {battery['plan']}"
        closest = (
            f"the best, {size}{on_plan}, takes {years:,.1f} years to pay back and is taken to "
            f"last {life_years:g}"
        )
    bill = _whole(alone["yearly_bill"])
    return f"Choose {alone['plan']}, at {bill} a year, and no battery: {closest}."


def _add_headlines(page: Report, choice: Choice, days: float) -> None:
    alone, battery = choice.plan_alone, choice.battery
    page.headline("Yearly bill, no battery", _whole(alone["yearly_bill"]), alone["plan"])
    page.headline(
        f"With {battery['battery_kwh']:g} kWh",
        _whole(battery["yearly_bill"]),
        f"{battery['plan']}, run by {_RUN_BY[battery['policy']]}",
    )
    years = battery["payback_on_cheapest_plan_years"]
    page.headline(
        "Payback",
        f"{years:,.1f} years" if pd.notna(years) else "never",
        f"on a price of {_whole(battery['battery_price'])}",
    )
    page.headline("Data", f"{days:,.0f} days", f"{days * DAY / YEAR:.0%} of a year")


def _add_chart(page: Report, options: pd.DataFrame, life_years: float) -> None:
    best = best_policies(options)
    costs = best.pivot(index="battery_kwh", columns="plan", values="yearly_cost_with_battery")
    costs = costs[best["plan"].unique()].round()
    costs.index = costs.index.map(lambda size: f"{size:g} kWh" if size else "No battery")
    page.figure(
        "What a year costs, the battery included",
        charts.bars(costs, "Dollars a year"),
        f"The yearly bill, plus the battery's price spread over {life_years:g} years. Each battery "
        "is on the better of the two policies. The lowest bar is the best choice.",
    )


def _warnings(inputs: AdviceInputs, days: float) -> list[str]:
    warnings = []
    if days * DAY < _NEARLY_A_YEAR * YEAR:
        months = pd.date_range(inputs.start, inputs.end, inclusive="left").strftime("%B").unique()
        seen = f", in {', '.join(months)}" if len(months) < 12 else ""
        warnings.append(
            f"The data covers {days * DAY / YEAR:.0%} of a year{seen}. Scaling it up assumes that "
            "the rest of the year has the same load, sun, prices and seasonal rates. Summer "
            "flatters a solar battery and winter understates it, so use a whole year if you can."
        )
    if inputs.is_cut_by_prices:
        warnings.append(
            "The prices cover less than the meter's readings, and every plan is compared over "
            "that part alone. Add the missing prices, or leave prices out."
        )
    terms = {name: tariff.terms for name, tariff in inputs.tariffs.items()}
    if offers := [name for name, one in terms.items() if one.has_unpriced_offers]:
        warnings.append(
            f"Incentives or discounts that could change the answer are not in the bills of "
            f"{'; '.join(offers)}. They are listed under Not priced."
        )
    if len({one.timezone for one in terms.values()} - {None}) > 1:
        warnings.append("The plans are for different states, so no one home can take them all.")
    if inputs.examples:
        warnings.append(
            f"These are examples with made-up rates, and no retailer's offer: "
            f"{'; '.join(inputs.examples)}. Give real plans with --plan."
        )
    return warnings


def _assumptions(scenario: AdviceScenario, inputs: AdviceInputs) -> list[str]:
    batteries, each = scenario.batteries, inputs.conditions
    power = f"{batteries.power_kw:g} kW" if batteries.power_kw else "half its capacity, up to 10 kW"
    lines = [
        f"A battery costs {_whole(batteries.price_per_kwh)} a kWh plus "
        f"{_whole(batteries.installation)} to install, and lasts {batteries.life_years:g} years.",
        f"Its power is {power}, and it is {batteries.efficiency:.0%} efficient each way.",
        f"Exports are limited to {inputs.export_limit_kw:.3g} kW.",
        "Payback is the price over the yearly saving: it allows for no interest, no loss of "
        "capacity and no change in rates or habits.",
        "Yearly figures are the intervals that have readings, scaled to 365 days.",
    ]
    zones = {
        one.place.timezone or inputs.tariffs[name].terms.timezone for name, one in each.items()
    }
    if None in zones:
        lines.append(
            "The home's state is not known, so local time is taken as AEST; give it with --region."
        )
    if named := sorted(filter(None, zones)):
        lines.append(f"Local time is that of {' or '.join(named)}.")
    if any(tariff.price_series for tariff in inputs.tariffs.values()):
        lines.append(
            "On market prices the default policy also turns PV down when exports would cost "
            "money, and a few price spikes make much of its saving, which differs widely from "
            "year to year."
        )
    if any("two_way_kw" in one.values and one.values["two_way_kw"].any() for one in each.values()):
        lines.append(
            "What the meter both imported and exported within one interval is billed both ways, "
            "with a battery too; a real one would save a little of it."
        )
    if any("controlled_kw" in one.values for one in each.values()):
        lines.append(
            "The controlled load is out of the battery's reach. On a plan with no rate for it, it "
            "pays the general rates."
        )
    return lines


def _whole(amount: float) -> str:
    return dollars(round(amount)).removesuffix(".00")
