"""Published plans, against bills that are worked out here from each plan's rates in words."""

import json
from collections import Counter
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from dispatch import RetailPlan, settle

WEEKDAYS, WEEKEND = ["MON", "TUE", "WED", "THU", "FRI"], ["SAT", "SUN"]
WEEK = WEEKDAYS + WEEKEND
# Both changes of the clock, two new seasons, a leap day and some public holidays.
INDEX = pd.date_range("2023-09-20", "2024-04-30", freq="30min", inclusive="left", tz="+10:00")
GRID_KW = pd.Series(np.random.default_rng(0).normal(0.2, 2.5, len(INDEX)), INDEX)
DAYS = len(INDEX) / 48


def rate(*steps, hours=(), key="timeOfUse", period="P1D"):
    """Steps are prices, or pairs of a price and a volume."""
    steps = [one if isinstance(one, tuple) else (one, None) for one in steps]
    return {
        "period": period,
        "rates": [{"unitPrice": str(price), "volume": volume} for price, volume in steps],
        key: [{"days": days, "startTime": start, "endTime": end} for days, start, end in hours],
    }


def season(start="07-01", end="06-30", supply="1.00", **keys):
    return {"startDate": start, "endDate": end, "dailySupplyCharge": supply, **keys}


def feed_in(*steps, hours=(), **keys):
    if hours:
        return {"timeVaryingTariffs": [rate(*steps, hours=hours, key="timeVariations")], **keys}
    return {"singleTariff": rate(*steps), **keys}


def document(*seasons, postcode="2000", **contract):
    plan = {
        "displayName": "Saver",
        "brandName": "Example Energy",
        "effectiveFrom": "2023-07-01T00:00:00Z",
        "geography": {"includedPostcodes": [postcode]},
        "electricityContract": {
            "tariffPeriod": seasons or [season(singleRate=rate(0.3))],
            **contract,
        },
    }
    return {"data": plan}


@pytest.fixture
def plan_of(tmp_path):
    def read(content, encoding="utf-8", **keys):
        text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)
        (tmp_path / "plan.json").write_text(text, encoding)
        return RetailPlan(file=tmp_path / "plan.json", **keys)

    return read


def by_hand(buy, sell, supply, zone="Australia/Sydney"):
    """`buy` and `sell` name the steps at a local time: (name, [(price, kWh a day), ...])."""
    used, total = Counter(), supply * 1.1
    for time, power_kw in zip(INDEX.to_pydatetime(), GRID_KW, strict=True):
        local, left_kwh = time.astimezone(ZoneInfo(zone)), abs(power_kw) / 2
        steps = (buy if power_kw > 0 else sell)(local)
        steps = steps if isinstance(steps, list) else [(steps, np.inf)]
        for price, size_kwh in steps:
            key = local.date(), power_kw > 0, price, size_kwh
            taken_kwh = min(left_kwh, size_kwh - used[key])
            used[key] += taken_kwh
            left_kwh -= taken_kwh
            total += taken_kwh * price * (1.1 if power_kw > 0 else -1)
    return pytest.approx(total, abs=0.001)


def billed(plan, **keys):
    return settle(plan, GRID_KW, **keys).total


def test_daily_steps_and_a_feed_in_allowance(plan_of):
    plan = document(
        season(singleRate=rate((0.2, 10), (0.25, 10), 0.4)),
        solarFeedInTariff=[feed_in((0.1, 8), 0.02)],
        timeZone="LOCAL",
    )
    assert billed(plan_of(plan)) == by_hand(
        lambda _: [(0.2, 10), (0.25, 10), (0.4, np.inf)], lambda _: [(0.1, 8), (0.02, np.inf)], DAYS
    )


@pytest.mark.parametrize(
    ("zone", "postcode", "clock"),
    [
        ({"timeZone": "LOCAL"}, "2000", "Australia/Sydney"),
        ({"timeZone": "LOCAL"}, "5000", "Australia/Adelaide"),
        ({"timeZone": "AEST"}, "5000", "Australia/Brisbane"),
        ({}, "2000", "Australia/Brisbane"),
    ],
)
@pytest.mark.parametrize(
    "times",
    [
        ("15:00", "20:59", "21:00", "14:59"),
        ("1500", "2100", "2100", "1500"),
        ("15:01", "21:00:00", "21:01", "15:00:00"),
    ],
)
def test_windows_however_their_ends_are_written(plan_of, zone, postcode, clock, times):
    opens, closes, reopens, recloses = times
    rates = [
        rate(0.5, hours=[(WEEKDAYS, opens, closes)]),
        rate((0.1, 15), 0.2, hours=[(WEEKDAYS, reopens, recloses), (WEEKEND, "00:00", "00:00")]),
    ]
    plan = plan_of(document(season(timeOfUseRates=rates), postcode=postcode, **zone))

    def buy(time):
        return 0.5 if time.weekday() < 5 and 15 <= time.hour < 21 else [(0.1, 15), (0.2, np.inf)]

    assert billed(plan) == by_hand(buy, lambda _: 0, DAYS, clock)


