"""Realising one slot: a controller acts slice by slice, and the physics holds it to account."""

from typing import Literal, get_args

import numpy as np

from coordination.microgrids.control import Controller, Naive, ThreeSteps
from coordination.microgrids.fleet import Fleet
from coordination.microgrids.offline import offline_optimum
from coordination.microgrids.outcome import BalancingResult
from coordination.microgrids.slot import Lines, Slot
from coordination.microgrids.targets import PaperRule, SpreadRule
from coordination.microgrids.trading import Preferences
from feeders.arrays import Floats
from feeders.errors import InputError

Method = Literal["spread", "paper", "naive", "offline"]


def balance(
    slot: Slot,
    lines: Lines,
    load_kw: Floats,
    pv_kw: Floats,
    method: Method = "spread",
    preferences: Preferences | None = None,
) -> BalancingResult:
    """Realise `slot` against the actual load and PV: a row a slice, a column a microgrid.

    Only `offline` sees the future; the others are shown one row at a time.
    """
    if method not in get_args(Method):
        raise InputError(
            f"there is no method {method!r}; choose from {', '.join(get_args(Method))}"
        )
    if method == "offline":
        return offline_optimum(slot, lines, load_kw, pv_kw)
    hours, (slices, count) = slot.slice_hours(load_kw, pv_kw), load_kw.shape
    fleet = Fleet(slot.stores, count)
    controller: Controller
    if method == "naive":
        controller = Naive(fleet, hours)
    elif method == "paper":
        controller = ThreeSteps(fleet, hours, PaperRule(slot, lines, hours), preferences)
    else:
        rule = SpreadRule(slot, fleet, lines, hours, preferences)
        controller = ThreeSteps(fleet, hours, rule, preferences)

    market_kw, drawn_kw, output_kw, unbalanced_kw = np.empty((4, slices, count))
    repaired, excess_kw = np.empty(slices, bool), np.empty(slices)
    energy_kwh, sent_kwh = fleet.start_kwh, np.zeros((count, count))
    for now in range(slices):
        done = controller.decide(slices - now - 1, energy_kwh, load_kw[now], pv_kw[now])
        market_kw[now], output_kw[now] = done.trades.market_kw, done.pv_kw
        drawn_kw[now] = load_kw[now] - done.pv_kw + fleet.total(done.store_kw)
        repaired[now] = done.repaired
        unbalanced_kw[now] = abs(drawn_kw[now] - done.trades.drawn_kw)
        sent_kwh += np.maximum(done.trades.peer_kw, 0.0) * hours
        energy_kwh, excess_kw[now] = fleet.after(energy_kwh, done.store_kw, hours)
    breaches_kw = np.column_stack([excess_kw, unbalanced_kw, -output_kw, output_kw - pv_kw])
    return BalancingResult(
        lines,
        hours,
        np.tile(slot.market_kw, (slices, 1)),
        market_kw,
        drawn_kw,
        pv_kw - output_kw,
        repaired,
        breaches_kw.max(axis=1),
        sent_kwh,
        abs(energy_kwh - fleet.target_kwh),
    )
