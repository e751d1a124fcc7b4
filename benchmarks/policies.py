"""Every policy's revenue for a grid battery, side by side, with and without the inputs.

`python -m benchmarks policies [YEAR [MONTHS]]`. The cases are NSW1 and VIC1, with the current price
known and unknown. MONTHS lists how much history each start has, as in 24,9. Every policy that
plans on a forecast gets the same one: the default model's, every six hours.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from benchmarks._markets import REGIONS, SITE, market_year
from dispatch.policies.catalog import make_policy
from dispatch.policies.sharing import SharedForecasts
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from pipelines.terminal import progress, show_table

POLICIES = ("default", "stochastic", "learned-value", "sampled-paths", "receding-horizon")


def run(year: str = "2025", months_before: str = "24,9") -> dict[str, Any]:
    if not all(part.isdigit() for part in (year, *months_before.split(","))):
        raise InputError("usage: policies [YEAR [MONTHS]]")
    markets = list(itertools.product(REGIONS, map(int, months_before.split(",")), (True, False)))
    runs = pd.DataFrame(
        row for market in progress(markets, "Markets") for row in runs_of(int(year), *market)
    )
    show_table(runs, "Every run", {"share": ".3f", "revenue": ",.0f"})
    table = runs.groupby(["policy", "inputs"], sort=False).agg(
        revenue=("revenue", "mean"),
        share=("share", "mean"),
        lowest=("share", "min"),
        highest=("share", "max"),
    )
    show_table(table.reset_index(), "Means over cases and starts", {"revenue": ",.0f"})
    return {
        f"{policy} {inputs} inputs": share for (policy, inputs), share in table["share"].items()
    }


def runs_of(
    year: int, region: str, months: int, with_inputs: bool, policies: tuple[str, ...] = POLICIES
) -> Iterator[dict[str, Any]]:
    """One region from one start, under each policy, with the price known and unknown."""
    history, start, end = market_year(region, year, months)
    prices = Conditions(history if with_inputs else history.without_inputs())
    bound = replay(SITE, prices, make_policy("perfect-foresight"), start, end)
    shared = SharedForecasts()
    for name, is_known in itertools.product(policies, (True, False)):
        models = {} if name in ("default", "stochastic") else {"price": make_forecaster()}
        policy = make_policy(name, models, refresh="6h", shared=shared)
        result = replay(SITE, prices, policy, start, end, is_known)
        yield {
            "policy": name,
            "inputs": "with" if with_inputs else "without",
            "case": f"{region}, price {'known' if is_known else 'unknown'}",
            "history from": f"{history.start:%Y-%m}",
            "revenue": result.revenue,
            "share": result.share_of(bound),
        }
