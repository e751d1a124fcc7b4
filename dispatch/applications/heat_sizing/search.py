"""Solving the mixed-integer programme to a proven gap.

The relaxation bounds the cost from below, and is nearly always tight: one calm spell decides the
size, and the rest of the year has room. What is hard, and where HiGHS alone stalls, is to find
any whole schedule. So the relaxation is rounded; if that costs too much, a feasibility pump mends
the rounding; and HiGHS's branch and bound has the last word.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dispatch.applications.heat_sizing.programme import Binaries, Programme, Question
from dispatch.applications.heat_sizing.well import IDLE, OPEN
from dispatch.solver.problem import Problem, Solution, SolveError
from dispatch.solver.relaxation import Relaxation

NO_HEAT_KWH = 0.5
"""Less unmet heat than this in a year is the solver's rounding."""
_ACCURACY = 1e-6
_WHOLE = 1e-4
_FEW_STEPS = 8
_PUMP_ROUNDS, _ROUNDS_A_BUDGET = 60, 10


@dataclass(frozen=True, eq=False)
class Answer:
    """A schedule whose every binary is whole, and a bound below which no such schedule costs."""

    size_kwh: float
    cost_kwh: float
    bound_kwh: float
    schedule: pd.DataFrame
    binaries: Binaries

    @property
    def gap(self) -> float:
        return max(self.cost_kwh - self.bound_kwh, 0.0) / max(self.cost_kwh, 1.0)

    @property
    def unmet_kwh(self) -> float:
        unmet_kwh = float(self.schedule["unmet_kw"] @ self.schedule["hours"])
        return unmet_kwh if unmet_kwh > NO_HEAT_KWH else 0.0


def cheapest(
    question: Question, time_limit_s: float, binaries: Binaries | None = None
) -> tuple[Programme, Solution]:
    """The linear programme that is left when the binaries are given, or else relaxed."""
    programme = Programme(Relaxation(), question, binaries)
    programme.problem.minimise(programme.cost_kwh)
    return programme, programme.problem.solve(max(time_limit_s, 0.0), _ACCURACY)


def answer(programme: Programme, solution: Solution, bound_kwh: float) -> Answer:
    size_kwh = max(float(solution[programme.size_kwh][0]), 0.0)
    schedule = programme.schedule(solution)
    return Answer(size_kwh, solution.cost, bound_kwh, schedule, programme.rounded(solution))


def search(question: Question, gap: float, time_limit_s: float) -> Answer:
    """The first schedule within `gap`, or the best found; `SolveError` if there is none."""
    deadline = time.monotonic() + time_limit_s
    programme, relaxed = cheapest(question, time_limit_s)
    bound_kwh, best = relaxed.cost, None
    if question.size_kwh and bound_kwh < question.size_kwh + NO_HEAT_KWH:
        gap = min(gap, NO_HEAT_KWH / question.size_kwh)  # all heat may be met: settle for no less
    for binaries in _candidates(question, programme.rounded(relaxed), bound_kwh, gap, deadline):
        with suppress(SolveError):
            found = answer(*cheapest(question, deadline - time.monotonic(), binaries), bound_kwh)
            best = found if best is None or found.cost_kwh < best.cost_kwh else best
        if best and best.gap <= gap:
            return best
    if best and question.size_kwh is not None:
        return best  # branching over every hour takes minutes, and would only refine a check
    try:
        found = branch_and_bound(question, gap, deadline - time.monotonic(), bound_kwh)
    except SolveError:
        if best is None:
            raise
        return best
    cheaper = best if best and best.cost_kwh < found.cost_kwh else found
    return replace(cheaper, bound_kwh=found.bound_kwh)


def branch_and_bound(
    question: Question, gap: float, time_limit_s: float, bound_kwh: float = 0.0
) -> Answer:
    """The whole programme, left to HiGHS."""
    programme = Programme(Problem(), question)
    programme.problem.minimise(programme.cost_kwh)
    solution = programme.problem.solve(time_limit_s, gap)
    return answer(programme, solution, max(bound_kwh, solution.cost * (1 - solution.gap)))


def _candidates(
    question: Question, first: Binaries, bound_kwh: float, gap: float, deadline: float
) -> Iterator[Binaries]:
    yield first
    with suppress(SolveError):
        yield _pumped(question, first, bound_kwh, gap, deadline)


def _pumped(
    question: Question, first: Binaries, bound_kwh: float, gap: float, deadline: float
) -> Binaries:
    """Get as near to the chosen pieces as a budget on the cost allows, and choose again.

    Missing a choice makes it dearer, so a step either wins it or turns to another piece. The
    budget doubles when the number of split steps stops falling, or the last few hold out.
    """
    chosen, steps = first.pieces, np.arange(len(first.pieces))
    count = len(question.district.well.pieces) + 1
    weights, split, allowed = np.ones((count, len(steps))), [len(steps)], gap
    for _ in range(_PUMP_ROUNDS):
        programme = Programme(
            Relaxation(), question, replace(first, pieces=np.full(len(steps), OPEN))
        )
        problem = programme.problem
        problem.at_most(programme.cost_kwh, max(bound_kwh, 1.0) * (1 + 0.95 * allowed))
        for piece, share in enumerate(programme.well.shares):
            problem.minimise((1.0 - share) * (weights[piece] * (chosen % count == piece)))
        shares = programme.shares(problem.solve(max(deadline - time.monotonic(), 0.0), _ACCURACY))
        missed = shares[chosen, steps] < 1 - _WHOLE
        if not missed.any():
            break
        weights[chosen[missed], steps[missed]] *= 4
        chosen = np.where(shares > _WHOLE, weights * (1 - shares).clip(0), np.inf).argmin(axis=0)
        chosen[chosen == count - 1] = IDLE
        split.append(int(missed.sum()))
        stalled = len(split) > 3 and split[-1] > max(_FEW_STEPS, 0.7 * split[-3])
        if stalled or len(split) > _ROUNDS_A_BUDGET:
            allowed, split = 2 * allowed, split[:1]
            weights.fill(1.0)
    return replace(first, pieces=chosen)
