"""One interval's multi-bilateral economic dispatch, (7) to (11), and its central solution.

The method is that of Kazacos Winter, Khatri and Schmidt, doi:10.3390/en14154665; equation numbers
in this package are theirs. As there, an agent's power is positive when it sells.
"""

from dataclasses import dataclass

import numpy as np

from dispatch.solver.problem import Expression
from dispatch.solver.quadratic import QuadraticProblem
from feeders.arrays import Flags, Floats, Ints

RETAILER = 2
"""The last two agents are the retailer: as seller of any amount, and as buyer of any amount."""


@dataclass(frozen=True, eq=False)
class Offers:
    """Each agent sells or buys between `least_kw` and `most_kw`, which are not negative.

    Attributes:
        role: 1 for a seller, -1 for a buyer, and 0 for an agent that stays out.
        price: `b` in (4), in $/kWh: the least that a seller takes, or the most a buyer pays.
        slope: `a` in (4): how far that price moves against the agent with each kW.
        trade_cost: `c` in (5): what the row's agent adds for each kWh traded with the column's.
    """

    role: Ints
    least_kw: Floats
    most_kw: Floats
    price: Floats
    slope: Floats
    trade_cost: Floats

    @property
    def pairs(self) -> Flags:
        """Sellers by buyers: who may trade. The retailer does not trade with itself."""
        pairs = np.outer(self.role > 0, self.role < 0)
        pairs[-RETAILER:, -RETAILER:] = False
        return pairs

    def cost_per_hour(self, sold_kw: Floats) -> float:
        """The objective (7) of trades from the row's agent to the column's.

        The utility of the demand that must be met is a constant, and is left out.
        """
        amount_kw = sold_kw.sum(axis=0) + sold_kw.sum(axis=1)
        free_kw = amount_kw - np.where(self.role < 0, self.most_kw, 0.0)
        free_kw[-1] = amount_kw[-1]
        own = self.role * self.price * free_kw + self.slope / 2 * amount_kw**2
        return float(own.sum() + ((self.trade_cost + self.trade_cost.T) * sold_kw).sum())


def central_dispatch(offers: Offers) -> Floats:
    """The best trades, by one quadratic programme that knows every agent's costs."""
    sellers, buyers = np.nonzero(offers.pairs)
    sold_kw = np.zeros(offers.trade_cost.shape)
    if not len(sellers):
        return sold_kw
    problem = QuadraticProblem()
    trades_kw: Expression = problem.variables(len(sellers))
    for side in sellers, buyers:
        agents, amount_kw = np.unique(side), trades_kw.sum_by(side)
        problem.between(amount_kw, offers.least_kw[agents], offers.most_kw[agents])
        problem.minimise(amount_kw * (offers.role * offers.price)[agents])
        problem.minimise_squares(amount_kw, offers.slope[agents] / 2)
    problem.minimise(trades_kw * (offers.trade_cost + offers.trade_cost.T)[sellers, buyers])
    sold_kw[sellers, buyers] = problem.solve()[trades_kw]
    return sold_kw
