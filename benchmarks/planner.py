"""The value-function kernel against HiGHS, on 288-step plans for real days of NSW1 prices.

Each is timed from the same `Outlook` to a whole `Plan`. HiGHS gets switches only where a price is
negative, so on the other days it solves a plain linear programme. With many switches it is stopped
after a second, so the speed-up on those days is a lower bound.
"""

from functools import partial

import pandas as pd

from benchmarks._markets import SITE
from benchmarks._support import best_seconds, market_files
from dispatch.planners.dynamic import plan_by_value
from dispatch.planners.milp import plan_by_programme
from dispatch.planners.outlook import Ending, Outlook
from feeders.arrays import Floats
from feeders.reading import read
from pipelines.terminal import show_table

EVERY_DAYS = 10
TIME_LIMIT_S = 1.0


def run() -> dict[str, float]:
    prices = read(market_files("NSW1", 2025, 2025)).series("price").to_numpy()
    days = pd.DataFrame([_compare(day) for day in prices.reshape(-1, 288)[::EVERY_DAYS]])
    groups = {
        "all": days,
        "no negative price": days[~days.negative],
        "some negative": days[days.negative],
    }
    table = pd.DataFrame(
        {
            name: {
                "days": len(group),
                "kernel ms": group.kernel_ms.median(),
                "HiGHS ms": group.highs_ms.median(),
                "speedup": (group.highs_ms / group.kernel_ms).median(),
                "largest cost gap": group.gap.max(),
            }
            for name, group in groups.items()
        }
    ).T
    formats = {"days": ".0f", "speedup": ".0f", "largest cost gap": ".1e"}
    show_table(table.reset_index(names=""), "Medians over every tenth day of 2025", formats)
    every, linear, mixed = table["speedup"]
    return {
        "speedup": every,
        "speedup_lp": linear,
        "speedup_milp": mixed,
        "cost_gap": days.gap.max(),
    }


def _compare(prices_per_mwh: Floats) -> dict[str, float]:
    outlook, state = Outlook.of(1 / 12, prices_per_mwh / 1000), SITE.initial_state
    kernel = partial(plan_by_value, SITE.physics, outlook, state.battery_kwh, Ending())
    highs = partial(plan_by_programme, SITE, outlook, state, Ending(), TIME_LIMIT_S)
    return {
        "negative": bool(prices_per_mwh.min() < 0),
        "kernel_ms": 1000 * best_seconds(kernel, 30),
        "highs_ms": 1000 * best_seconds(highs, 1 if prices_per_mwh.min() < 0 else 5),
        "gap": abs(kernel().cost / highs().cost - 1),
    }
