"""What a report says of its tariffs: the rates used, GST, and what the bill leaves out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from dispatch.model.tariffs import Period, PriceSeries, Tariff
from dispatch.model.tariffs.terms import Terms
from pipelines.reports.builder import Report

_CLOCKS = {"local": "local time", "standard": "standard time", "market": "market time (AEST)"}
_PER_KWH = "c/kWh"


class Rate(NamedTuple):
    """A row of the table of rates. `rate` includes any GST."""

    charge: str
    applies: str
    rate: float
    unit: str


def add_tariffs(report: Report, tariffs: Mapping[str, Tariff]) -> None:
    """A section on the tariffs, by their names."""
    report.section("Rates", "As they were billed, with any GST included.")
    rates = [(name, *rate) for name, tariff in tariffs.items() for rate in _rates(tariff)]
    table = pd.DataFrame(rates, columns=["plan", *Rate._fields])
    _add_by_plan(report, "rates", "The rates used", table)
    terms = pd.DataFrame(
        [(name, one.gst_in_words, _calendar(one.terms)) for name, one in tariffs.items()],
        columns=["plan", "GST", "calendar"],
    )
    report.table("terms", "GST, clocks and holidays", terms)
    unpriced = [(name, text) for name, one in tariffs.items() for text in one.terms.unpriced]
    if unpriced:
        _add_by_plan(
            report,
            "not_priced",
            "Not priced",
            pd.DataFrame(unpriced, columns=["plan", "left out of the bill"]),
            "The plans also hold these. Read them before choosing.",
        )
    report.summary["tariffs"] = {
        name: {"kind": one.kind, "gst": one.gst_in_words, "not_priced": one.terms.unpriced}
        for name, one in tariffs.items()
    }


def once(names: pd.Series) -> pd.Series:
    """A column in which each name heads its rows, and is not repeated."""
    return names.mask(names.duplicated(), "")


def _add_by_plan(
    report: Report, name: str, title: str, table: pd.DataFrame, caption: str = ""
) -> None:
    report.table(name, title, table.assign(plan=once(table["plan"])), caption, {"rate": "z,.2f"})
    report.attach(name, table)


def _rates(tariff: Tariff) -> Iterator[Rate]:
    terms = tariff.terms
    taxed = 1 + terms.gst
    if isinstance(tariff, PriceSeries):
        yield Rate("Import", f"the series {tariff.buy}", 1.0, "x its price")
        yield Rate("Export", f"the series {tariff.sell}", 1.0, "x its price")
    else:
        if factor := terms.spot_factor * 1000:
            yield Rate("Import", "all times, besides the rates below", factor * taxed, "x spot")
            yield Rate("Export", "all times, besides the rates below", factor, "x spot")
        yield from _energy_rates("Import", terms.buy, taxed, terms.other_per_kwh)
        yield from _energy_rates("Export", terms.sell, 1.0)
    for daily in terms.daily:
        yield Rate("Supply", daily.in_words, daily.price_per_day * taxed * 100, "c/day")
    for demand in terms.demand:
        applies = f"{demand.in_words}; each {demand.measured_over}'s highest half hour"
        if demand.price_per_kw_month:
            yield Rate("Demand", applies, demand.price_per_kw_month * taxed, "$/kW/month")
        else:
            yield Rate("Demand", applies, (demand.price_per_kw_day or 0) * taxed * 100, "c/kW/day")
    if own := terms.controlled_load:
        periods = Period(price_per_kwh=own.price_per_kwh), *own.periods
        yield from _energy_rates("Controlled load", periods, taxed, terms.other_per_kwh)
        if own.daily_charge:
            yield Rate("Controlled load", "its supply", own.daily_charge * taxed * 100, "c/day")


def _energy_rates(
    charge: str, periods: Sequence[Period], taxed: float, added_per_kwh: float = 0.0
) -> Iterator[Rate]:
    for number, period in enumerate(periods):
        applies = "; ".join(window.in_words for window in period.windows)
        if number == 0 and len(periods) > 1 and applies == "all times":
            applies = "other times"
        volumes = [
            f", {'next' if later else 'first'} {block.kwh:,g} kWh a {period.blocks_per}"
            for later, block in enumerate(period.blocks)
        ]
        volumes.append(", the rest" if volumes else "")
        name = f"{charge} ({period.name})" if period.name else charge
        for volume, price in zip(volumes, period.prices_per_kwh, strict=True):
            yield Rate(name, applies + volume, (price + added_per_kwh) * taxed * 100, _PER_KWH)


def _calendar(terms: Terms) -> str:
    holidays = "are ordinary days"
    if terms.public_holidays:
        holidays = f"are those of {terms.public_holidays}"
    return f"Windows follow {_CLOCKS[terms.clock]}. Public holidays {holidays}."
