"""What recent days say about the day ahead. It is where learning starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dispatch.planners.marginal_value import hindsight_values
from dispatch.planners.outlook import BUY, HEAT, LOAD, PV_OUTPUT, SELL
from dispatch.policies.forecasts import RECENT_DAYS, recent_days
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats
from forecasting.inputs.calendar import calendar

# Spikes are too rare for a few weeks to say when they come, so profiles are drawn without them.
CLIP_PER_MWH = (-100.0, 500.0)
_AHEAD_HOURS = ((-4, 0), (-1, 0), (0, 0), (0, 1), (1, 3), (3, 6), (6, 12))


class TypicalDay(NamedTuple):
    """One row an interval, with money in $/kWh.

    Attributes:
        marginal: stored energy's value at each level, if the days to come are like recent ones.
        spot: the usual spot price.
        scale: half the mean size of last week's buying price; learning works in this unit.
        lowest, highest: the least and the most that a stored kWh can be worth.
        outputs: `marginal` and `spot` as the network's outputs would give them.
        prices: features: the clock, and summaries of the usual prices around each interval.
        flows: features: the usual load and PV, now and in the hours ahead, per kWh of battery.
    """

    marginal: Floats
    spot: Floats
    scale: Floats
    lowest: Floats
    highest: Floats
    outputs: Floats
    prices: Floats
    flows: Floats

    def rows(self, which: slice) -> TypicalDay:
        return TypicalDay._make([field[which] for field in self])


def day_start(now: Moment) -> int:
    """The position at which the estimates for this moment's day were made."""
    return max(now.position - now.tick % now.steps_per_day, now.steps_per_day)


def typical_day(now: Moment) -> TypicalDay:
    """The day from `now`. Recent days' load and sun are tried against the usual prices.

    With a full four weeks, every second day gives much the same values in half the time.
    """
    day, store = now.steps_per_day, now.physics.battery
    days = {name: recent_days(now, name, 2 * day) for name in ("load_kw", "pv_kw", "heat_kw")}
    raw = recent_days(now, "price", day)
    clipped = raw.clip(CLIP_PER_MWH[0], max(CLIP_PER_MWH[1], 3 * float(np.median(raw))))
    spot = clipped.mean(axis=0)
    table = now.outlook(2 * day, {"price": np.tile(spot, 2)}).table
    tried = slice(None, None, 2 if len(raw) == RECENT_DAYS else 1) if now.has_flows else slice(1)
    tables = table[None].repeat(len(raw[tried]), axis=0)
    for column, series in zip((LOAD, PV_OUTPUT, HEAT), days.values(), strict=True):
        tables[:, :, column] = series[tried]
    marginal = hindsight_values(now.physics, tables, head=day)

    today = slice(now.position, now.position + day)
    last_week = now.rates.buy(clipped[:7], today)
    prices = [_around(table[:, BUY], now, *hours) for hours in _AHEAD_HOURS]
    prices += [
        table[:day, SELL],
        now.rates.buy(np.roll(spot, 1), today),
        *marginal[:, [0, 4, -1]].T,
    ]
    prices += [
        _around(np.tile(last_week.mean(0), 2), now, *hours) for hours in ((-0.5, 0.5), (0.5, 4))
    ]
    prices += [_around(np.tile(now.rates.buy(raw.mean(0), today), 2), now, 0, 6)]
    flows = [
        _around(days[name].mean(axis=0), now, *hours) * 8 / store.capacity_kwh
        for name in ("load_kw", "pv_kw")
        for hours in ((-1, 0), (0, 3), (3, 9), (0, 24))
    ]
    lowest, highest = -np.inf, np.inf
    if not now.rates.follows_spot:
        lowest = min(table[:, [BUY, SELL]].min(), 0.0) / store.charge_efficiency
        best = max(table[:, [BUY, SELL]].max() - store.wear_cost_per_kwh, 0.0)
        highest = best * store.discharge_efficiency
    constants = np.tile([[np.abs(last_week).mean() / 2 + 1e-3], [lowest], [highest]], day)
    scale, lowest, highest = constants
    return TypicalDay(
        marginal,
        spot / 1000,
        scale,
        lowest,
        highest,
        np.arcsinh(np.column_stack([marginal, spot / 1000]) / scale[:, None]).astype(np.float32),
        np.column_stack([*_clock(now), *np.arcsinh(prices / scale)]).astype(np.float32),
        np.column_stack([*np.arcsinh(flows)]).astype(np.float32),
    )


def _clock(now: Moment) -> list[Floats]:
    """For the day from `now`: the time of day as three harmonics, and whether it is a day off."""
    day = now.steps_per_day
    angles = np.outer((1, 2, 3), (now.tick + np.arange(day)) % day * (2 * np.pi / day))
    days_off = calendar(now.place, now.time, now.step, day).day_type > 0
    return [*np.sin(angles), *np.cos(angles), days_off.astype(float)]


def _around(two_days: Floats, now: Moment, from_hours: float, to_hours: float) -> Floats:
    """For each interval of the first day, the mean over a window that starts and ends so far on."""
    day = now.steps_per_day
    first = round(from_hours / now.hours)
    count = max(round(to_hours / now.hours) - first, 1)
    sums = np.concatenate([[0.0], two_days[:day], two_days, two_days[day:]]).cumsum()
    means: Floats = (sums[day + first + count :][:day] - sums[day + first :][:day]) / count
    return means
