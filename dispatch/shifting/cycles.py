"""Appliances' cycles, and how to find them in the power that an appliance drew."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dispatch.parameters import NonNegative, Parameters, Positive
from feeders.track import Floats, Ints, plain

Flags = NDArray[np.bool_]
Kind = Literal["dishwasher", "washer", "dryer", "attended", "climate", "other", "fixed"]
"""`attended` needs somebody at home, `climate` heats or cools rooms, and `fixed` never moves."""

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
# A dishwasher stands dark for half an hour while it dries, and a thermostat rests. A washer never
# stops for long, and its next load may follow within minutes.
_PAUSE_MIN: dict[Kind, float] = {"dishwasher": 35, "washer": 3, "climate": 20}
_USUAL_PAUSE_MIN = 10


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
    """What counts as a cycle.

    Attributes:
        on_kw: an appliance runs while it draws this much more than on standby.
        pause_min: by kind, the longest rest within one cycle.
        least_kwh, longest_h: a smaller run is a blip, and a longer one is a steady load.
    """

    on_kw: Positive = 0.005
    pause_min: dict[Kind, NonNegative] = {}  # noqa: RUF012
    least_kwh: Positive = 0.04
    longest_h: Positive = 12.0


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """Where each stretch of true values starts, and where it stops."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def detect_cycles(
    appliance: str, kind: Kind, power_kw: Floats, hours: float, detection: Detection
) -> list[Cycle]:
    """The cycles in an appliance's power, on steps of `hours`. Standby is no part of them.

    A run that touches a gap or an end of the data is left out, since its extent is unknown.
    """
    if np.isnan(power_kw).all():
        return []
    above_kw = np.maximum(power_kw - max(np.nanquantile(power_kw, 0.1), 0.0), 0.0)
    starts, stops = runs(above_kw > detection.on_kw)
    if not len(starts):
        return []
    pause_min = (_PAUSE_MIN | detection.pause_min).get(kind, _USUAL_PAUSE_MIN)
    apart = (starts[1:] - stops[:-1]) * hours * 60 > pause_min + 1e-6
    spans = zip(starts[np.append(True, apart)], stops[np.append(apart, True)], strict=True)
    return [
        Cycle(appliance, kind, int(start), above_kw[start:stop].copy())
        for start, stop in spans
        if start > 0
        and stop < len(power_kw)
        and not np.isnan(power_kw[start - 1 : stop + 1]).any()
        and (stop - start) * hours <= detection.longest_h
        and above_kw[start:stop].sum() * hours >= detection.least_kwh
    ]
