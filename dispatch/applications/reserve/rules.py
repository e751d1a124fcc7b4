"""Rules that learn nothing, for an agent to be measured against."""

from collections.abc import Iterator

import numpy as np

from dispatch.applications.reserve.environment import ReserveEnv
from dispatch.applications.reserve.market import HOURS
from feeders.arrays import Ints

NEVER, ALWAYS, FIXED_REST, CHEAP_REST = "never", "always", "fixed rest", "cheapest rest"

_CYCLES_H = (*range(2, 13), HOURS)
_BLOCKS_H = (2, 3, 4, 6, 8, 12, HOURS)


def rules(env: ReserveEnv) -> Iterator[tuple[str, str, Ints]]:
    """Each rule's family, its description, and its action in every hour of the market."""
    hour = np.arange(len(env.market) * HOURS)
    yield NEVER, "never bid", np.full(len(hour), env.rest)
    for action, share in enumerate(env.terms.bid_shares):
        bid = f"bid {share * env.power_kw:,.6g} kW"
        yield ALWAYS, f"always {bid}", np.full(len(hour), action)
        for cycle in _CYCLES_H:
            for first in range(cycle):
                actions = np.where(hour % cycle == first, env.rest, action)
                yield FIXED_REST, f"{bid}, rest every {cycle} h from hour {first}", actions
        for block in _BLOCKS_H:
            cheapest = env.market.forecast_per_mw.reshape(-1, block).argmin(axis=1)
            actions = np.where(hour % block == cheapest.repeat(block), env.rest, action)
            yield CHEAP_REST, f"{bid}, rest in the cheapest forecast hour of each {block}", actions
