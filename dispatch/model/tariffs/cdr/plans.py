"""From a plan's file to its terms, and to a list of all that those leave out."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from dispatch.model.tariffs.cdr.feed_in import feed_in_options
from dispatch.model.tariffs.cdr.periods import (
    Scope,
    coverage,
    first_of,
    names_holidays,
    period_of,
    window_keys,
)
from dispatch.model.tariffs.cdr.schema import Demand, Extra, PlanDetail, TariffPeriod, Usage, Zone
from dispatch.model.tariffs.charges import (
    MOST_PERIODS,
    ControlledLoad,
    DailyCharge,
    DemandCharge,
    Period,
)
from dispatch.model.tariffs.kinds import GST
from dispatch.model.tariffs.terms import Terms
from dispatch.model.tariffs.windows import TariffWindow, Timekeeping
from feeders.errors import InputError
from forecasting.place import Place

LARGEST_FILE_BYTES = 2**21
_CLOCKS: dict[Zone, Timekeeping] = {"LOCAL": "local", "AEST": "market"}
_MEASURED_OVER = {"DAY": "day", "MONTH": "month", "TARIFF_PERIOD": "season"}
_RECURRING = ("DAILY", "WEEKLY", "MONTHLY", "BIANNUAL", "ANNUAL")
# The first pattern that a postcode matches gives its place.
_STATES = {
    r"260|261[0-8]|29[0-2]": ("Australia/Sydney", "AU-ACT"),
    r"[12]": ("Australia/Sydney", "AU-NSW"),
    r"[38]": ("Australia/Melbourne", "AU-VIC"),
    r"[49]": ("Australia/Brisbane", "AU-QLD"),
    r"5": ("Australia/Adelaide", "AU-SA"),
    r"7": ("Australia/Hobart", "AU-TAS"),
}


class PublishedPlan(NamedTuple):
    name: str
    terms: Terms


def read_plan(path: Path, feed_in: int | None = None) -> PublishedPlan:
    """The plan in a file, on its alternative number `feed_in` for exports."""
    try:
        plan = PlanDetail.model_validate(_plan_object(path))
        terms = _terms(plan, feed_in)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or "the plan"
        cause = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{path}: {place}: {cause[0].lower()}{cause[1:]}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    name = " ".join(plan.display_name.split()) or path.stem
    brand = plan.brand_name.strip()
    is_branded = not brand or brand.split()[0].lower() in name.lower().split()
    return PublishedPlan(name if is_branded else f"{brand} {name}", terms)


def _plan_object(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > LARGEST_FILE_BYTES:
            raise ValueError("a plan's file may be 2 MiB at most")
        content = path.read_bytes()
    except OSError as error:
        raise ValueError(error.strerror) from None
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:
            document = json.loads(content.decode("cp1252", "replace"))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not a plan in JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("nested far too deeply to be a plan") from None
    plan = document.get("data", document) if isinstance(document, dict) else None
    if isinstance(plan, dict) and "plans" in plan:
        raise ValueError(
            "this lists plans, without their rates; add /PLANID to its address for one"
        )
    if not isinstance(plan, dict) or "electricityContract" not in plan:
        raise ValueError(
            "not a Consumer Data Right plan for electricity: it has no electricityContract"
        )
    return plan


def _terms(plan: PlanDetail, feed_in: int | None) -> Terms:
    contract, place = plan.electricity_contract, _place(plan)
    seasons, hours = contract.tariff_period, contract.all_hours
    if len(hours) > MOST_PERIODS:
        raise ValueError(f"a plan may have {MOST_PERIODS} windows at most")
    unpriced: list[str] = []
    buy = _usage_periods(seasons, unpriced)
    sell = _feed_in_periods(plan, feed_in, unpriced)
    demand = [
        _demand_charge(charge, _scope(usage), unpriced)
        for usage in seasons
        for charge in usage.demand_charges
        if charge.amount
    ]
    controlled = _controlled_load(contract.controlled_load, unpriced)
    keeps_holidays = names_holidays(hours)
    if keeps_holidays and place.holidays is None:
        unpriced.append("The plan does not say where it applies, so only national holidays count.")
    return Terms(
        buy,
        sell,
        _daily_charges(seasons, unpriced),
        tuple(demand),
        controlled,
        gst=GST,
        clock=_CLOCKS[contract.time_zone],
        public_holidays=(place.holidays or "AU") if keeps_holidays else None,
        timezone=place.timezone,
        unpriced=tuple(dict.fromkeys([*_described(plan), *unpriced])),
        has_unpriced_offers=bool(contract.incentives or contract.discounts),
    )


def _place(plan: PlanDetail) -> Place:
    """The state that has most of the plan's postcodes."""
    patterns = (
        next((one for one in _STATES if re.match(one, str(postcode))), None)
        for postcode in plan.geography.included_postcodes
    )
    counts = Counter(filter(None, patterns))
    return Place(*_STATES[max(counts, key=counts.__getitem__)]) if counts else Place()


def _scope(usage: Usage) -> Scope:
    scope: Scope = {"clock": _CLOCKS[usage.time_zone]} if usage.time_zone else {}
    if isinstance(usage, TariffPeriod):
        leap_day_too = "02-29" if usage.end_date == "02-28" else usage.end_date
        scope["season"] = usage.start_date, leap_day_too
    return scope