def test_seasons_and_public_holidays(plan_of):
    summer = [
        rate(0.6, hours=[(WEEKDAYS, "14:00", "20:00")]),
        rate(
            0.2,
            hours=[(WEEKDAYS, "20:00", "14:00"), ([*WEEKEND, "PUBLIC_HOLIDAYS"], "00:00", "23:59")],
        ),
    ]
    plan = document(
        season("11-15", "02-28", "2.00", timeOfUseRates=summer),
        season("03-01", "11-14", singleRate=rate(0.3)),
    )
    holidays = {date(2023, 12, 25), date(2023, 12, 26), date(2024, 1, 1), date(2024, 1, 26)}

    def buy(time):
        if not date(2023, 11, 15) <= time.date() <= date(2024, 2, 29):
            return 0.3
        is_working = time.weekday() < 5 and time.date() not in holidays
        return 0.6 if is_working and 14 <= time.hour < 20 else 0.2

    assert billed(plan_of(plan)) == by_hand(buy, lambda _: 0, DAYS + 107, "Australia/Brisbane")


def test_a_rate_for_public_holidays_overrules_the_weekends(plan_of):
    rates = [
        rate(0.2, hours=[(WEEKDAYS, "00:00", "00:00"), (["PUBLIC_HOLIDAYS"], "00:00", "00:00")]),
        rate(0.3, hours=[(WEEKEND, "00:00", "00:00")]),
    ]
    plan = plan_of(document(season(supply="0", timeOfUseRates=rates)))
    easter = pd.Series(1.0, pd.date_range("2024-03-29", periods=96, freq="1h", tz="+10:00"))
    assert settle(plan, easter).total == pytest.approx(96 * 0.2 * 1.1)


def test_seasonal_demand_charges_and_a_controlled_load(plan_of):
    def demand(amount, per):
        hours = {"days": WEEKDAYS, "startTime": "15:00", "endTime": "20:59"}
        return [{"amount": amount, "measurementPeriod": "MONTH", "chargePeriod": per, **hours}]

    plan = document(
        season(singleRate=rate(0.25)),
        season("11-01", "03-31", demandCharges=demand("0.30", "DAY")),
        season("04-01", "10-31", demandCharges=demand("4.50", "MONTH")),
        controlledLoad=[{"singleRate": {**rate(0.15), "dailySupplyCharge": "0.05"}}],
    )
    fixed = DAYS * (1 + 0.05 + 24 * 0.5 * 0.15)
    for (_, month), power_kw in GRID_KW.groupby([INDEX.year, INDEX.month]):
        peak_kw = power_kw[power_kw.index.weekday < 5].between_time("15:00", "20:30").max()
        per_day = 4.5 / power_kw.index[0].days_in_month if 4 <= month <= 10 else 0.3
        fixed += peak_kw * per_day * len(power_kw) / 48
    bill = billed(plan_of(plan), controlled_kw=np.full(len(INDEX), 0.5))
    assert bill == by_hand(lambda _: 0.25, lambda _: 0, fixed)


MIDDAY, EVENING = [(WEEK, "10:00", "14:59")], [(WEEK, "16:00", "20:59")]
OTHERWISE = [(WEEK, "15:00", "15:59"), (WEEK, "21:00", "09:59")]


def timed_feed_in(time):
    if 10 <= time.hour < 15:
        return [(0.04, 6.85), (0.027, np.inf)]
    return 0.082 if 16 <= time.hour < 21 else 0.04


