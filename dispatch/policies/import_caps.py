"""Keeping imports under a demand charge's peak, and under the site's limit, when load is unsure.

A month's charge is set by its worst half hour, so the mean forecast says little about it. The cap
is one that the battery could hold on most paths of the load, and never less than the month is
likely to reach anyway. Stored energy then gains a premium: the chance that the cap needs it, times
what a breach would cost.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from dispatch.model.tariffs import DemandSteps
from dispatch.planners.curves import fill_marginal_values
from dispatch.planners.marginal_value import as_curve, edges_kwh
from dispatch.planners.shaving import lowest_caps, shortfall_chances
from dispatch.policies.net_load import NetLoad, slot_hours, slot_of, slot_starts, slot_steps
from dispatch.simulation.moment import Moment
from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_TZ

FINE_LEVELS = 30
# These were chosen on ten Ausgrid homes, in the summer and the winter of 2012.
_PATHS_HELD = 0.5
"""The share of the paths on which a cap must hold."""
_MONTH_HELD = 0.05
"""The chance that the rest of the month could be held to the cap that it starts from."""
_HEAVY_LOAD = 2.2
_HEAVY_CHANCE = 0.1
"""A few weeks do not show the worst evening, so each path also counts with a heavier load."""

_BREACH_HOURS = 1.5  # a kWh that is lacking raises the peak as if it were spread over this time
_OVERLOAD_PER_KWH = 10.0
_NEAR_HOURS = 4.0
_EPOCH = date(1970, 1, 1)


class ImportCaps(NamedTuple):
    """A plan for each slot from `slot` on.

    Attributes:
        drawn: the tick of the paths that it was made on.
        floors_kw: the least cap worth holding, by the charge's number and its billing cycle.
        caps_kw: infinite where no demand charge applies.
        premium: by slot and charge level, in $/kWh held at the slot's end.
    """

    slot: int
    drawn: int
    floors_kw: dict[str, float]
    caps_kw: Floats
    premium: Floats

    def allowance_kw(self, now: Moment) -> float:
        """The mean import that the rest of this half hour may have, and keep to the cap."""
        if (cap_kw := float(self.caps_kw[0])) == math.inf:
            return cap_kw
        steps = round(0.5 / now.hours)
        hours_left = (steps - now.tick % steps) * now.hours
        return max(cap_kw / 2 - now.state.half_hour_kwh, 0.0) / hours_left

    def added_to(self, now: Moment, curve: Floats) -> Floats:
        """A curve of the cost to go, with the premium."""
        if not self.premium[0, 0]:
            return curve
        store, marginal = now.physics.battery, np.empty(FINE_LEVELS)
        fill_marginal_values(curve, edges_kwh(store, FINE_LEVELS), marginal)
        return as_curve(store, marginal + self.premium[0])


def plan_caps(now: Moment, net_load: NetLoad, last: ImportCaps | None) -> ImportCaps:
    """The caps from this slot on. Far from any, the last plan on the same paths still holds."""
    floors_kw: dict[str, float] = {}
    if last and last.drawn == net_load.tick and (passed := slot_of(now) - last.slot) > 0:
        floors_kw = last.floors_kw
        near = slice(passed, passed + math.ceil(_NEAR_HOURS / slot_hours(now)))
        if last.caps_kw[near].min() == math.inf and not last.premium[near, 0].any():
            later = last.caps_kw[passed:], last.premium[passed:]
            return ImportCaps(slot_of(now), last.drawn, floors_kw, *later)
    store, limit_kw = now.physics.battery, now.physics.import_limit_kw
    usable_kwh = max(now.state.battery_kwh - store.reserve_kwh, 0.0)
    net_kw = net_load.ahead(now)
    starts, hours = slot_starts(now, net_kw.shape[1])
    caps_kw, per_kw, ends = np.full(len(starts), math.inf), 0.0, hours.cumsum()
    for window in _windows(now, starts):
        if window.key not in floors_kw:
            floors_kw[window.key] = _floor_kw(now, net_load, window, starts)
        # The day from now is judged, and at least half a day from when the window opens.
        judged = window.slots & (ends <= max(24, ends[window.slots.argmax()] + 12))
        lowest_kw = lowest_caps(store, net_kw, hours, judged, limit_kw, usable_kwh)
        cap_kw = max(_quantile(lowest_kw, _PATHS_HELD), floors_kw[window.key], window.peak_kw)
        caps_kw[window.slots] = np.minimum(caps_kw[window.slots], cap_kw)
        per_kw = max(per_kw, window.per_kw)
    premium = _premium(now, net_kw, hours, caps_kw, per_kw / _BREACH_HOURS)
    return ImportCaps(slot_of(now), net_load.tick, floors_kw, caps_kw, premium)


class _Window(NamedTuple):
    """The coming slots that one demand charge measures in one billing cycle.

    Attributes:
        opens: the position of the first of them.
        peak_kw: the cycle's peak so far.
        per_kw: what a kW of that peak costs for the whole cycle.
    """

    key: str
    charge: DemandSteps
    slots: Flags
    opens: int
    peak_kw: float
    per_kw: float


def _windows(now: Moment, starts: Ints) -> Iterator[_Window]:
    for number, (charge, peak_kw) in enumerate(zip(now.demand, now.peaks_kw, strict=True)):
        is_charged, cycles = charge.half_hour[starts] >= 0, charge.month[starts]
        for cycle in set(cycles[is_charged].tolist()):
            slots = is_charged & (cycles == cycle)
            opens = int(starts[slots.argmax()])
            reached_kw = peak_kw if cycle == cycles[0] else 0.0
            per_kw = float(charge.price_per_kw_day * charge.days[opens])
            yield _Window(f"{number} {cycle:.0f}", charge, slots, opens, reached_kw, per_kw)


def _premium(
    now: Moment, net_kw: Floats, hours: Floats, caps_kw: Floats, breach_per_kwh: float
) -> Floats:
    store, limit_kw = now.physics.battery, now.physics.import_limit_kw

    def chances(paths_kw: Floats, allowed_kw: Floats) -> Floats:
        allowed_kw = np.minimum(allowed_kw, limit_kw)
        return shortfall_chances(store, paths_kw, hours, allowed_kw, FINE_LEVELS)

    premium = np.zeros((len(hours), FINE_LEVELS))
    if breach_per_kwh:
        heavy_kw = np.maximum(net_kw, net_kw * _HEAVY_LOAD)
        premium += breach_per_kwh * (1 - _HEAVY_CHANCE) * chances(net_kw, caps_kw)
        premium += breach_per_kwh * _HEAVY_CHANCE * chances(heavy_kw, caps_kw)
    if net_kw.max() > limit_kw:
        premium += _OVERLOAD_PER_KWH * chances(net_kw, np.full(len(hours), limit_kw))
    return premium


def _floor_kw(now: Moment, net_load: NetLoad, window: _Window, starts: Ints) -> float:
    """The cap below which shaving today gains nothing, given the cycle's days still to come.

    Either one of those days will probably force a higher peak, or cycling the battery on each of
    them would cost more than the lower peak saves.
    """
    store, limit_kw = now.physics.battery, now.physics.import_limit_kw
    days_kw, is_charged = _recent_windows(now, net_load, window)
    hours, full_kwh = (
        np.full(len(is_charged), slot_hours(now)),
        store.capacity_kwh - store.reserve_kwh,
    )
    lowest_kw = lowest_caps(store, days_kw, hours, is_charged, limit_kw, full_kwh)
    days_left = _charged_days_left(now, window.charge, window.opens)
    forced_kw = _quantile(lowest_kw, _MONTH_HELD ** (1 / days_left))

    buy = now.rates.buy(0.0, starts)
    round_trip = store.charge_efficiency * store.discharge_efficiency
    cycling_per_kwh = buy.min() / round_trip + store.wear_cost_per_kwh - buy[window.slots].mean()
    cycling_per_kw = cycling_per_kwh * days_left * hours[is_charged].sum()
    if cycling_per_kw <= window.per_kw:
        return forced_kw
    return max(
        forced_kw, _quantile(days_kw[:, is_charged].ravel(), 1 - window.per_kw / cycling_per_kw)
    )


def _recent_windows(now: Moment, net_load: NetLoad, window: _Window) -> tuple[Floats, Flags]:
    """Recent days from the time of day at which the window opens, and its slots in such a day.

    The window in progress may be nearly over, so the last day's slots count too.
    """
    steps = slot_steps(now)
    day = now.steps_per_day // steps
    last_day = now.position - now.tick % steps + steps * np.arange(-day, 0)
    is_charged = window.charge.half_hour[last_day.clip(0)] >= 0
    is_charged[np.flatnonzero(window.slots) % day] = True
    order = (np.arange(day) + (is_charged & ~np.roll(is_charged, 1)).argmax()) % day
    return np.ascontiguousarray(net_load.recent_days(now)[:, order]), is_charged[order]


def _charged_days_left(now: Moment, charge: DemandSteps, position: int) -> float:
    """About how many days of a position's billing cycle have a window, from that day on."""
    week = charge.half_hour[now.position :][: 7 * now.steps_per_day].reshape(7, -1)
    charged = (week >= 0).sum(axis=1)
    time = (now.time + (position - now.position) * now.step).tz_convert(
        now.place.timezone or MARKET_TZ
    )
    passed = (time.date() - _EPOCH).days - charge.month[
        position
    ]  # a cycle's label is its first day
    later = max(charge.days[position] - passed - 1, 0)
    return float(1 + later * charged.mean() / max(charged.max(), 1))


def _quantile(values: Floats, level: float) -> float:
    """As NumPy's, which takes ten times as long on so few values."""
    return float(np.interp(level * (len(values) - 1), np.arange(len(values)), np.sort(values)))
