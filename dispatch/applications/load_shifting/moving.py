"""Where each cycle of a home goes.

A cycle's level is the signal's mean over it, weighted by its power. At -0.5 or less it is asked to
move, and takes the quarter hour of the highest level, 0.5 or more, that the constraints allow: the
best of the first 24 hours that hold one, and the nearest among equals.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dispatch.applications.load_shifting.constraints import Limits, clear_of
from dispatch.applications.load_shifting.homes import MeteredHome
from feeders.arrays import Flags, Floats, Ints

MOVED, FOLLOWED, NOT_ASKED = "moved", "followed its wash", "not asked"
NO_REQUEST, NO_ROOM = "no better time", "machine busy or no data"
_HALF_LEVEL = 0.5
_QUARTER_S = 900


@dataclass(frozen=True, eq=False)
class Moves:
    """For each cycle, its new start, and what became of it: one of the outcomes above, or the
    constraint that took its last option."""

    starts: Ints
    outcomes: list[str]


@dataclass(frozen=True, eq=False)
class _Options:
    """Starts in rising order, with the level that a cycle would have at each."""

    starts: Ints
    levels: Floats

    def where(self, kept: Flags) -> _Options:
        return _Options(self.starts[kept], self.levels[kept])


def move_cycles(
    home: MeteredHome, levels: Floats, known: Ints, limits: Limits, applied: Collection[str]
) -> Moves:
    """Decide each cycle in turn under the `applied` constraints, on the levels sent by then.

    `levels` and `known` are those of `ShiftSignal.on`.
    """
    plan = _Plan(home, levels, known, limits, applied)
    for number in sorted(range(len(home.cycles)), key=plan.decided_at):
        if not plan.outcomes[number]:
            plan.outcomes[number] = plan.decide(number)
    return Moves(plan.starts, plan.outcomes)


class _Plan:
    """Every cycle has a place at all times, so one that cannot move can always stay."""

    def __init__(
        self,
        home: MeteredHome,
        levels: Floats,
        known: Ints,
        limits: Limits,
        applied: Collection[str],
    ) -> None:
        self.cycles, self.levels, self.known = home.cycles, levels, known
        self.limits, self.applied = limits, sorted(applied)
        self.starts = np.array([cycle.start for cycle in home.cycles], np.int64)
        self.outcomes = [""] * len(home.cycles)
        self.meter_kw = home.meter_after()
        self.wash_of = limits.washes_dried(home.cycles) if "C4" in applied else {}
        self.dryer_of = {wash: dryer for dryer, wash in self.wash_of.items()}
        gaps = home.meter_kw.isna().to_numpy(np.int64)
        self.taken = {name: gaps.copy() for name in {cycle.appliance for cycle in home.cycles}}
        for cycle in home.cycles:
            self.taken[cycle.appliance][cycle.start : cycle.stop] += 1
        step_s = int(home.step.total_seconds())
        self.every = math.lcm(step_s, _QUARTER_S) // step_s
        self.phase = int(home.index[0].timestamp()) // step_s

    def decided_at(self, number: int) -> int:
        """Heating and cooling may start early, so they are decided early."""
        cycle = self.cycles[number]
        return max(cycle.start - self.limits.climate_ahead * (cycle.kind == "climate"), 0)

    def decide(self, number: int) -> str:
        known = int(self.known[self.decided_at(number)])
        if not self._is_asked(number, known):
            return NOT_ASKED
        self._lift(number)
        outcome = self._move(number, known)
        self._put(number)
        return outcome

    def _move(self, number: int, known: int) -> str:
        """Find a start for a cycle that has been lifted out."""
        options = self._options(number, known)
        options, obstacle = self._allowed(number, options.where(options.levels >= _HALF_LEVEL))
        if number in self.wash_of and len(options.starts):
            options, obstacle = self._after_wash(number, options), "C4"
        for start in self._best_first(number, options):
            self.starts[number] = start
            obstacle = self._obstacle(number, known)
            if not obstacle:
                return MOVED
        self.starts[number] = self.cycles[number].start
        return obstacle

    def _obstacle(self, number: int, known: int) -> str:
        """What keeps a lifted cycle from its new start. If nothing, its dryer has gone along."""
        dryer = self.dryer_of.get(number)
        if dryer is None or self._stop(number) <= self.starts[dryer]:
            return "C2" if self._trips(number) else ""
        self._lift(dryer)
        obstacle = "C2" if self._trips(number) else ""
        if not obstacle:
            self._put(number)
            obstacle = "" if self._follow(dryer, known) else "C4"
            self._lift(number)
        self._put(dryer)
        return obstacle

    def _follow(self, dryer: int, known: int) -> bool:
        """Start a lifted dryer after its wash, at any time that does not ask for less."""
        options = self._after_wash(dryer, self._options(dryer, known))
        options, _ = self._allowed(dryer, options.where(options.levels > -_HALF_LEVEL))
        for start in self._best_first(dryer, options):
            self.starts[dryer] = start
            if not self._trips(dryer):
                is_wanted = options.levels[options.starts == start][0] >= _HALF_LEVEL
                answers = is_wanted and self._is_asked(dryer, known)
                self.outcomes[dryer] = MOVED if answers else FOLLOWED
                return True
        self.starts[dryer] = self.cycles[dryer].start
        return False

    def _is_asked(self, number: int, known: int) -> bool:
        cycle = self.cycles[number]
        sent = self.levels[cycle.start : min(cycle.stop, known)]
        level = sent @ cycle.power_kw[: len(sent)] / cycle.power_kw.sum()
        return bool(round(level, 9) <= -_HALF_LEVEL)

    def _options(self, number: int, known: int) -> _Options:
        """Every quarter hour in reach from which the cycle would end within the known signal."""
        cycle, first = self.cycles[number], self.decided_at(number)
        first += -(first + self.phase) % self.every
        stop = min(known, cycle.stop + self.limits.reach)
        if stop - first < len(cycle):
            return _Options(np.zeros(0, np.int64), np.zeros(0))
        spans = sliding_window_view(self.levels[first:stop], len(cycle))[:: self.every]
        levels = spans @ (cycle.power_kw / cycle.power_kw.sum())
        return _Options(first + self.every * np.arange(len(levels)), levels.round(9))

    def _allowed(self, number: int, options: _Options) -> tuple[_Options, str]:
        """The options that keep the constraints; if there are none, what took the last."""
        cycle, obstacle = self.cycles[number], NO_REQUEST
        for rule in NO_ROOM, *self.applied:
            if not len(options.starts):
                break
            if rule == NO_ROOM:
                kept = clear_of(self.taken[cycle.appliance], options.starts, len(cycle))
            else:
                kept = self.limits.allow(rule, cycle, options.starts)
            options, obstacle = options.where(kept), rule
        return options, obstacle

    def _after_wash(self, dryer: int, options: _Options) -> _Options:
        wait = options.starts - self._stop(self.wash_of[dryer])
        return options.where((wait >= 0) & (wait <= self.limits.dryer_within))

    def _best_first(self, number: int, options: _Options) -> Ints:
        distance = abs(options.starts - self.cycles[number].start)
        days = (distance - 1) // self.limits.day
        return options.starts[np.lexsort((distance, -options.levels, days))]

    def _trips(self, number: int) -> bool:
        cycle, start = self.cycles[number], int(self.starts[number])
        return "C2" in self.applied and self.limits.trips(self.meter_kw, cycle, start)

    def _stop(self, number: int) -> int:
        return int(self.starts[number]) + len(self.cycles[number])

    def _put(self, number: int, sign: int = 1) -> None:
        cycle, span = self.cycles[number], slice(self.starts[number], self._stop(number))
        self.meter_kw[span] += sign * cycle.power_kw
        self.taken[cycle.appliance][span] += sign

    def _lift(self, number: int) -> None:
        self._put(number, -1)
