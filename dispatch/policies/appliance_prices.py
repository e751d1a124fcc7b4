"""What a policy's plan for appliances needs: prices to make it on, and when to make it anew."""

from dataclasses import replace

import numpy as np

from dispatch.planners.outlook import BUY, SELL, Outlook
from dispatch.policies.forecasts import corrected, price_level
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from feeders.arrays import Floats

_SURPRISE = 0.5  # on the scale of `price_level`: from 100 $/MWh down to 40, or up to 190
_LEAST_PER_KWH = 1e-4


def with_latest_price(now: Moment, expected: Floats) -> Floats:
    """A forecast of the price, corrected by this interval's or else by the last one's."""
    return corrected(now.at_price(_latest_price(now)), expected, 0)


def is_surprised(now: Moment, kept: Memory) -> bool:
    """Whether the price has left the plan's, while there is work in hand to move."""
    if not now.rates.follows_spot:
        return False
    assumed = kept["price"][max(now.tick - kept["tick"] - (not now.price_known), 0)]
    surprise = abs(price_level(_latest_price(now)) - price_level(assumed))
    return surprise > _SURPRISE and now.has_work_in_hand


def with_convex_prices(outlook: Outlook) -> Outlook:
    """Prices at which wasting energy never pays, so that the programme needs no binaries for it.

    A job's energy is fixed, so lifting every price alike leaves its best time where it was.
    """
    table = outlook.table.copy()
    buy = table[:, BUY]
    table[:, SELL] = np.clip(table[:, SELL], np.minimum(buy, 0.0), buy)
    table[:, [BUY, SELL]] += max(_LEAST_PER_KWH - table[:, SELL].min(), 0.0)
    return replace(outlook, table=table)


def _latest_price(now: Moment) -> float:
    return now.price if now.price_known else float(now.past("price")[-1])
