"""Linear and mixed-integer programmes, written a vector at a time and solved by HiGHS.

    problem = Problem()
    bought = problem.variables(24, upper=5.0)
    problem.at_least(bought.sum(), 30.0)
    problem.minimise(bought * prices)
    schedule = problem.solve(time_limit_s=1.0)[bought]

This is not linopy, Pyomo or CVXPY because a replay builds thousands of small programmes, each of
another shape, and their labelled arrays, expression trees and canonical forms are made for one
large one. `exclusive` also adds binaries between solves, and hands HiGHS a rounded first point.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from feeders.arrays import Flags, Floats, Ints

_BOTH_RUNNING = 1e-6
_INFEASIBLE = highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible


class SolveError(RuntimeError):
    """The solver found no feasible point: there is none, or time ran out."""


class InfeasibleError(SolveError):
    """The solver proved that there is no feasible point."""


@dataclass(frozen=True, eq=False)
class Expression:
    """A vector of linear expressions: entry i is `weights[i] @ x[columns[i]] + constant[i]`.

    It adds, scales, broadcasts and indexes as a NumPy vector does.
    """

    columns: Ints
    weights: Floats
    constant: Floats

    __array_ufunc__ = None  # so that `array * expression` comes here

    @staticmethod
    def of(value: Expression | ArrayLike) -> Expression:
        if isinstance(value, Expression):
            return value
        constant = np.atleast_1d(np.asarray(value, float))
        empty = np.empty((len(constant), 0))
        return Expression(empty.astype(np.int64), empty, constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, key: int | slice | ArrayLike) -> Expression:
        rows = np.atleast_1d(np.arange(len(self))[key])  # type: ignore[index]
        return Expression(self.columns[rows], self.weights[rows], self.constant[rows])

    def __add__(self, other: Expression | ArrayLike) -> Expression:
        other = Expression.of(other)
        constant = self.constant + other.constant
        one, two = self._spread(len(constant)), other._spread(len(constant))
        return Expression(
            np.hstack([one.columns, two.columns]), np.hstack([one.weights, two.weights]), constant
        )

    def __mul__(self, factor: ArrayLike) -> Expression:
        factors = np.atleast_1d(np.asarray(factor, float))
        constant = self.constant * factors
        spread = self._spread(len(constant))
        return Expression(spread.columns, spread.weights * factors[:, None], constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Expression:
        return self.__mul__(1 / np.asarray(divisor, float))

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | ArrayLike) -> Expression:
        return self + -Expression.of(other)

    def __rsub__(self, other: ArrayLike) -> Expression:
        return -self + other

    def sum(self) -> Expression:
        total = np.array([self.constant.sum()])
        return Expression(self.columns.reshape(1, -1), self.weights.reshape(1, -1), total)

    def sum_by(self, groups: ArrayLike) -> Expression:
        """One sum for each label in `groups`, in the labels' sorted order."""
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        order = np.argsort(group, kind="stable")
        place = group[order], np.arange(len(self)) - np.repeat(sizes.cumsum() - sizes, sizes)
        shape = len(sizes), sizes.max(), self.columns.shape[1]
        columns, weights = np.zeros(shape, np.int64), np.zeros(shape)
        columns[place], weights[place] = self.columns[order], self.weights[order]
        flat = len(sizes), -1
        return Expression(
            columns.reshape(flat),
            weights.reshape(flat),
            np.bincount(group, self.constant).astype(float),
        )

    def previous(self, first: Expression | float) -> Expression:
        """Each entry's predecessor, with `first` before the first."""
        steps = np.arange(len(self))
        shifted: Expression = self[steps - 1] * (steps > 0) + Expression.of(first) * (steps == 0)
        return shifted

    def _spread(self, size: int) -> Expression:
        return self if len(self) == size else self[np.zeros(size, np.int64)]


@dataclass(frozen=True, eq=False)
class Solution:
    """`solution[expression]` is the expression's value.

    Attributes:
        optimal: false if time ran out first; the point is then feasible but may be improved.
        gap: how far the cost may lie above the optimum, as a share of it.
    """

    values: Floats
    cost: float
    optimal: bool
    gap: float

    def __getitem__(self, expression: Expression) -> Floats:
        terms = self.values[expression.columns] * expression.weights
        return np.asarray(terms.sum(axis=1) + expression.constant)


