"""Devices: each one's parameters, and the constraints that it adds to a programme."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dispatch.model.parameters import Efficiency, NonNegative, Parameters, Positive, Share
from dispatch.model.physics import StorePhysics, retention
from dispatch.solver.problem import Expression, Problem
from feeders.arrays import Floats
from feeders.errors import InputError

BelowOne = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class StoreVariables:
    """A store in a programme. `energy_kwh` is at the end of each step."""

    charge_kw: Expression
    discharge_kw: Expression
    energy_kwh: Expression

    @property
    def power_kw(self) -> Expression:
        return self.charge_kw - self.discharge_kw


class EnergyStore(Parameters):
    """Anything that holds energy.

    Its last three effects are not linear, so only the energy hub's solver plans for them.
    """

    power_kw: Positive
    """The limit at the terminals, both ways unless `discharge_power_kw` is set."""
    capacity_kwh: Positive
    """Usable energy, the reserve included."""
    efficiency: Efficiency = 0.95
    """One way, for charging and for discharging."""
    discharge_power_kw: NonNegative | None = None
    """The limit on discharging, where it is not `power_kw`."""
    charge_efficiency: Efficiency | None = None
    """Replaces `efficiency` for charging."""
    discharge_efficiency: Efficiency | None = None
    """Replaces `efficiency` for discharging."""
    self_discharge_per_day: BelowOne = 0.0
    """The share of the energy above the reserve that a day loses."""
    wear_cost_per_kwh: NonNegative = 0.0
    """The cost of each kWh delivered."""
    reserve_soc: BelowOne = 0.0
    """The share of the capacity that is never discharged."""
    initial_soc: Share = 0.5
    """The share of the capacity that it starts with."""
    standing_loss_kw: NonNegative = 0.0
    """A self-discharge that does not depend on the charge. Energy hub only."""
    full_power_loss: Annotated[float, Field(ge=0, le=0.25)] = 0.0
    """The further share lost at full power; it grows with the power. Energy hub only."""
    wear_cost_per_kw2h: NonNegative = 0.0
    """A cost for each hour, by the square of the power. Energy hub only."""

    def require_linear(self) -> None:
        for name in ("standing_loss_kw", "full_power_loss", "wear_cost_per_kw2h"):
            if getattr(self, name):
                raise InputError(f"{name} is not linear; only the energy hub can plan for it")

    @property
    def initial_kwh(self) -> float:
        return self.initial_soc * self.capacity_kwh

    @property
    def physics(self) -> StorePhysics:
        """The numbers that the functions of `dispatch.model.physics` take."""
        charge_efficiency = float(self.charge_efficiency or self.efficiency)
        return StorePhysics(
            self.capacity_kwh,
            self.reserve_soc * self.capacity_kwh,
            self.power_kw,
            self.power_kw if self.discharge_power_kw is None else self.discharge_power_kw,
            charge_efficiency,
            float(self.discharge_efficiency or self.efficiency),
            -math.log1p(-self.self_discharge_per_day) / 24,
            self.wear_cost_per_kwh,
            self.standing_loss_kw,
            self.full_power_loss * charge_efficiency / self.power_kw,
            self.wear_cost_per_kw2h,
        )

    def add_to(
        self,
        problem: Problem,
        hours: Floats,
        energy_kwh: float | None = None,
        available: ArrayLike = 1.0,
        tempted: ArrayLike = False,
    ) -> StoreVariables:
        """Add the store's limits, energy balance and wear for steps of these lengths.

        Args:
            energy_kwh: the energy at the start; `initial_kwh` if absent.
            available: the share of the power limits that each step may use.
            tempted: steps that get a binary at once, as losses may pay; see `Problem.exclusive`.
        """
        self.require_linear()
        store, count = self.physics, len(hours)
        start_kwh = self.initial_kwh if energy_kwh is None else energy_kwh
        charge = problem.variables(count, upper=np.multiply(store.charge_kw, available))
        discharge = problem.variables(count, upper=np.multiply(store.discharge_kw, available))
        energy = problem.variables(
            count, min(store.reserve_kwh, start_kwh), max(store.capacity_kwh, start_kwh)
        )
        usable = energy - store.reserve_kwh
        if start_kwh < store.reserve_kwh:
            usable = self._above_reserve(problem, energy, discharge, store.reserve_kwh - start_kwh)
        leaked = usable.previous(max(start_kwh - store.reserve_kwh, 0.0)) * (
            1 - retention(store, hours)
        )
        gained = charge * store.charge_efficiency - discharge / store.discharge_efficiency
        problem.equal(energy, energy.previous(start_kwh) - leaked + gained * hours)
        if store.charge_efficiency * store.discharge_efficiency < 1:
            problem.exclusive(charge, discharge, tempted)
            # Either flow must fit on its own. That is implied, but it shortens the search a lot.
            binary = np.broadcast_to(np.asarray(tempted, bool), count)
            given = (discharge * (hours / store.discharge_efficiency))[binary]
            taken = (charge * (hours * store.charge_efficiency))[binary]
            problem.at_most(energy[binary] + given, max(store.capacity_kwh, start_kwh))
            problem.at_least(energy[binary] - taken, min(store.reserve_kwh, start_kwh))
        problem.minimise(discharge * (hours * store.wear_cost_per_kwh))
        return StoreVariables(charge, discharge, energy)

    def _above_reserve(
        self, problem: Problem, energy: Expression, discharge: Expression, deficit_kwh: float
    ) -> Expression:
        """The energy above the reserve, for a store that must regain it before discharging."""
        store, count = self.physics, len(energy)
        regained = problem.binaries(count)
        above, below = problem.variables(count), problem.variables(count)
        problem.equal(energy, store.reserve_kwh + above - below)
        problem.at_most(above, regained * store.capacity_kwh)
        problem.at_most(below, (1.0 - regained) * deficit_kwh)
        problem.at_least(regained, regained.previous(0.0))
        problem.at_most(discharge, regained * store.discharge_kw)
        return above


class Battery(EnergyStore):
    """A battery; its power is at the AC terminals."""


class HeatStore(EnergyStore):
    """A hot-water tank or heat battery; its power and energy are thermal."""

    efficiency: Efficiency = 1.0
    """One way, for charging and for discharging."""


class HeatPump(Parameters):
    """Turns up to `power_kw` of electricity into `cop` times as much heat.

    A resistive heater has a `cop` of 1 or a little less.
    """

    power_kw: Positive
    """The most electricity that it draws."""
    cop: Positive = 3.0
    """Its coefficient of performance: the heat from each unit of electricity."""

    def add_to(self, problem: Problem, count: int, on_off: bool = False) -> Expression:
        """Its electric power in each of `count` steps."""
        return problem.variables(count, upper=1.0, integer=on_off) * self.power_kw


class PV(Parameters):
    """Rooftop solar, whose available output is a series of the site's conditions."""

    curtailable: bool = True
    """It can be turned down at negative prices. It always is, to keep within the export limit."""

    def least_kw(self, available_kw: Floats, absorbed_kw: ArrayLike = np.inf) -> Floats:
        """The lowest output, where the load and the grid together can take `absorbed_kw`."""
        if self.curtailable:
            return np.zeros(len(available_kw))
        return np.asarray(np.minimum(available_kw, absorbed_kw))

    def add_to(
        self,
        problem: Problem,
        available_kw: Floats,
        absorbed_kw: ArrayLike = np.inf,
        on_off: bool = False,
    ) -> Expression:
        """Its output in each step, as a positive number."""
        if on_off and self.curtailable:
            return problem.binaries(len(available_kw)) * available_kw
        least_kw = self.least_kw(available_kw, absorbed_kw)
        return problem.variables(len(available_kw), least_kw, available_kw)
