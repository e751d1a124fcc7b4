"""Appliances' cycles, and how to find them in the power that an appliance drew."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispatch.model.parameters import NonNegative, Parameters, Positive
from feeders.arrays import Flags, Floats
from feeders.formats.load_shifting import Kind
from feeders.series.track import plain, runs

# The first that matches wins, so a hair dryer is no tumble dryer and a pool heater heats no room.
_NAMES: dict[Kind, str] = {
    "fixed": r"hair|fridge|freezer|kettle|microwave|oven|toaster",
    "other": r"pool|water heat|hot water|\bev\b|car charg",
    "dishwasher": r"dish ?wash|\bdw\b",
    "washer": r"wash(er|ing)|\bwm\b",
    "dryer": r"dr[yi]er|\btd\b",
    "attended": r"vacuum|hoover|\biron(ing)?\b",
    "climate": r"air ?con|heat ?pump|heater|heating|cooling|hvac",
}
# A dishwasher soaks and a thermostat rests. A washer never stops for long, and its next load may
# follow within minutes.
_PAUSE_MIN: dict[Kind, float] = {"dishwasher": 20, "washer": 3, "climate": 20}
_USUAL_PAUSE_MIN = 10
_DROPOUT_MIN = 5


def kind_of(appliance: str) -> Kind | None:
    """The kind that a name such as `WashingMachine` or `sensor.tumble_dryer_power` stands for."""
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]", " ", appliance))
    return next((kind for kind, pattern in _NAMES.items() if re.search(pattern, words)), None)


@dataclass(frozen=True, eq=False)
class Cycle:
    """One run of an appliance. `start` is a position among its home's intervals."""

    appliance: str
    kind: Kind
    start: int
    power_kw: Floats

    def __len__(self) -> int:
        return len(self.power_kw)

    @property
    def stop(self) -> int:
        return self.start + len(self)


class Detection(Parameters):
    """What counts as a cycle."""

    on_kw: Positive = 0.005
    """An appliance runs while it draws this much more than on standby."""
    pause_min: dict[Kind, NonNegative] = {}  # noqa: RUF012
    """By kind, the longest rest within one cycle. By default it is 3 for a washer, 20 for a
    dishwasher or climate, and otherwise 10."""
    least_kwh: Positive = 0.04
    """A run with less energy is a blip, and is dropped."""
    longest_h: Positive = 12.0
    """A longer run is a steady load, and is dropped."""
    tail_min: NonNegative = 45.0
    """A blip that ends this soon after a cycle, as a last drain does, is part of it."""


def detect_cycles(
    appliance: str, kind: Kind, power_kw: Floats, hours: float, detection: Detection
) -> list[Cycle]:
    """The cycles in an appliance's power, on steps of `hours`. Standby is no part of them.

    A reading holds through a dropout of five minutes. A run that touches a longer gap, or an end
    of the data, is left out, since its extent is unknown.
    """
    if np.isnan(power_kw).all():
        return []
    power_kw = power_kw.copy()
    for start, stop in zip(*runs(np.isnan(power_kw)), strict=True):
        if start and (stop - start) * hours * 60 <= _DROPOUT_MIN + 1e-6:
            power_kw[start:stop] = power_kw[start - 1]
    above_kw = np.maximum(power_kw - max(np.nanquantile(power_kw, 0.1), 0.0), 0.0)
    pause_min = (_PAUSE_MIN | detection.pause_min).get(kind, _USUAL_PAUSE_MIN)
    spans, tail_until = list[tuple[int, int]](), 0.0
    for start, stop in _bridged(above_kw > detection.on_kw, pause_min / 60 / hours):
        if np.nansum(above_kw[start:stop]) * hours >= detection.least_kwh:
            spans.append((start, stop))
            tail_until = stop + detection.tail_min / 60 / hours
        elif stop <= tail_until and not np.isnan(power_kw[spans[-1][1] : stop + 1]).any():
            spans[-1] = spans[-1][0], stop
    return [
        Cycle(appliance, kind, start, above_kw[start:stop].copy())
        for start, stop in spans
        if start > 0
        and stop < len(power_kw)
        and not np.isnan(power_kw[start - 1 : stop + 1]).any()
        and (stop - start) * hours <= detection.longest_h
    ]


def _bridged(flags: Flags, longest_pause: float) -> Iterator[tuple[int, int]]:
    """The stretches of true values, joined over short pauses."""
    starts, stops = runs(flags)
    is_first, is_last = np.ones((2, len(starts)), bool)
    is_first[1:] = is_last[:-1] = starts[1:] - stops[:-1] > longest_pause + 1e-6
    return zip(starts[is_first].tolist(), stops[is_last].tolist(), strict=True)