class Problem:
    """A programme under construction."""

    def __init__(self) -> None:
        self._lower = np.empty(0)
        self._upper = np.empty(0)
        self._integer = np.empty(0, bool)
        self._rows: list[tuple[Expression, Floats, Floats]] = []
        self._costs: list[Expression] = []
        self._enforced: list[tuple[Expression, Expression]] = []
        self._unenforced: list[tuple[Expression, Expression]] = []

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, integer: bool = False
    ) -> Expression:
        columns = np.arange(len(self._lower), len(self._lower) + count)
        self._lower = np.append(self._lower, np.broadcast_to(lower, count))
        self._upper = np.append(self._upper, np.broadcast_to(upper, count))
        self._integer = np.append(self._integer, np.full(count, integer))
        return Expression(columns[:, None], np.ones((count, 1)), np.zeros(count))

    def binaries(self, count: int) -> Expression:
        """Variables that are 0 or 1."""
        return self.variables(count, upper=1.0, integer=True)

    switches = binaries  # the name that released programs call it by

    def between(self, expression: Expression, lower: ArrayLike, upper: ArrayLike) -> None:
        constant = expression.constant
        self._rows.append((expression, np.subtract(lower, constant), np.subtract(upper, constant)))

    def equal(self, left: Expression, right: Expression | ArrayLike) -> None:
        self.between(left - right, 0.0, 0.0)

    def at_most(self, left: Expression, right: Expression | ArrayLike) -> None:
        self.between(left - right, -np.inf, 0.0)

    def at_least(self, left: Expression, right: Expression | ArrayLike) -> None:
        self.between(left - right, 0.0, np.inf)

    def minimise(self, cost: Expression) -> None:
        """Add the sum of `cost` to the objective."""
        self._costs.append(cost)

    def exclusive(self, one: Expression, other: Expression, tempted: ArrayLike = False) -> None:
        """At most one of two bounded, non-negative variables runs at each position.

        That takes a binary. Positions where `tempted` is true get theirs now, and the others
        lazily, if a solution runs both, so most problems stay linear.
        """
        now = np.broadcast_to(np.asarray(tempted, bool), len(one))
        if now.any():
            first = self.binaries(int(now.sum()))
            self.at_most(one[now], first * self._upper[one.columns[now, 0]])
            self.at_most(other[now], (1.0 - first) * self._upper[other.columns[now, 0]])
            self._enforced.append((first, one[now] - other[now]))
        self._unenforced.append((one[~now], other[~now]))

    def solve(self, time_limit_s: float = 60.0, gap: float = 1e-4) -> Solution:
        """The best point found in the time, or the first that is within `gap` of the optimum.

        Raises `SolveError` if there is none.
        """
        deadline = time.monotonic() + time_limit_s
        first = self._rounded(deadline, gap)
        while self._enforce_clashes(first):
            first = self._rounded(deadline, gap)
        if first.optimal or not self._enforced:
            return first
        with suppress(SolveError):
            searched = self._run(deadline, gap, start=first.values)
            while self._enforce_clashes(searched):
                searched = self._run(deadline, gap)
            if searched.optimal or searched.cost <= first.cost:
                return replace(searched, gap=min(searched.gap, first.gap))
        return first

    def _enforce_clashes(self, solution: Solution) -> bool:
        """Give a binary to each exclusive pair that runs together; false if none does."""
        pairs, self._unenforced = self._unenforced, []
        clashes = [np.minimum(solution[a], solution[b]) > _BOTH_RUNNING for a, b in pairs]
        for (one, other), clash in zip(pairs, clashes, strict=True):
            self.exclusive(one, other, clash)
        return any(clash.any() for clash in clashes)

    def _rounded(self, deadline: float, gap: float) -> Solution:
        """HiGHS is slow to find a first point among many either-or binaries. So they are relaxed,
        and then set by whichever of their pair ran harder."""
        if not self._enforced:
            return self._run(deadline, gap)
        columns = np.concatenate([binary.columns[:, 0] for binary, _ in self._enforced])
        relaxed = self._run(deadline, gap, loose=columns)
        first_runs = np.concatenate([relaxed[excess] > 0 for _, excess in self._enforced])
        try:
            rounded = self._run(deadline, gap, loose=columns, fixed=first_runs.astype(float))
        except SolveError:
            return self._run(deadline, gap)
        left = relaxed.gap + (rounded.cost - relaxed.cost) / max(abs(rounded.cost), 1e-9)
        return replace(rounded, optimal=left <= gap + relaxed.gap and relaxed.optimal, gap=left)

    def _run(
        self,
        deadline: float,
        gap: float,
        loose: Ints | None = None,
        fixed: Floats | None = None,
        start: Floats | None = None,
    ) -> Solution:
        lower, upper, integer = self._lower.copy(), self._upper.copy(), self._integer.copy()
        if loose is not None:
            integer[loose] = False
            if fixed is not None:
                lower[loose] = upper[loose] = fixed
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.passModel(*self._model(lower, upper, integer))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if not feasible or status == highspy.HighsModelStatus.kUnbounded:
            error = InfeasibleError if status in _INFEASIBLE else SolveError
            raise error(highs.modelStatusToString(status).lower())
        optimal = status == highspy.HighsModelStatus.kOptimal
        left = info.mip_gap if integer.any() else 0.0 if optimal else np.inf
        values = np.array(highs.getSolution().col_value)
        values[integer] = values[integer].round()
        return Solution(values, info.objective_function_value, optimal, left)

    def _model(self, least: Floats, most: Floats, integer: Flags) -> tuple[Any, ...]:
        """The arguments of `Highs.passModel`, with the matrix by column."""
        cost = np.zeros(len(least))
        for term in self._costs:
            np.add.at(cost, term.columns, term.weights)
        offset = float(sum(term.constant.sum() for term in self._costs))
        no_rule = Expression.of(0.0), np.zeros(1), np.zeros(1)
        rows, lower, upper = zip(*self._rows or [no_rule], strict=True)
        matrix, constants = self._stacked(rows)
        return (
            *(len(least), len(constants), matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), offset),
            *(cost, least, most, np.concatenate(lower), np.concatenate(upper)),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            integer.astype(np.int32),
        )

    def _stacked(self, vectors: Sequence[Expression]) -> tuple[csc_array, Floats]:
        """Expressions, one under another, as a matrix and its constants."""
        vectors = vectors or [Expression.of(np.empty(0))]
        widths = np.concatenate([np.full(len(each), each.columns.shape[1]) for each in vectors])
        weights = np.concatenate([each.weights.ravel() for each in vectors])
        columns = np.concatenate([each.columns.ravel() for each in vectors])
        entries = np.repeat(np.arange(len(widths)), widths), columns
        matrix = csc_array((weights, entries), shape=(len(widths), len(self._lower)))
        matrix.eliminate_zeros()
        return matrix, np.concatenate([each.constant for each in vectors])
