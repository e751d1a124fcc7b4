"""The constraints C1 to C7 of the paper's Table 1, and its scenarios of Table 2."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from dispatch.applications.load_shifting.cycles import Cycle
from dispatch.applications.load_shifting.homes import MeteredHome
from dispatch.model.parameters import NonNegative, Parameters, Positive
from dispatch.model.tariffs import Window
from feeders.arrays import Flags, Floats, Ints
from feeders.clock import MARKET_TZ
from feeders.series.track import runs

CONSTRAINTS = {
    "C1": "longest delay",
    "C2": "meter's limit",
    "C3": "nobody at home",
    "C4": "dryer follows washer",
    "C5": "dishes by next meal",
    "C6": "heat or cool ahead",
    "C7": "quiet hours",
}
SCENARIOS = {
    name: frozenset(list(CONSTRAINTS)[:count])
    for name, count in {"S1": 0, "S2": 3, "S3": 6, "S4": 7}.items()
}
"""The constraints in force. In S0 nothing moves, and every cycle counts as flexible."""
REACH_H = 168
"""No cycle waits longer, with or without C1."""


class MeterLimit(Parameters):
    """The supply trips after more than `seconds` above `power_kw`."""

    power_kw: Positive
    """The limit on the meter."""
    seconds: Annotated[float, Field(ge=0, le=86_400)] = 0.0
    """How long it may be exceeded."""


class ShiftConstraints(Parameters):
    """What limits the moving of a cycle. Windows are on the local clock.

    The defaults are the paper's, but for `away` and `meals`, which it does not give.
    """

    longest_delay_h: Annotated[float, Field(gt=0, le=REACH_H)] = 24.0
    """C1: the longest that a cycle waits."""
    meter_limits: tuple[MeterLimit, ...] = (
        MeterLimit(power_kw=14.0, seconds=2),
        MeterLimit(power_kw=4.2, seconds=2 * 60),
        MeterLimit(power_kw=3.3, seconds=182 * 60),
    )
    """C2: a moved cycle may not trip the supply. The defaults are for an Italian 3 kW contract."""
    away: tuple[Window, ...] = (Window(start="08:00", end="17:00", days="weekdays"),)
    """C3: when nobody is at home to run an `attended` appliance."""
    dryer_within_h: Annotated[NonNegative, Field(le=REACH_H)] = 3.0
    """C4: a `dryer` that followed a `washer` within this time still does."""
    meals: tuple[Window, ...] = (
        Window(start="07:00", end="08:00"),
        Window(start="12:30", end="13:30"),
        Window(start="18:00", end="19:00"),
    )
    """C5: a `dishwasher` ends before the next of these begins."""
    climate_ahead_h: Annotated[float, Field(ge=0, le=24)] = 4.0
    """C6: `climate` only starts early, and by this much at most."""
    quiet: tuple[Window, ...] = (Window(start="00:00", end="06:00"),)
    """C7: nothing moves into these hours."""


class Limits:
    """The constraints as they fall on one home's intervals; all times are positions."""

    def __init__(
        self, home: MeteredHome, constraints: ShiftConstraints, timezone: str | None = None
    ) -> None:
        def steps(hours: float) -> int:
            return int(hours / home.hours + 1e-9)

        def inside(windows: tuple[Window, ...]) -> Flags:
            return _inside(windows, home.index[0], home.step, len(home.index), timezone)

        self.day, self.reach = steps(24), steps(REACH_H)
        self.delay = steps(constraints.longest_delay_h)
        self.dryer_within = steps(constraints.dryer_within_h)
        self.climate_ahead = steps(constraints.climate_ahead_h)
        self._trips = [
            (one.power_kw, steps(one.seconds / 3600)) for one in constraints.meter_limits
        ]
        self._away, self._quiet = inside(constraints.away), inside(constraints.quiet)
        meals = [runs(inside((meal,)))[0] for meal in constraints.meals]
        self._meals = np.sort(np.concatenate([*meals, [len(home.index)]]))

    def allow(self, constraint: str, cycle: Cycle, starts: Ints) -> Flags:
        """Which of some starts, in rising order, keep a constraint. C2 and C4 depend on other
        cycles, so they pass here."""
        match constraint, cycle.kind:
            case "C1", _:
                return np.asarray(abs(starts - cycle.start) <= self.delay)
            case "C3", "attended":
                return clear_of(self._away, starts, len(cycle))
            case "C5", "dishwasher":
                meal = self._meals[self._meals.searchsorted(cycle.start, side="right")]
                return np.asarray(starts + len(cycle) <= meal)
            case "C6", "climate":
                return starts < cycle.start
            case "C7", _:
                return clear_of(self._quiet, starts, len(cycle))
        return np.ones(len(starts), bool)

    def trips(self, meter_kw: Floats, cycle: Cycle, start: int) -> bool:
        """C2: whether the cycle, added at `start`, would draw during a spell that cuts supply."""
        stop = start + len(cycle)
        with_cycle_kw = meter_kw[start:stop] + cycle.power_kw
        for limit_kw, longest in self._trips:
            during = with_cycle_kw > limit_kw + 1e-9
            if not during.any():
                continue
            first = max(start - longest, 0)
            over = meter_kw[first : stop + longest] > limit_kw + 1e-9
            over[start - first : stop - first] = during
            drawing = np.flatnonzero(cycle.power_kw) + start - first
            opens, closes = runs(over)
            shared = drawing.searchsorted(closes) > drawing.searchsorted(opens)
            if (shared & (closes - opens > longest)).any():
                return True
        return False

    def washes_dried(self, cycles: tuple[Cycle, ...]) -> dict[int, int]:
        """C4's pairs: for the number of a dryer's cycle, that of the latest wash which ended
        shortly before it and has no dryer yet."""
        pairs, waiting = {}, list[int]()
        for number, cycle in enumerate(cycles):
            if cycle.kind == "washer":
                waiting.append(number)
            elif cycle.kind == "dryer":
                waiting = [n for n in waiting if cycle.start - cycles[n].stop <= self.dryer_within]
                if ended := [n for n in waiting if cycles[n].stop <= cycle.start]:
                    pairs[number] = ended[-1]
                    waiting.remove(ended[-1])
        return pairs


def clear_of(taken: Flags | Ints, starts: Ints, length: int) -> Flags:
    """For each of some rising starts, whether none of the next `length` intervals is taken."""
    if not len(starts):
        return np.zeros(0, bool)
    count = np.append(0, np.cumsum(taken[starts[0] : starts[-1] + length]))
    return np.asarray(count[starts - starts[0] + length] == count[starts - starts[0]])


@lru_cache(maxsize=16)  # most homes share their windows and their period
def _inside(
    windows: tuple[Window, ...],
    start: pd.Timestamp,
    step: pd.Timedelta,
    count: int,
    timezone: str | None,
) -> Flags:
    local = pd.date_range(start, periods=count, freq=step).tz_convert(timezone or MARKET_TZ)
    return np.asarray(sum((one.cover(local, step) for one in windows), np.zeros(count)) > 1e-9)
