"""Cycles that a table lists, placed on a home's meter."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.cycles import Cycle, kind_of
from dispatch.applications.load_shifting.homes import MeteredHome
from feeders.arrays import Floats
from feeders.formats.load_shifting import Kind
from feeders.messages import show_count, show_names

_MOTOR_SHARE = 0.1


def with_cycles(
    home: MeteredHome, rows: pd.DataFrame, kinds: Mapping[str, Kind], notes: list[str]
) -> MeteredHome:
    """A home with the cycles in its rows of `read_cycles`."""
    inside = rows[(rows["start"] >= home.index[0]) & (rows["end"] <= home.end)]
    if len(inside) < len(rows):
        outside = show_count(len(rows) - len(inside), "cycle")
        notes.append(f"{home.name}: {outside} left out, for lying outside its readings")
    named = {name: kinds.get(name) or kind_of(name) for name in inside["appliance"].unique()}
    unsaid = inside.loc[inside["kind"] == "", "appliance"].unique()
    if unknown := [name for name in unsaid if not named[name]]:
        notes.append(f"{show_names(unknown)}: the kind is taken as other, so C3 to C6 do not apply")
    cycles, spare_kw = [], home.meter_kw.fillna(0.0).clip(lower=0.0).to_numpy(copy=True)
    for row, opens, closes in zip(
        inside.itertuples(),
        (inside["start"] - home.index[0]) / home.step,
        (inside["end"] - home.index[0]) / home.step,
        strict=True,
    ):
        kind = kinds.get(row.appliance) or row.kind or named[row.appliance] or "other"
        if kind != "fixed":
            span, area = slice(math.floor(opens), math.ceil(closes)), row.energy_kwh / home.hours
            room_kw = spare_kw[span].clip(0.0, row.peak_kw or None)
            if room_kw.sum() >= area:  # the meter shows when the energy was drawn
                power_kw = room_kw * area / room_kw.sum()
            else:
                power_kw = _profile_kw(opens, closes, area, row.peak_kw)
            spare_kw[span] -= power_kw
            cycles.append(Cycle(row.appliance, kind, span.start, power_kw))
    return home.holding(cycles)


def _profile_kw(opens: float, closes: float, area: float, peak_kw: float) -> Floats:
    """An assumed cycle on whole steps; `area` is its energy in kW times steps.

    Without a peak the power is even. With one it heats first, and then only turns its motor.
    """
    length = closes - opens
    mean_kw = area / length
    high_kw, low_kw = max(peak_kw, mean_kw), _MOTOR_SHARE * mean_kw
    heating = min((area - low_kw * length) / (high_kw - low_kw), length)
    since = (np.arange(math.floor(opens), math.ceil(closes) + 1) - opens).clip(0, length)
    return np.asarray(np.diff(low_kw * since + (high_kw - low_kw) * np.minimum(since, heating)))
