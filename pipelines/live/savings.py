"""What the battery has saved: the published setpoints settled on actual data, against none."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dispatch.simulation.conditions import Conditions
from dispatch.simulation.results import Result
from feeders.errors import InputError
from pipelines.live.deployed import DeployedSite
from pipelines.live.records import SETPOINTS, PublishedOrders
from pipelines.live.settings import STEP

DAY = pd.Timedelta(days=1)
_RENEWED_EVERY = "1h"


@dataclass(frozen=True)
class SettledPeriod:
    """The published setpoints of a period, on the intervals that have data.

    Attributes:
        baseline: the site without its battery; None if it is only a battery.
        intervals: how many had data. In the others the battery counts as resting.
    """

    orders: PublishedOrders
    conditions: Conditions
    result: Result
    baseline: Result | None
    intervals: int

    def saving_of(self, result: Result) -> float:
        return float((self.baseline.cost if self.baseline else 0.0) - result.cost)


def settle_period(
    deployed: DeployedSite, issued: pd.DataFrame, end: pd.Timestamp
) -> SettledPeriod | None:
    """Settle rows of the store's setpoints up to `end`; None if none of them has data."""
    try:
        conditions = deployed.conditions(deployed.feed.dataset(end, 3, 0.01), end)
    except InputError:
        return None
    issued = issued[issued["time"].between(conditions.index[0], end - STEP)]
    if issued.empty:
        return None
    orders = PublishedOrders.of(issued, deployed.site)
    if not (intervals := int((~conditions.missing[conditions.index >= orders.start]).sum())):
        return None
    baseline = orders.settled(deployed, conditions, "no-battery") if deployed.has_load else None
    result = orders.settled(deployed, conditions)
    return SettledPeriod(orders, conditions, result, baseline, intervals)


def scorecard_folder(deployed: DeployedSite, day: pd.Timestamp) -> Path:
    return deployed.live.out / "scorecards" / f"{day:%Y-%m-%d}"


def savings_so_far(deployed: DeployedSite, now: pd.Timestamp) -> dict[str, Any] | None:
    """Dollars by the scorecards, and since the last of them; None while there is no data.

    They are worked out once an hour, or in every cycle until there is something to show.
    """
    hour = now.floor(_RENEWED_EVERY)
    if not deployed.savings_by_hour.get(hour):
        deployed.savings_by_hour.clear()
        with suppress(Exception):  # they are only for show, and the scorecard names any fault
            deployed.savings_by_hour[hour] = _savings(deployed, now)
    return deployed.savings_by_hour.get(hour)


def _savings(deployed: DeployedSite, now: pd.Timestamp) -> dict[str, Any] | None:
    today, by_day = now.normalize(), _scored_days(deployed)
    for day in (today - DAY, today):
        if (name := f"{day:%Y-%m-%d}") not in by_day:
            end = min(day + DAY, now.floor(STEP))
            issued = deployed.feed.store.schedules(SETPOINTS, day, end)
            if len(issued) and (settled := settle_period(deployed, issued, end)):
                by_day[name] = settled.saving_of(settled.result)
    if not by_day:
        return None
    return {
        "total": sum(by_day.values()),
        "days": len(by_day),
        "yesterday": by_day.get(f"{today - DAY:%Y-%m-%d}"),
        "today": by_day.get(f"{today:%Y-%m-%d}"),
    }


def _scored_days(deployed: DeployedSite) -> dict[str, float]:
    by_day = {}
    for path in (deployed.live.out / "scorecards").glob("*/summary.json"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            figures = json.loads(path.read_bytes())["policies"]["published"]
            by_day[path.parent.name] = float(
                figures["saving" if "saving" in figures else "revenue"]
            )
    return by_day
