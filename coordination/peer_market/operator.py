"""The grid operator, who raises penalties on harmful trades until the grid is safe: (25) to (29).

The paper also makes the retailer buy less in each round, (31), which lowers the price for every
seller. Here the retailer keeps to its tariff, and only those who are penalised give way.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from coordination.grid.flows import ACFlow, ACState, DCFlow, reactive_kvar
from coordination.grid.model import Grid
from coordination.peer_market.consensus import Clearing, Negotiation
from coordination.peer_market.offers import RETAILER, Offers
from dispatch.model.parameters import NonNegative, Parameters, Positive
from feeders.arrays import Flags, Floats, Ints

_ALMOST_AS_GUILTY = 0.9
_NEGLIGIBLE = 0.02
_STEPS_IN_A_PRICE = 20


class Security(Parameters):
    """The operator's limits, and the steps by which its penalties rise. The values are the paper's.

    Attributes:
        penalties: without them the operator only watches.
        highest_voltage_pu: above this a bus has an over-voltage.
        highest_loading: the share of a branch's rating that counts as overload.
        step_per_kwh: each round's rise in a penalty, scaled up to a twentieth of the going price.
        most_rounds: of raising penalties and clearing again, in one interval.
        distance_step_per_kwh_km: added for over-voltage, by the length of cable to the partner.
        power_factor: of the members' loads; inverters run at unity.
    """

    penalties: bool = True
    highest_voltage_pu: Annotated[float, Field(gt=0.5, lt=1.5)] = 1.03
    highest_loading: Annotated[float, Field(gt=0, le=5)] = 0.8
    step_per_kwh: Positive = 0.005
    distance_step_per_kwh_km: NonNegative = 0.005
    most_rounds: Annotated[int, Field(ge=1, le=1000)] = 150
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 0.95


@dataclass(frozen=True, eq=False)
class Ruling:
    """An interval once the operator is done with it.

    Attributes:
        penalty: $/kWh that the row's agent pays on its trade with the column's.
        before, after: the grid under the first clearing and under the last.
        iterations: those of each round's clearing.
        converged: whether every round's clearing did.
    """

    offers: Offers
    clearing: Clearing
    penalty: Floats
    before: ACState
    after: ACState
    iterations: tuple[int, ...]
    converged: bool


def drawn_kw(sold_kw: Floats) -> Floats:
    """What each member takes from the grid under these trades."""
    return np.asarray((sold_kw.sum(axis=0) - sold_kw.sum(axis=1))[:-RETAILER])


class Operator:
    """Watches one grid, with a member at each of `buses`."""

    def __init__(self, grid: Grid, buses: Ints, security: Security) -> None:
        self._security, self._flow = security, ACFlow(grid, buses)
        self._limit_kva = grid.ratings_kva * security.highest_loading
        self._rise, self._ptdf = self._flow.voltage_rise(), DCFlow(grid, buses).ptdf
        # The retailer stands at the market's bus.
        self.distance_km = grid.distances_km(np.append(buses, [grid.market_bus] * RETAILER))

    def rule(self, offers: Offers, negotiation: Negotiation, load_kw: Floats) -> Ruling:
        """Clear, check, penalise and clear again, until it is safe or nobody can give way."""
        security, penalty = self._security, np.zeros(offers.trade_cost.shape)
        drawn_kvar = reactive_kvar(load_kw, security.power_factor)
        clearings, states = [], []
        while True:
            charged = replace(offers, trade_cost=offers.trade_cost + penalty)
            clearings.append(clearing := negotiation.clear(charged))
            states.append(state := self._flow(drawn_kw(clearing.sold_kw), drawn_kvar))
            if not security.penalties or len(clearings) == security.most_rounds:
                break
            if not (raised := self._raised(offers, clearing, state)).any():
                break
            penalty = penalty + raised
        iterations = tuple(each.iterations for each in clearings)
        converged = all(each.converged for each in clearings)
        return Ruling(charged, clearing, penalty, states[0], state, iterations, converged)

    def _raised(self, offers: Offers, clearing: Clearing, state: ACState) -> Floats:
        """This round's rise in each penalty."""
        security, role = self._security, offers.role[:-RETAILER]
        amount_kw = abs(drawn_kw(clearing.sold_kw))
        can_yield = amount_kw > offers.least_kw[:-RETAILER] + 1e-3
        high = state.voltage_pu[0] > security.highest_voltage_pu
        hot = state.current_kva[0] > self._limit_kva
        lifting = _culprits(self._rise[high] * role, can_yield)
        along = np.sign(state.flow_kw[0, hot])[:, None] * self._ptdf[hot]
        loading = _culprits(along * -role, can_yield)
        raised = np.zeros(offers.trade_cost.shape)
        if lifting.any() or loading.any():
            distant = security.distance_step_per_kwh_km * self.distance_km[:-RETAILER]
            raised[:-RETAILER] = lifting[:, None] * (security.step_per_kwh + distant)
            raised[:-RETAILER] += loading[:, None] * security.step_per_kwh
            # Fixed steps would take thousands of rounds to matter during a price spike.
            going_price = abs(clearing.price[clearing.sold_kw > 1e-3]).max(initial=0.0)
            raised *= max(going_price / _STEPS_IN_A_PRICE / security.step_per_kwh, 1.0)
        return raised


def _culprits(harm: Floats, can_yield: Flags) -> Flags:
    """For each breach, a row of `harm`: those whose kW adds most to it, of all who can yield.

    The paper penalises the bus with the over-voltage alone, which fails if its neighbours cause it.
    """
    possible = harm * can_yield
    worst = possible.max(axis=1, keepdims=True, initial=0.0)
    matters = possible > _NEGLIGIBLE * abs(harm).max(axis=1, keepdims=True, initial=0.0)
    return np.asarray(((possible >= _ALMOST_AS_GUILTY * worst) & matters).any(axis=0))
