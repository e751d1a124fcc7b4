"""Convex quadratic programmes: a `Problem` with squares in its cost, solved by Clarabel."""

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispatch.solver.problem import Expression, InfeasibleError, Problem, Solution, SolveError


class QuadraticProblem(Problem):
    """It has no binaries, so `exclusive` is not enforced: a lossy store may waste energy."""

    def __init__(self) -> None:
        super().__init__()
        self._squares: list[Expression] = []

    def minimise_squares(self, terms: Expression, weights: ArrayLike = 1.0) -> None:
        """Add the sum of `weights x terms^2` to the objective."""
        self._squares.append(terms * np.sqrt(weights))

    def solve(self, time_limit_s: float = 60.0, gap: float = 1e-8) -> Solution:
        """The optimum; `SolveError` if there is none, or time runs out."""
        if self._integer.any():
            raise SolveError("a quadratic programme cannot have binaries")
        terms, offsets = self._stacked(self._squares)
        costs, constants = self._stacked(self._costs)
        constraints, _ = self._stacked([row for row, _, _ in self._rows])
        rows = sparse.vstack([constraints, sparse.eye(len(self._lower))], "csr")
        lower = np.concatenate([*(low for _, low, _ in self._rows), self._lower])
        upper = np.concatenate([*(high for _, _, high in self._rows), self._upper])
        equal = lower == upper
        below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, time_limit_s, 1
        settings.tol_gap_rel = gap
        found = clarabel.DefaultSolver(
            sparse.triu(2 * terms.T @ terms, format="csc"),
            2 * terms.T @ offsets + costs.sum(axis=0),
            sparse.vstack([rows[equal], rows[below], -rows[above]], "csc"),
            np.concatenate([upper[equal], upper[below], -lower[above]]),
            [
                clarabel.ZeroConeT(int(equal.sum())),
                clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
            ],
            settings,
        ).solve()
        if str(found.status) in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
            raise InfeasibleError(str(found.status))
        if str(found.status) not in ("Solved", "AlmostSolved"):
            raise SolveError(str(found.status))
        values = np.array(found.x)
        cost = np.square(terms @ values + offsets).sum() + (costs @ values + constants).sum()
        return Solution(values, float(cost), optimal=True, gap=0.0)
