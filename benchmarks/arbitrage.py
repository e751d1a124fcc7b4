"""The default policy's share of perfect foresight over a year of spot prices.

`python -m benchmarks arbitrage [REGION [YEAR [known|unknown [MONTHS]]]]`; by default NSW1 and VIC1
in 2025, both ways. The policy may learn from the MONTHS before, 24 at most, and has every input.
"""

import time
from statistics import mean
from typing import Any

import pandas as pd

from benchmarks._markets import REGIONS, SITE, market_year
from benchmarks._support import peak_bytes
from dispatch.policies.catalog import make_policy
from dispatch.policies.sharing import SharedForecasts
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.errors import InputError
from pipelines.terminal import progress, show_table


def run(
    region: str = "", year: str = "2025", current_price: str = "", months_before: str = "24"
) -> dict[str, Any]:
    if not (year + months_before).isdigit() or current_price not in ("", "known", "unknown"):
        raise InputError("usage: arbitrage [REGION [YEAR [known|unknown [MONTHS]]]]")
    shares, seconds, revenues, months = {}, {}, {}, {}
    for name in [region.upper()] if region else REGIONS:
        history, start, end = market_year(name, int(year), int(months_before))
        prices, shared = Conditions(history), SharedForecasts()
        bound = replay(SITE, prices, make_policy("perfect-foresight"), start, end)
        months[f"{name} bound, $"] = -bound.monthly_cost
        for case in [current_price] if current_price else ["known", "unknown"]:
            key, started, policy = f"{name}_{case}", time.process_time(), make_policy(shared=shared)
            result = replay(SITE, prices, policy, start, end, case == "known", progress=progress)
            seconds[key], shares[key] = time.process_time() - started, result.share_of(bound)
            revenues[key] = result.revenue
            months[f"{name} {case}"] = result.monthly_cost / bound.monthly_cost
    show_table(pd.DataFrame(months).reset_index(), "Share of perfect foresight by month")
    table = pd.DataFrame({"share": shares, "revenue, $": revenues, "processor seconds": seconds})
    show_table(table.reset_index(names="case"), f"The default policy in {year}")
    summary = {"mean": mean(shares.values()), "seconds": max(seconds.values())}
    return {**shares, **summary, "peak_mb": peak_bytes() / 2**20}
