"""A programme with its binaries relaxed, solved by an interior-point method.

The simplex method does badly on a year of two-capacity buildings: many of its bases run the
fabric's decay backwards, and lose all precision. An interior point also keeps clear of every limit
that does not decide the cost, which leaves room for rounding.
"""

import numpy as np
from numpy.typing import ArrayLike

from dispatch.solver.problem import Expression
from dispatch.solver.quadratic import QuadraticProblem


class Relaxation(QuadraticProblem):
    """Clarabel has no presolve, so fixed variables, and rows with only those, are left out here."""

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, integer: bool = False
    ) -> Expression:
        least, most = (np.broadcast_to(np.asarray(each, float), count) for each in (lower, upper))
        free = least < most
        columns = np.zeros((count, 1), np.int64)
        columns[free] = super().variables(int(free.sum()), least[free], most[free]).columns
        return Expression(columns, free[:, None].astype(float), np.where(free, 0.0, least))

    def between(self, expression: Expression, lower: ArrayLike, upper: ArrayLike) -> None:
        least, most = (np.broadcast_to(each, len(expression)) for each in (lower, upper))
        holds = (least <= expression.constant) & (expression.constant <= most)
        needed = expression.weights.any(axis=1) | ~holds
        super().between(expression[needed], least[needed], most[needed])
