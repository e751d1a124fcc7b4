"""What the network sees at an interval. Training and control call the same code."""

from functools import cache

import numpy as np
from numba import njit

from dispatch.model.physics import kernel
from dispatch.policies.learned.typical import CLIP_PER_MWH, TypicalDay
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats, Ints

_MEAN, _CLIPPED_MEAN, _MAX, _MIN, _VOLATILITY = range(5)

# Each window is a statistic, the hours since it ended, and its length in hours.
_PRICE = (
    (_CLIPPED_MEAN, 0, 1),
    *((_MEAN, minutes / 60, 0) for minutes in (0, 5, 10, 15)),
    *((_CLIPPED_MEAN, 0, hours) for hours in (0.5, 3, 8, 24, 72)),
    *((statistic, 0, hours) for statistic in (_MAX, _MIN) for hours in (1, 4, 24)),
    (_MAX, 0, 72),
    *((_MEAN, 0, hours) for hours in (0.5, 2, 24, 168)),
    (_MEAN, 20, 4),
    (_MAX, 0, 0.5),
    (_MIN, 0, 0.5),
    (_VOLATILITY, 0, 1),
    (_CLIPPED_MEAN, 23.5, 1),
    (_CLIPPED_MEAN, 20, 4),
)
_DEMAND = (
    *((_MEAN, hours, 0) for hours in (0, 1 / 12, 0.5, 2)),
    (_MAX, 20, 4),
    (_MAX, 0, 168),
    (_MEAN, 0, 168),
    *((_MEAN, 24 * days + hours, 0) for hours in (0, 2) for days in range(1, 8)),
)
_FLOW = tuple((_MEAN, 0, hours) for hours in (0, 1, 3, 8, 16, 24, 72))


def features(now: Moment, positions: Ints, typical: TypicalDay, prices: Floats | None) -> Floats:
    """One row for each position up to `now`, from what was known there.

    Args:
        typical: the row for each position.
        prices: the spot price of each position's own interval, if it was known.
    """
    on_spot, has_flows = now.rates.follows_spot, now.has_flows
    return _features(
        now.past("price") if on_spot else _NONE,
        now.past("demand") if on_spot and now.has("demand") else _NONE,
        now.past("load_kw") if has_flows else _NONE,
        now.past("pv_kw"),
        positions,
        _NONE if prices is None else prices,
        typical.scale,
        typical.prices,
        typical.flows,
        8 / now.physics.battery.capacity_kwh,
        *_in_steps(now.hours),
    )


@njit(cache=True, error_model="numpy")
def _features(
    price: Floats,
    demand: Floats,
    load: Floats,
    pv: Floats,
    positions: Ints,
    own: Floats,
    scale: Floats,
    typical_prices: Floats,
    typical_flows: Floats,
    per_kw: float,
    price_windows: Ints,
    demand_windows: Ints,
    flow_windows: Ints,
) -> Floats:
    """The columns are in the order that saved models expect. An empty series adds none."""
    width = min(len(price), 1) * len(price_windows) + typical_prices.shape[1]
    width += min(len(demand), 1) * len(_CONTRASTS)
    width += min(len(load), 1) * (2 * len(flow_windows) + typical_flows.shape[1])
    found, levels = np.empty((len(positions), width), np.float32), np.empty(len(demand_windows))
    for row in range(len(positions)):
        out, end, at = found[row], positions[row], 0
        latest = own[row] if len(own) else np.nan
        for window in range(len(price_windows) if len(price) else 0):
            value = _window(price, end, price_windows, window, latest)
            out[at], at = np.arcsinh(value / (1000 * scale[row])), at + 1
        for column in range(typical_prices.shape[1]):
            out[at], at = typical_prices[row, column], at + 1
        if len(demand):
            for window in range(len(levels)):
                levels[window] = _window(demand, end, demand_windows, window, np.nan)
            for contrast in range(len(_CONTRASTS)):
                value = 0.0
                for window in range(len(levels)):
                    value += _CONTRASTS[contrast, window] * levels[window]
                value /= abs(levels[_MEAN_DEMAND]) / 10 + 1e-9
                out[at], at = min(max(value, -6.0), 6.0), at + 1
        if len(load):
            for series in (load, pv):
                for window in range(len(flow_windows)):
                    value = _window(series, end, flow_windows, window, np.nan)
                    out[at], at = np.arcsinh(value * per_kw), at + 1
            for column in range(typical_flows.shape[1]):
                out[at], at = typical_flows[row, column], at + 1
    return found


def _demand_contrasts() -> Floats:
    """The latest demand against itself earlier and against other days, as weights on `_DEMAND`."""
    latest, step_ago, half_hour_ago, earlier, ahead_yesterday, peak, mean, *days = np.eye(
        len(_DEMAND)
    )
    surprise, earlier_surprise = (
        latest - np.mean(days[:7], axis=0),
        earlier - np.mean(days[7:], axis=0),
    )
    return np.array(
        [
            (latest - mean) / 2,
            (latest - step_ago) * 5,
            (latest - half_hour_ago) * 2,
            latest - days[0],
            surprise,
            (surprise - earlier_surprise) * 2,
            (latest - peak) / 2,
            (ahead_yesterday - days[0]) / 2,
        ]
    )


_CONTRASTS = _demand_contrasts()
_MEAN_DEMAND = _DEMAND.index((_MEAN, 0, 168))
_NONE = np.empty(0)


@cache
def _in_steps(hours: float) -> list[Ints]:
    """The three tables in whole intervals; a lag or a length above zero is at least one."""
    return [
        np.array(
            [
                (statistic, np.ceil(ago / hours - 1e-9), max(round(length / hours), 1))
                for statistic, ago, length in windows
            ],
            np.int64,
        )
        for windows in (_PRICE, _DEMAND, _FLOW)
    ]


@kernel
def _window(past: Floats, position: int, windows: Ints, row: int, own: float) -> float:
    """A statistic of the values before a position, and of its `own` value unless that is NaN."""
    statistic, ago, length = windows[row, 0], windows[row, 1], windows[row, 2]
    stop = max(position - ago + (0 if np.isnan(own) else 1), 1)
    latest = own if stop > position else past[stop - 1]
    return _statistic(statistic, past[max(stop - length, 0) : stop - 1], latest)


@njit(cache=True, fastmath=True)
def _statistic(statistic: int, values: Floats, latest: float) -> float:
    if statistic in (_MAX, _MIN):
        sign = 1.0 if statistic == _MAX else -1.0
        extreme = sign * latest
        for index in range(len(values)):
            extreme = max(extreme, sign * values[index])
        return sign * extreme
    low, high = (-1e300, 1e300) if statistic == _MEAN else CLIP_PER_MWH
    later = min(max(latest, low), high)
    total = 0.0 if statistic == _VOLATILITY else later
    if statistic == _VOLATILITY:
        for index in range(len(values) - 1, -1, -1):
            value = min(max(values[index], low), high)
            total, later = total + 3 * abs(later - value), value
    else:
        for index in range(len(values)):
            total += min(max(values[index], low), high)
    return total / (len(values) + 1)
