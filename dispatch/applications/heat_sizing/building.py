"""The two-capacity building: indoor air, and the fabric around it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dispatch.model.parameters import NonNegative, Parameters, Positive, Share
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Flags, Floats

Celsius = Annotated[float, Field(ge=-50, le=50)]
ROUNDING_C = 1e-7


class House(Parameters):
    """`count` houses that are alike. Conductances and capacities are those of Table 1."""

    count: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    """How many houses are like this one."""
    floor_m2: Positive = 180.0
    """The floor area, to which conductances, capacities and gains refer."""
    heater_kw: Positive = 7.0
    """The most heat that one house can take."""
    setpoint_c: Celsius = 21.0
    """The indoor temperature without demand response."""
    band_c: Annotated[float, Field(ge=0, le=10)] = 0.5
    """How far demand response may move the air from the set-point, either way."""
    internal_gains_w_per_m2: NonNegative = 3.0
    """The mean heat of people and appliances; assumed."""
    solar_aperture: Share = 0.02
    """The share of the sun on an area like the floor's that gets in; assumed."""
    air_outdoor_w_per_m2k: NonNegative = 0.29
    """The conductance between the indoor and the outdoor air."""
    air_fabric_w_per_m2k: Positive = 5.16
    """The conductance between the indoor air and the fabric."""
    air_ground_w_per_m2k: NonNegative = 0.05
    """The conductance between the indoor air and the ground."""
    air_supply_w_per_m2k: NonNegative = 0.48
    """The conductance between the indoor air and the ventilation's supply."""
    fabric_outdoor_w_per_m2k: Positive = 0.33
    """The conductance between the fabric and the outdoor air."""
    air_wh_per_m2k: Positive = 3.616
    """The heat capacity of the indoor air."""
    fabric_wh_per_m2k: Positive = 31.14
    """The heat capacity of the fabric."""
    supply_c: Celsius = 18.0
    """The temperature of the ventilation's supply."""
    ground_c: Celsius = 10.0
    """The temperature of the ground."""

    @property
    def most_kw(self) -> float:
        return self.count * self.heater_kw

    @property
    def comfort_c(self) -> tuple[float, float]:
        """The coolest that the air may be, and the warmest that it may be heated to."""
        return self.setpoint_c - self.band_c, self.setpoint_c + self.band_c

    def dynamics(self, hours: Floats, outdoor_c: Floats, gains_w_per_m2: Floats) -> Dynamics:
        """(25) and (26), solved together for the end of each step.

        The paper gives each node the other's temperature of the step before. Over a step of hours
        the fabric then gets other heat than the air gave it, which acts as mass that is not there.
        Solved together they conserve heat, and cannot overshoot however long the step.
        """
        coupling, leak = self.air_fabric_w_per_m2k, self.fabric_outdoor_w_per_m2k
        losses = self.air_outdoor_w_per_m2k + self.air_ground_w_per_m2k + self.air_supply_w_per_m2k
        conductance = np.array([[coupling + losses, -coupling], [-coupling, coupling + leak]])
        inertia = np.diag([self.air_wh_per_m2k, self.fabric_wh_per_m2k]) / hours[:, None, None]
        into_air = (
            self.air_outdoor_w_per_m2k * outdoor_c
            + self.air_ground_w_per_m2k * self.ground_c
            + self.air_supply_w_per_m2k * self.supply_c
            + gains_w_per_m2
        )
        response = np.linalg.inv(inertia + conductance)
        drift_c = np.einsum("tij,jt->ti", response, [into_air, leak * outdoor_c])
        per_kw = response[:, :, 0] * 1000 / (self.count * self.floor_m2)
        # The year starts with the air at the set-point, and the fabric settled.
        fabric_c = (coupling * self.setpoint_c + leak * outdoor_c[0]) / (coupling + leak)
        start_c = np.array([self.setpoint_c, fabric_c])
        return Dynamics(self, response @ inertia, drift_c, per_kw, start_c)


class ThermostatRun(NamedTuple):
    heat_kw: Floats
    air_c: Floats


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Air and fabric end step t at `carried[t] @ before + drift_c[t] + per_kw[t] * heat_kw`.

    Heat is that of all the houses together. No weight is negative, so a warmer start or more heat
    never makes any later temperature lower.
    """

    house: House
    carried: Floats
    drift_c: Floats
    per_kw: Floats
    start_c: Floats

    def thermostat(self, target_c: ArrayLike) -> ThermostatRun:
        """The heat that brings the air nearest to each step's target, and the air after it."""
        targets_c = np.broadcast_to(target_c, len(self.drift_c))
        heat_kw, air_c = np.empty((2, len(targets_c)))
        now_c, most_kw = self.start_c, self.house.most_kw
        for step, per_kw in enumerate(self.per_kw):
            now_c = self.carried[step] @ now_c + self.drift_c[step]
            heat_kw[step] = min(max((targets_c[step] - now_c[0]) / per_kw[0], 0.0), most_kw)
            now_c += per_kw * heat_kw[step]
            air_c[step] = now_c[0]
        return ThermostatRun(heat_kw, air_c)

    @cached_property
    def usual(self) -> ThermostatRun:
        """Heat and air without demand response, where (25) to (28) leave no choice."""
        return self.thermostat(self.house.setpoint_c)

    @cached_property
    def _extremes(self) -> list[ThermostatRun]:
        """No schedule within the band is ever cooler than the first, or warmer than the second."""
        return [self.thermostat(edge_c) for edge_c in self.house.comfort_c]

    @property
    def most_heat_kw(self) -> Floats:
        """What each step could take in demand response: from the coolest to the top of the band."""
        (coolest, _), (_, highest_c) = self._extremes, self.house.comfort_c
        room_kw = (highest_c - coolest.air_c) / self.per_kw[:, 0]
        return np.asarray((coolest.heat_kw + room_kw).clip(0, self.house.most_kw))

    def coasting(self, air_c: Floats) -> Flags:
        """The steps above the band, for a house that keeps as near to `air_c` as it may."""
        lowest_c, highest_c = self.house.comfort_c
        return self.thermostat(air_c.clip(lowest_c, highest_c)).air_c > highest_c + ROUNDING_C

    def add_to(
        self, problem: Problem, coasting: Flags | None = None
    ) -> tuple[Expression, Expression]:
        """The heat and the air temperature in each step of demand response, under (25) to (28).

        A binary lets the air pass the top of the band with the heating off; `coasting` sets them
        all. The extremes give the smallest M of (27), and settle the binary wherever both are on
        one side of the top.
        """
        (lowest_c, highest_c), most_kw = self.house.comfort_c, self.most_heat_kw
        coolest, warmest = self._extremes
        must, may = (one.air_c > highest_c + ROUNDING_C for one in (coolest, warmest))
        if coasting is not None:
            must = may = coasting
        count, spare_c = len(must), (warmest.air_c - highest_c) * may
        heat = problem.variables(count, upper=most_kw * ~must)
        air = problem.variables(count, lowest_c, np.where(may, np.inf, highest_c))
        nodes = air, problem.variables(count, -np.inf)
        before = [node.previous(start) for node, start in zip(nodes, self.start_c, strict=True)]
        for i, node in enumerate(nodes):
            carried = before[0] * self.carried[:, i, 0] + before[1] * self.carried[:, i, 1]
            problem.equal(node, carried + self.drift_c[:, i] + heat * self.per_kw[:, i])
        free = may & ~must
        off = problem.binaries(int(free.sum()))
        problem.at_most(air[free], highest_c + off * spare_c[free])
        problem.at_most(heat[free], (1.0 - off) * most_kw[free])
        return heat, air
