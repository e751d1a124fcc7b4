"""How a planning policy moves appliances: by the site's programme, on the mean forecast."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dispatch.outlook import BUY, SELL, Outlook
from dispatch.planning import plan
from dispatch.policies.forecasts import corrected, price_level
from dispatch.policies.protocol import Memory
from dispatch.timeline import Moment
from dispatch.worth import open_ending
from feeders.track import Floats

if TYPE_CHECKING:
    from dispatch.policies.valuing import ValuePolicy

_KEPT_HOURS = 2.0
_COARSE_HOURS = 0.5
_SURPRISE = 0.5  # on the scale of `price_level`: from 100 $/MWh down to 40, or up to 190
_GAP = 0.005
_LEAST_PER_KWH = 1e-4


def plan_appliances(policy: ValuePolicy, now: Moment) -> tuple[Floats, str]:
    """Each appliance's power over the policy's horizon, one a row, and any note on the plan.

    A plan holds for two hours, or until the price surprises it while there is work in hand.
    """
    kept = policy.memory.get("appliances")
    if kept is None or not _holds(kept, now):
        kept = policy.memory["appliances"] = _planned(policy, now)
    age = now.tick - kept["tick"]
    return np.pad(kept["power_kw"][:, age:], ((0, 0), (0, age))), kept["note"]


def _holds(kept: Memory, now: Moment) -> bool:
    age = now.tick - kept["tick"]
    if not 0 <= age < len(kept["price"]):
        return False
    if not now.rates.follows_spot or not (now.price_known or age):
        return True
    latest, seen = (now.price, age) if now.price_known else (now.past("price")[-1], age - 1)
    surprise = abs(price_level(latest) - price_level(kept["price"][seen]))
    return bool(surprise < _SURPRISE) or not now.has_work_in_hand


def _planned(policy: ValuePolicy, now: Moment) -> Memory:
    steps = math.ceil(policy.horizon_hours / now.hours - 1e-9)
    expected = policy.forecasts.expected(now, steps, policy.memory)
    price = expected.get("price", np.zeros(steps))
    if now.rates.follows_spot:
        # Without this interval's price, the last one is the latest news.
        latest = now if now.price_known else replace(now, price=float(now.past("price")[-1]))
        price = expected["price"] = corrected(latest, price, 0)
    fine, merged = (math.ceil(hours / now.hours - 1e-9) for hours in (_KEPT_HOURS, _COARSE_HOURS))
    # Long steps start on the half hour, as tariff windows do.
    outlook = now.outlook(steps, expected).lengthened(fine + -(now.tick + fine) % merged, merged)
    outlook = _without_temptation(outlook)
    ending = replace(
        open_ending(now.physics.battery, outlook.table),
        heat_kwh=now.physics.heat_store.capacity_kwh / 2,
        work_per_kwh=float(np.quantile(outlook.table[:, BUY], 0.25)),
    )
    best = plan(now.site, outlook, now.state, ending, "auto", policy.time_limit_s, _GAP)
    repeats = np.round(outlook.hours / now.hours).astype(int)
    return {
        "tick": now.tick,
        "price": np.array(price[:fine], float),
        "power_kw": best.appliance_kw.clip(0).repeat(repeats, axis=1),
        "note": best.note,
    }


def _without_temptation(outlook: Outlook) -> Outlook:
    """Prices at which wasting energy never pays, so that the programme needs no switches for it.

    A job's energy is fixed, so lifting every price alike leaves its best time where it was.
    """
    table = outlook.table.copy()
    buy = table[:, BUY]
    table[:, SELL] = np.clip(table[:, SELL], np.minimum(buy, 0.0), buy)
    table[:, [BUY, SELL]] += max(_LEAST_PER_KWH - table[:, SELL].min(), 0.0)
    return replace(outlook, table=table)
