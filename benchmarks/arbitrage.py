"""The default policy's share of perfect foresight over a year of spot prices.

`python -m benchmarks arbitrage [REGION [YEAR [known|unknown]]]`; by default NSW1 and VIC1 in 2025,
both ways. The policy may learn from the two years before.
"""

import time
from typing import Any

import pandas as pd

from benchmarks._support import market_files, peak_bytes
from dispatch.model.devices import Battery
from dispatch.model.site import Site
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.errors import InputError
from feeders.reading import read
from forecasting.history import history_of
from pipelines.terminal import progress, show_table

SITE = Site(battery=Battery(power_kw=50_000, capacity_kwh=80_000, efficiency=0.91))


def run(region: str = "", year: str = "2025", current_price: str = "") -> dict[str, Any]:
    if not year.isdigit() or current_price not in ("", "known", "unknown"):
        raise InputError("usage: arbitrage [REGION [YEAR [known|unknown]]]")
    shares, seconds, revenues, months = {}, {}, {}, {}
    for name in [region.upper()] if region else ["NSW1", "VIC1"]:
        prices, start, end = _year_of(name, int(year))
        bound = replay(SITE, prices, make_policy("perfect-foresight"), start, end)
        months[f"{name} bound, $"] = -bound.monthly_cost
        for case in [current_price] if current_price else ["known", "unknown"]:
            key, started = f"{name}_{case}", time.perf_counter()
            result = replay(
                SITE, prices, make_policy(), start, end, case == "known", progress=progress
            )
            seconds[key], shares[key] = time.perf_counter() - started, result.share_of(bound)
            revenues[key] = result.revenue
            months[f"{name} {case}"] = result.monthly_cost / bound.monthly_cost
    show_table(pd.DataFrame(months).reset_index(), "Share of perfect foresight by month")
    table = pd.DataFrame({"share": shares, "revenue, $": revenues, "seconds": seconds})
    show_table(table.reset_index(names="case"), f"The default policy in {year}")
    return {**shares, "seconds": max(seconds.values()), "peak_mb": peak_bytes() / 2**20}


def _year_of(region: str, year: int) -> tuple[Conditions, pd.Timestamp, pd.Timestamp]:
    if not market_files(region, year, year):
        raise InputError(f"the reference data has no prices for {region} in {year}")
    step = read(market_files(region, year, year)).step("price")
    earlier = [y for y in (year - 2, year - 1) if _is_on_step(region, y, step)]
    dataset = read(market_files(region, min(earlier, default=year), year))
    prices = Conditions(history_of(dataset, "price", step))
    start, end = (pd.Timestamp(y, 1, 1, tz=prices.index.tz) for y in (year, year + 1))
    return prices, max(start, prices.index[0]), min(end, prices.end)


def _is_on_step(region: str, year: int, step: pd.Timedelta) -> bool:
    files = market_files(region, year, year)
    return bool(files) and read(files[:1]).step("price") <= step