@pytest.mark.parametrize(
    ("entries", "choice", "sell"),
    [
        ([feed_in(0.6, scheme="PREMIUM"), feed_in(0.05)], None, lambda _: 0.05),
        ([feed_in(0.6, scheme="PREMIUM"), feed_in(0.05)], 2, lambda _: 0.6),
        ([feed_in(0.6, payerType="GOVERNMENT")], None, lambda _: 0),
        ([feed_in(0.2, endDate="2022-06-30"), feed_in(0.05)], None, lambda _: 0.05),
        ([feed_in((0.1, 9)), feed_in(0.03)], None, lambda _: [(0.1, 9), (0.03, np.inf)]),
        ([feed_in((0.1, 9))], None, lambda _: [(0.1, 9), (0, np.inf)]),
        (
            [feed_in(0.2, hours=EVENING), feed_in(0.03)],
            None,
            lambda t: 0.2 if 16 <= t.hour < 21 else 0.03,
        ),
        ([feed_in(0.2, hours=EVENING)], None, lambda t: 0.2 if 16 <= t.hour < 21 else 0),
        (
            [
                feed_in(0.01),
                feed_in((0.04, 6.85), hours=MIDDAY),
                feed_in(0.027, hours=MIDDAY),
                feed_in(0.082, hours=EVENING),
                feed_in(0.04, hours=OTHERWISE),
            ],
            2,
            timed_feed_in,
        ),
    ],
)
def test_feed_in_entries_are_steps_windows_or_alternatives(plan_of, entries, choice, sell):
    plan = plan_of(document(solarFeedInTariff=entries, timeZone="LOCAL"), feed_in=choice)
    assert billed(plan) == by_hand(lambda _: 0.3, sell, DAYS)


def test_what_is_only_described_is_listed(plan_of):
    plan = document(
        incentives=[{"displayName": "Evening credit", "eligibility": "$1 a day for no imports."}],
        discounts=[{"displayName": "Pay on time", "description": "2% off"}],
        fees=[{"type": "MEMBERSHIP", "term": "MONTHLY", "amount": "15"}, {"term": "FIXED"}],
        solarFeedInTariff=[feed_in(0.05), feed_in(0.07, displayName="Solar Plus")],
    )
    assert plan_of(plan).terms.unpriced == (
        "Incentive: Evening credit. $1 a day for no imports.",
        "Discount: Pay on time. 2% off.",
        "Recurring fee: $15 monthly.",
        "Fees that depend on what the household does, such as moving or paying late.",
        "Another feed-in tariff, Solar Plus; `feed_in: 2` chooses it.",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_reads_the_same_however_it_was_saved(plan_of, encoding):
    bare = document()["data"] | {"displayName": "Café"}
    plan = plan_of(bare, encoding)
    assert (plan.name, plan.terms) == ("Example Energy Café", plan_of(document()).terms)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{\n'data'", "line 2: not a plan in JSON"),
        ("[" * 100_000, "nested far too deeply"),
        (" " * 2**22, "2 MiB at most"),
        ({"data": {"plans": []}}, "lists plans, without their rates"),
        ({"data": {"gasContract": {}}}, "no electricityContract"),
        (
            document(season(singleRate=rate("cheap"))),
            r"tariffPeriod.0.singleRate.rates.0.unitPrice",
        ),
        (document(season(singleRate=rate("NaN"))), "finite"),
        (document(season()), "no singleRate"),
        (document(solarFeedInTariff=[feed_in(0.1, endDate="12/31/2030")]), "endDate"),
        (
            document(season("01-01", "05-31", singleRate=rate(1))),
            "no rate for 00:00 on a Saturday in June",
        ),
        (document(season("02-30", singleRate=rate(1))), "not a day of the year"),
        (
            document(season(timeOfUseRates=[rate(1, hours=[(WEEK, "7am", "9am")])])),
            "'7am' is not a time",
        ),
        (
            document(season(timeOfUseRates=[rate(1, hours=[(["FUN"], "", "")])])),
            "'FUN' is not a day",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_plan_that_cannot_be_billed_is_refused_by_file_and_cause(plan_of, content, message):
    with pytest.raises(ValueError, match=rf"plan\.json: .*{message}"):
        plan_of(content)


def red(time):
    if time.weekday() < 5 and 14 <= time.hour < 20:
        return 0.4385
    return 0.2955 if 7 <= time.hour < 22 else 0.2198


def globird(time):
    return 0.36 if 16 <= time.hour < 23 else 0.000001 if 11 <= time.hour < 14 else 0.25


@pytest.mark.parametrize(
    ("name", "choice", "buy", "sell", "supply"),
    [
        ("agl-single-rate", None, lambda _: 0.2922, lambda _: 0.04, 0.7924),
        ("globird-zerohero", None, globird, lambda _: 1e-7, 1.05),
        ("red-time-of-use", None, red, lambda _: 0.04, 0.9175),
        ("red-time-of-use", 2, red, timed_feed_in, 0.9175),
    ],
)
def test_a_real_plans_bill_is_right_to_the_cent(reference, name, choice, buy, sell, supply):
    plan = RetailPlan(file=reference / "plans" / f"cdr-{name}.json", feed_in=choice)
    assert billed(plan) == by_hand(buy, sell, supply * DAYS)
