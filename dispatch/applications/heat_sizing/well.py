"""A deep well with a heat pump, which either draws heat from the rock or puts it back."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dispatch.model.parameters import NonNegative, Parameters
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Floats, Ints

IDLE, OPEN = -1, -2
"""A step's choice is the number of a piece, or one of these. Idle is last among the shares."""
Quadratic = tuple[float, float, float]
Breakpoints = Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=12)]
_NEGLIGIBLE = 0.01


class DeepWell(Parameters):
    """Each curve is kW of heat by kW of electricity: its square, linear and constant coefficients.

    Curves are followed in straight pieces between breakpoints, whose first and last are the
    limits on the power. The paper only draws its curves, so the defaults are assumed. They agree
    with its text: near 200 kW from the rock at 77 kW, less for each kW beyond that, and less heat
    injected than electricity used.
    """

    extraction_kw: Breakpoints = (15.0, 77.0, 150.0)
    """The breakpoints of the electricity used while drawing heat."""
    delivered: Quadratic = (-0.012, 4.3, 10.0)
    """What the heat pump gives to the network, (13)."""
    extracted: Quadratic = (-0.011, 3.3, 10.0)
    """What it takes from the rock, (14)."""
    injection_kw: Breakpoints = (50.0, 375.0, 700.0)
    """The breakpoints of the electricity used while putting heat back."""
    injected: Quadratic = (-0.0004, 0.95, 0.0)
    """What the rock takes back, (19)."""

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        for name in "extraction_kw", "injection_kw":
            if (np.diff(getattr(self, name)) <= 0).any():
                raise ValueError(f"{name} must rise")
        for power_kw, delivered_kw, drawn_kw in self.pieces.reshape(-1, 3):
            if not 0 <= delivered_kw <= power_kw + drawn_kw + 1e-9:
                raise ValueError(
                    f"at {power_kw:g} kW the curves give more heat than the electricity and the "
                    "rock supply, or less than none"
                )
        if min(np.polyval(self.injected, self.injection_kw)) < 0:
            raise ValueError("injected must not be negative at a breakpoint")
        return self

    @property
    def pieces(self) -> Floats:
        """Electricity, heat delivered and heat drawn from the rock, at both ends of each piece."""
        out, back = self.extraction_kw, self.injection_kw
        extracting = out, np.polyval(self.delivered, out), np.polyval(self.extracted, out)
        injecting = back, np.zeros(len(back)), -np.polyval(self.injected, back)
        return np.array(
            [ends for mode in (extracting, injecting) for ends in pairwise(np.column_stack(mode))]
        )

    def add_to(
        self, problem: Problem, supply_kw: Floats, demand_kw: Floats, chosen: Ints
    ) -> Pumping:
        """(13) to (24), given the most electricity and demand; `chosen` is a piece, or `OPEN`.

        Each piece has a binary, and one is on at most. That is the paper's u, v and two SOS2 sets
        in a form that HiGHS takes. Cutting pieces off at those limits tightens the relaxation.
        """
        count = len(supply_kw)
        flows, binaries, powers = [Expression.of(np.zeros(count))] * 3, [], []
        for piece, (low, high) in enumerate(self.pieces):
            slopes = (high - low) / (high[0] - low[0])
            room_kw = np.minimum(supply_kw, high[0]) - low[0]
            if slopes[1] > 0:
                room_kw = np.minimum(room_kw, (demand_kw - low[1]) / slopes[1])
            free, running = (chosen == OPEN) & (room_kw >= 0), chosen == piece
            on = problem.variables(count, running, running | free, integer=True)
            above = problem.variables(
                count, upper=np.where(free, np.inf, room_kw.clip(0) * running)
            )
            problem.at_most(above[free], (on * room_kw)[free])
            flows = [flow + on * low[i] + above * slopes[i] for i, flow in enumerate(flows)]
            binaries.append(on)
            powers.append(on * low[0] + above)
        idle = 1.0 - sum(binaries[1:], binaries[0])
        problem.at_least(idle, 0.0)
        power_kw, delivered_kw, drawn_kw = flows
        return Pumping(power_kw, delivered_kw, drawn_kw, [*binaries, idle], powers)

    def rounded(self, shares: Floats, powers_kw: Floats, demand_kw: Floats, hours: Floats) -> Ints:
        """One piece for each step, from a relaxation that shares steps between pieces.

        Each step goes to the mode that is owed most hours so far, which keeps the store and the
        rock near their relaxed paths. Its piece is the one that holds the mode's mean power.
        """
        split = len(self.extraction_kw) - 1
        running = np.add.reduceat(shares[:IDLE], [0, split])
        mean_kw = np.add.reduceat(powers_kw, [0, split]) / np.maximum(running, 1e-9)
        # A piece whose least heat is more than the houses take cannot run for a whole step.
        fitting = (self.pieces[:split, 0, 1, None] <= demand_kw + 1e-3).cumprod(axis=0).sum(axis=0)
        running[0] *= fitting > 0
        options = np.stack(
            [
                np.minimum(np.searchsorted(self.extraction_kw[1:-1], mean_kw[0]), fitting - 1),
                np.searchsorted(self.injection_kw[1:-1], mean_kw[1]) + split,
                np.full(len(hours), IDLE),
            ]
        )
        chosen, owed = np.empty(len(hours), np.int64), np.zeros(3)
        for step, share in enumerate(np.vstack([running, 1 - running.sum(axis=0)]).T):
            owed += share * hours[step]
            mode = np.where(share > _NEGLIGIBLE, owed, -np.inf).argmax()
            owed[mode] -= hours[step]
            chosen[step] = options[mode, step]
        return chosen


@dataclass(frozen=True)
class Pumping:
    """A well in a programme.

    Attributes:
        drawn_kw: heat from the rock; negative when injecting.
        shares: each piece's binary, and last what they leave to idling.
        piece_kw: the electricity that goes to each piece.
    """

    power_kw: Expression
    delivered_kw: Expression
    drawn_kw: Expression
    shares: list[Expression]
    piece_kw: list[Expression]