def _usage_periods(
    seasons: Sequence[Usage], unpriced: list[str], may_have_gaps: bool = False
) -> tuple[Period, ...]:
    """The widest period comes first, so that it holds otherwise and narrower ones overrule it."""
    periods = []
    for usage in seasons:
        siblings = [hours for rate in usage.rate_sets for hours in rate.hours]
        periods += [period_of(rate, _scope(usage), siblings) for rate in usage.rate_sets]
    if not periods:
        raise ValueError("it has no singleRate and no timeOfUseRates")
    covered = np.array([coverage(period) for period in periods])
    if not may_have_gaps and (gaps := covered.sum(axis=0) == 0).any():
        raise ValueError(f"its tariffPeriod gives no rate for {first_of(gaps)}")
    # A rate without hours is meant for all other times, so it overlaps only another such rate.
    timed = np.array([bool(rate.hours) for usage in seasons for rate in usage.rate_sets])
    if (overlap := np.maximum(covered[timed].sum(axis=0), covered[~timed].sum(axis=0)) > 1).any():
        unpriced.append(f"Two rates overlap at {first_of(overlap)}. The narrower one is billed.")
    return tuple(periods[number] for number in np.argsort(-covered.sum(axis=1), kind="stable"))


def _feed_in_periods(
    plan: PlanDetail, number: int | None, unpriced: list[str]
) -> tuple[Period, ...]:
    options = feed_in_options(plan.electricity_contract.solar_feed_in_tariff, plan.effective_from)
    if number and number > len(options):
        raise ValueError(f"feed_in is {number}, but it has {len(options)} to choose from")
    chosen = next((one for one in options if not one.is_restricted), None)
    if number:
        chosen = options[number - 1]
    if chosen is None:
        unpriced.append(
            "The plan has no feed-in tariff that is open to all, so exports earn nothing."
        )
    for other, option in enumerate(options, start=1):
        if option is not chosen:
            scheme = ", a closed or government scheme" if option.is_restricted else ""
            unpriced.append(
                f"Another feed-in tariff, {option.name or 'unnamed'}{scheme}; "
                f"`feed_in: {other}` chooses it."
            )
    periods = chosen.periods if chosen else []
    is_whole = chosen is not None and chosen.coverage.all()
    return tuple(periods) if is_whole else (Period(price_per_kwh=0.0), *periods)


def _daily_charges(seasons: Sequence[Usage], unpriced: list[str]) -> tuple[DailyCharge, ...]:
    """A period of demand charges may repeat the supply charge, so those with rates come last."""
    charges = []
    for usage in sorted(seasons, key=lambda one: bool(one.rate_sets)):
        price = usage.daily_supply_charge or usage.daily_supply_charges
        if not price and usage.banded_daily_supply_charges:
            price = usage.banded_daily_supply_charges[0].unit_price
            unpriced.append("The supply charge is in bands, and only the first is billed.")
        if price:
            charges.append(DailyCharge(**_scope(usage), price_per_day=price))
    return tuple(charges)


def _demand_charge(charge: Demand, scope: Scope, unpriced: list[str]) -> DemandCharge:
    keys = window_keys(charge, scope, [charge])
    if charge.measure_unit.upper() == "KVA":
        unpriced.append("The demand charge is by the kVA, and is billed as if by the kW.")
    if charge.min_demand or charge.max_demand:
        unpriced.append("The demand charge has a least or greatest demand, which is not applied.")
    if charge.charge_period == "MONTH":
        keys["price_per_kw_month"] = charge.amount
    else:
        days = 1 if charge.charge_period == "DAY" else TariffWindow(**scope).season_days
        keys["price_per_kw_day"] = charge.amount / days
    return DemandCharge(**keys | {"measured_over": _MEASURED_OVER[charge.measurement_period]})


def _controlled_load(entries: Sequence[Usage], unpriced: list[str]) -> ControlledLoad | None:
    entries = [entry for entry in entries if entry.rate_sets]
    if not entries:
        return None
    first, *others = entries
    unpriced += [
        f"A further controlled load, {one.display_name or 'unnamed'}. All controlled load is "
        f"billed as {first.display_name or 'the first'}."
        for one in others
    ]
    periods = _usage_periods([first], unpriced, may_have_gaps=True)
    supply = [first.daily_supply_charge, *(one.daily_supply_charge for one in first.rate_sets)]
    return ControlledLoad(
        price_per_kwh=periods[0].price_per_kwh,
        periods=periods,
        daily_charge=max(one or 0.0 for one in supply),
    )


def _described(plan: PlanDetail) -> list[str]:
    """What the plan gives only in prose, or only to some households."""
    contract = plan.electricity_contract
    recurring = [fee for fee in contract.fees if fee.term in _RECURRING or fee.type == "MEMBERSHIP"]
    kinds = {
        "Incentive": contract.incentives,
        "Discount": contract.discounts,
        "Recurring fee": recurring,
        "Metering charge": plan.metering_charges,
        "Condition": contract.eligibility,
    }
    lines = [f"{kind}: {_in_words(one)}" for kind, extras in kinds.items() for one in extras]
    if len(contract.fees) > len(recurring):
        lines.append("Fees that depend on what the household does, such as moving or paying late.")
    if contract.green_power_charges:
        lines.append("GreenPower, which is optional.")
    return lines


def _in_words(extra: Extra) -> str:
    amount = f"${extra.amount} {extra.term.lower()}" if extra.amount else ""
    parts = extra.display_name, extra.description, extra.eligibility, extra.information, amount
    texts = (" ".join(part.split()).rstrip(".") for part in parts if isinstance(part, str))
    return ". ".join(dict.fromkeys(filter(None, texts))) + "."
