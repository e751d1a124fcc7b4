"""What the network sees at an interval. Training and control call the same code."""

from functools import cache, lru_cache

import numpy as np
import pandas as pd
from numba import njit

from dispatch.policies.learned.typical import CLIP_PER_MWH, TypicalDay
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats, Ints
from forecasting.inputs.calendar import calendar
from forecasting.place import Place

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
    scale = typical.scale[:, None]
    parts = [_clock(now, positions), np.arcsinh(typical.prices / scale)]
    if now.rates.follows_spot:
        recent = _windows(now.past("price"), positions, _in_steps(_PRICE, now.hours), _own(prices))
        parts.insert(0, np.arcsinh(recent / (1000 * scale)))
        if now.has("demand"):
            parts.append(_demand(_past(now, "demand", positions, _DEMAND)))
    if now.has_flows:
        recent = np.hstack([_past(now, name, positions, _FLOW) for name in ("load_kw", "pv_kw")])
        parts += [
            np.arcsinh(recent * (8 / now.physics.battery.capacity_kwh)),
            np.arcsinh(typical.flows),
        ]
    return np.hstack(parts, dtype=np.float32)


def _own(prices: Floats | None) -> Floats:
    return np.empty(0) if prices is None else prices


def _past(
    now: Moment, name: str, positions: Ints, windows: tuple[tuple[float, ...], ...]
) -> Floats:
    return _windows(now.past(name), positions, _in_steps(windows, now.hours), _own(None))


def _clock(now: Moment, positions: Ints) -> Floats:
    ticks = now.tick - now.position + positions
    day, step = np.divmod(ticks, now.steps_per_day)
    first = int(day[0])
    days = [_clock_of_day(now.place, now.step, one) for one in range(first, int(day[-1]) + 1)]
    return np.asarray(np.array(days)[day - first, step] if days[1:] else days[0][step])


@lru_cache(maxsize=1024)
def _clock_of_day(place: Place, step: pd.Timedelta, day: int) -> Floats:
    """The time of day as three harmonics, and whether it is a day off."""
    count = pd.Timedelta(days=1) // step
    days_off = calendar(place, pd.Timestamp(day, unit="D", tz="UTC"), step, count).day_type > 0
    angles = np.outer(np.arange(count) * (2 * np.pi / count), (1, 2, 3))
    return np.column_stack([np.sin(angles), np.cos(angles), days_off]).astype(np.float32)


def _demand(windows: Floats) -> Floats:
    """The latest demand against itself earlier and against other days, in tenths of its mean."""
    return np.asarray(np.clip(windows @ _CONTRASTS / (np.abs(windows[:, 6:7]) / 10 + 1e-9), -6, 6))


def _demand_contrasts() -> Floats:
    latest, step_ago, half_hour_ago, earlier, ahead_yesterday, peak, mean, *days = np.eye(
        len(_DEMAND)
    )
    surprise, earlier_surprise = (
        latest - np.mean(days[:7], axis=0),
        earlier - np.mean(days[7:], axis=0),
    )
    return np.transpose(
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


@cache
def _in_steps(windows: tuple[tuple[float, ...], ...], hours: float) -> Ints:
    """Windows in whole intervals; a lag or a length above zero is at least one."""
    return np.array(
        [
            (statistic, np.ceil(ago / hours - 1e-9), max(round(length / hours), 1))
            for statistic, ago, length in windows
        ],
        np.int64,
    )


@njit(cache=True, fastmath=True)
def _windows(past: Floats, positions: Ints, windows: Ints, own: Floats) -> Floats:
    """Statistics of the values before each position, and of its `own` value if there are any."""
    found = np.empty((len(positions), len(windows)))
    for row in range(len(positions)):
        for column in range(len(windows)):
            statistic, ago, length = windows[column, 0], windows[column, 1], windows[column, 2]
            stop = max(positions[row] - ago + min(len(own), 1), 1)
            latest = own[row] if stop > positions[row] else past[stop - 1]
            found[row, column] = _statistic(
                statistic, past[max(stop - length, 0) : stop - 1], latest
            )
    return found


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
