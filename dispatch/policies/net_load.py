"""Paths that a site's net load may take, in slots of half an hour or the data's longer step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dispatch.policies.forecasts import RECENT_DAYS, HeldForecast
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats, Ints
from forecasting.forecast import LEVELS

NET_SIGNS = {"load_kw": 1.0, "pv_kw": -1.0}
_SLOT_HOURS = 0.5


class _Persistence(NamedTuple):
    """A share of a path's mean error over the last hours carries on, and fades exponentially."""

    over_hours: float
    share: float
    fading_hours: float


_PERSISTENCE = (_Persistence(0.5, 0.4, 1.0), _Persistence(3.0, 0.4, 6.0))
_FROM_YESTERDAY = 0.35
"""The share of its error around the same time yesterday that is expected again.

Dull days and busy days come in runs. One slot's error says little about that slot a day later, but
a battery is filled for a whole day's energy, of which far more recurs. So the error is spread over
`_AROUND_HOURS` either side. Both were chosen by the bills of Ausgrid homes."""
_AROUND_HOURS = 3.0
_TAIL = 0.08
"""A forecast's spread is pooled over times of day, so its far tails put an evening's load in the
night. Paths stop at this quantile, and leave the extremes to the recent days."""


def slot_steps(now: Moment) -> int:
    """How many intervals make a slot."""
    return math.gcd(int(_SLOT_HOURS / now.hours + 1e-9) or 1, now.steps_per_day)


def slot_of(now: Moment) -> int:
    """The slot that holds this moment, counted from 1970."""
    return now.tick // slot_steps(now)


class NetLoad(NamedTuple):
    """Equally likely paths of load less PV, one a row, from a day before they were drawn.

    Attributes:
        tick: when they were drawn.
        first_slot: the slot of their first column.
        days: how many of the first rows are the recent days themselves.
        known_kw: what appliances and the heat pump are planned to add in each slot.
        highest_kw: the most that any path reaches with that.
    """

    tick: int
    first_slot: int
    days: int
    paths_kw: Floats
    known_kw: Floats
    highest_kw: float

    def ahead(self, now: Moment) -> Floats:
        """The paths from the slot in progress on, each moved by its error in the last day."""
        begun, back = slot_of(now) - self.first_slot, _look_back(now)
        actual_kw = sum(sign * _slot_means(now, name, back) for name, sign in NET_SIGNS.items())
        errors_kw = actual_kw - self.paths_kw[:, begun - back : begun]
        later_kw = self.paths_kw[:, begun:]
        moved_kw = later_kw + errors_kw @ _carried(back, later_kw.shape[1], slot_hours(now))
        return np.asarray(np.maximum(moved_kw, later_kw.min(axis=0)) + self.known_kw[begun:])

    def recent_days(self, now: Moment) -> Floats:
        """The same slots as they were on recent days, whatever is forecast for today."""
        begun = slot_of(now) - self.first_slot
        return np.asarray(self.paths_kw[: self.days, begun:] + self.known_kw[begun:])


def slot_hours(now: Moment) -> float:
    return slot_steps(now) * now.hours


def slot_starts(now: Moment, count: int) -> tuple[Ints, Floats]:
    """The position at which each of the next slots starts, and its hours. The first starts now."""
    steps = slot_steps(now)
    edges = now.position - now.tick % steps + steps * np.arange(count + 1)
    edges[0] = now.position
    return edges[:-1], (edges[1:] - edges[:-1]) * now.hours


def draw_paths(now: Moment, held: Mapping[str, HeldForecast | None], known_kw: Floats) -> NetLoad:
    """The recent days, and as many again that follow the forecasts, over the span of `known_kw`.

    A forecast gives a distribution for each lead, but a battery runs out by a whole evening's
    load. So each recent day lends its rank at every slot, and takes the forecast's quantile of
    that rank: the Schaake shuffle. Load and sun then move together as they really do.
    """
    steps, back = slot_steps(now), _look_back(now)
    day, begun = now.steps_per_day // steps, now.tick % steps
    count, days = len(known_kw) // steps, min(RECENT_DAYS, now.position // now.steps_per_day)
    offsets = np.arange(-back, count) - day * np.arange(1, days + 1)[:, None]
    offsets = np.where(offsets < 0, offsets, offsets % day - day)
    middles = steps * np.arange(-back, count) - begun + steps // 2
    recent_kw, forecast_kw = np.zeros((2, *offsets.shape))
    for name, sign in NET_SIGNS.items():
        past_kw = _slot_means(now, name, days * day + back)
        paths_kw = past_kw[offsets]
        recent_kw += sign * paths_kw
        if forecast := held[name]:
            leads = middles + forecast.age
            covered = (leads >= 0) & (leads < forecast.quantiles.shape[1])
            ranks = paths_kw[:, covered].argsort(axis=0, kind="stable").argsort(axis=0)
            ordered_kw = _even_quantiles(days) @ forecast.quantiles[:, leads[covered]]
            paths_kw[:, covered] = np.take_along_axis(ordered_kw, ranks, axis=0).clip(0)
            # The forecast has already taken account of what came before it.
            paths_kw[:, :back] = np.where(leads[:back] < 0, past_kw[-back:], paths_kw[:, :back])
        forecast_kw += sign * paths_kw
    paths_kw = np.vstack([recent_kw, forecast_kw]) if any(held.values()) else recent_kw
    known_kw = np.append(np.full(back * steps + begun, known_kw[0]), known_kw)
    known_kw = known_kw[: (back + count) * steps].reshape(-1, steps).mean(axis=1)
    highest_kw = float((paths_kw + known_kw).max())
    return NetLoad(now.tick, slot_of(now) - back, days, paths_kw, known_kw, highest_kw)


def _look_back(now: Moment) -> int:
    return now.steps_per_day // slot_steps(now)


def _slot_means(now: Moment, name: str, count: int) -> Floats:
    """The last whole slots of a series. Before the data begins, its first value stands in."""
    steps = slot_steps(now)
    stop = now.position - now.tick % steps
    values = now.past(name)[max(stop - count * steps, 0) : stop]
    if lacking := count * steps - len(values):
        values = np.append(np.full(lacking, values[0]), values)
    return values if steps == 1 else np.asarray(values.reshape(count, steps).sum(axis=1) / steps)


@cache
def _carried(back: int, count: int, hours: float) -> Floats:
    """How much of the error in each of the last day's slots is expected in each later one."""
    carried, leads = np.zeros((back, count)), np.arange(count)
    for over_hours, share, fading_hours in _PERSISTENCE:
        slots = max(round(over_hours / hours), 1)
        carried[-slots:] += share / slots * np.exp(-leads * hours / fading_hours)
    apart = (np.arange(back)[:, None] - leads) % back
    nearness = np.maximum(1 - np.minimum(apart, back - apart) * hours / _AROUND_HOURS, 0.0)
    return np.asarray(carried + _FROM_YESTERDAY * nearness / nearness.sum(axis=0))


@cache
def _even_quantiles(count: int) -> Floats:
    """The matrix that turns a forecast's quantiles into `count` equally likely ones."""
    levels = ((np.arange(count) + 0.5) / count).clip(_TAIL, 1 - _TAIL)
    return np.transpose([np.interp(levels, LEVELS, row) for row in np.eye(len(LEVELS))])
