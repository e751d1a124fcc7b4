"""Central dispatch on HiGHS: with perfect information (PICO), or on a receding horizon (RHCO)."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordination.feeder.day import Lookahead, Orders
from coordination.feeder.margins import Margins
from coordination.feeder.model import Feeder, Heating, scaled_store
from dispatch.model.devices import PV
from dispatch.solver.problem import Expression, Problem, Solution, SolveError
from feeders.arrays import Floats

_VIOLATION_COST = 1e4  # per kWh, against 1 for a kWh lost, so that violations come first
_FORECAST_VIOLATION_COST = 1e2  # a violation that is only predicted may never happen
_CABLE_PREFERENCE = 1.01  # between equal violations, miss the target and spare the cable
_CYCLING_COST = 1.001  # between equal losses, curtail and spare the battery
_NEAR_SHARES, _NEAR_COST = (1.0, 0.5), 1e-3  # shares of the tolerance, and a tie-breaking cost
_GAP = 0.01
_SOME_KW = 1e-6


@dataclass(frozen=True, eq=False)
class CentralPlan:
    """One row a store or home. `optimal` is false if time ran out before the gap closed to 1%."""

    store_kw: Floats
    pv_kw: Floats
    optimal: bool

    def orders(self, step: int) -> Orders:
        return Orders(self.store_kw[:, step], self.pv_kw[:, step])


def plan_centrally(
    feeder: Feeder,
    window: Lookahead,
    energy_kwh: Floats,
    firm_steps: int,
    time_limit_s: float,
    margins: Margins | None = None,
) -> CentralPlan:
    """The plan of least violation and, among those, of least loss: (17) and (21).

    Only the first `firm_steps` will be carried out, so only they get the binaries that keep a
    roof whole and a battery to one direction. The problem without binaries goes first, since its
    answer usually needs none. If time runs out with nothing better, that answer is rounded.
    With `margins`, the plan accepts some loss to end its first step within them.
    """
    programme = _Programme(feeder, window, energy_kwh, firm_steps)
    if margins:
        programme.keep(margins)
    relaxed = programme.solve(np.inf)
    rounded = programme.plan(relaxed)
    if not programme.add_binaries(relaxed):
        return rounded
    try:
        return programme.plan(programme.solve(time_limit_s, _GAP))
    except SolveError:
        return CentralPlan(rounded.store_kw, rounded.pv_kw, optimal=False)


class _Store(NamedTuple):
    """A pool of stores in a programme, in electric units."""

    power_kw: Expression
    energy_kwh: Expression


def _pools(feeder: Feeder, energy_kwh: Floats, apart: bool) -> list[list[int]]:
    """The rows of `Feeder.stores`, in groups that share a zone, a device and a charge."""
    pools, zones = defaultdict(list), feeder.tree.zones[feeder.stores.home]
    for row, likeness in enumerate(zip(zones, feeder.devices, energy_kwh, strict=True)):
        pools[row if apart else likeness].append(row)
    return list(pools.values())


class _Programme(Problem):
    def __init__(
        self, feeder: Feeder, window: Lookahead, energy_kwh: Floats, firm_steps: int
    ) -> None:
        super().__init__()
        self._feeder, self._window, self._firm = feeder, window, slice(firm_steps)
        self._pairs: list[tuple[Expression, Expression]] | None = []
        hours, zones = np.full(window.load_kw.shape[1], window.hours), feeder.tree.zones
        # Like stores that act as one make a small programme. A whole day's plan is a bound, so it
        # keeps them apart: one may then charge from another.
        self._pools = _pools(feeder, energy_kwh, apart=firm_steps > 1)
        self._stores = [self._add_pool(pool, hours, energy_kwh[pool].sum()) for pool in self._pools]
        self._roofs = {zone: _Roofs(self, window.pv_kw[zones == zone]) for zone in np.unique(zones)}
        for roofs in self._roofs.values():
            self.minimise((roofs.sun_kw.sum(axis=0) - roofs.output_kw) * hours)
        cost = np.full(len(hours), _FORECAST_VIOLATION_COST)
        cost[self._firm] = _VIOLATION_COST
        self._penalties = Expression.of(0.0)
        flows = self._flows()
        self._prefer_target(flows[0][firm_steps:], slice(firm_steps, None))
        for node, flow_kw in enumerate(flows):
            over, under = self.variables(len(hours)), self.variables(len(hours))
            self.between(flow_kw - over + under, window.lowest_kw[node], window.highest_kw[node])
            self._penalties += (over + under) * (cost * hours * (_CABLE_PREFERENCE if node else 1))
        self.minimise(self._penalties)

    def exclusive(self, one: Expression, other: Expression, tempted: ArrayLike = False) -> None:
        """Held back until `add_binaries`."""
        if self._pairs is None:
            super().exclusive(one, other, tempted)
        else:
            self._pairs.append((one[self._firm], other[self._firm]))

    def add_binaries(self, relaxed: Solution) -> bool:
        """Add the firm steps' binaries, unless the relaxed solution keeps their rules already."""
        pairs, self._pairs = self._pairs or [], None
        burning = any((np.minimum(relaxed[a], relaxed[b]) > _SOME_KW).any() for a, b in pairs)
        roofs = list(self._roofs.values()) if self._feeder.curtailment == "on-off" else []
        if not (burning or any(one.is_partial(relaxed, self._firm) for one in roofs)):
            return False
        if not burning:  # so that the gap is a share of the loss, and not of an unavoidable penalty
            self.minimise(Expression.of(-relaxed[self._penalties].sum()))
        # One step's binaries are few, and adding them later would throw away a search cut short.
        for pair in pairs:
            self.exclusive(*pair, burning or self._firm.stop == 1)
        for one in roofs:
            one.add_binaries(self, self._firm)
        return True

    def plan(self, solution: Solution) -> CentralPlan:
        pv_kw, on_off = np.empty_like(self._window.pv_kw), self._feeder.curtailment == "on-off"
        for zone, roofs in self._roofs.items():
            pv_kw[self._feeder.tree.zones == zone] = roofs.by_home(solution, on_off)
        store_kw = np.empty((len(self._feeder.stores.home), pv_kw.shape[1]))
        for pool, store in zip(self._pools, self._stores, strict=True):
            store_kw[pool] = solution[store.power_kw] / len(pool)
        return CentralPlan(store_kw, pv_kw, solution.optimal)

    def keep(self, margins: Margins) -> None:
        """Charge for the energy by which the first step ends outside each margin."""
        homes = self._feeder.stores.home[[pool[0] for pool in self._pools]]
        first_kwh = [store.energy_kwh[0] for store in self._stores]
        for node, holds in enumerate(self._feeder.below[:, homes]):
            held_kwh = sum(compress(first_kwh, holds), Expression.of(0.0))
            short, over = (self.variables(len(margins.chances)) for _ in range(2))
            self.at_least(held_kwh + short, margins.floor_kwh[:, node])
            self.at_most(held_kwh - over, margins.ceiling_kwh[:, node])
            penalty = ((short + over) * (margins.chances * self._feeder.margin_cost)).sum()
            self.minimise(penalty)
            self._penalties = self._penalties.sum() + penalty

    def _add_pool(self, pool: list[int], hours: Floats, energy_kwh: float) -> _Store:
        device, count = self._feeder.devices[pool[0]], len(pool)
        if isinstance(device, Heating):
            cop, drawn_kw = device.pump.cop, device.pump.add_to(self, len(hours)) * count
            heat = scaled_store(device.store, count).add_to(self, hours, energy_kwh * cop)
            self.equal(drawn_kw * cop, heat.power_kw + device.heat_kw * count)
            return _Store(drawn_kw - device.steady_kw * count, heat.energy_kwh / cop)
        physics, flows = device.physics, scaled_store(device, count).add_to(self, hours, energy_kwh)
        loss_kw = flows.charge_kw * (1 - physics.charge_efficiency)
        loss_kw += flows.discharge_kw * (1 / physics.discharge_efficiency - 1)
        self.minimise(loss_kw * (hours * _CYCLING_COST))
        return _Store(flows.power_kw, flows.energy_kwh)

    def _prefer_target(self, flow_kw: Expression, later: slice) -> None:
        """Between equal losses, keep the predicted steps near the target. Their wider tolerance
        will have shrunk when they come, and the margin absorbs forecast errors."""
        target_kw = (self._window.lowest_kw[0, later] + self._window.highest_kw[0, later]) / 2
        for share in _NEAR_SHARES:
            over, under = self.variables(len(flow_kw)), self.variables(len(flow_kw))
            width_kw = share * self._feeder.tolerance_kw
            self.between(flow_kw - over + under, target_kw - width_kw, target_kw + width_kw)
            self.minimise((over + under) * (_NEAR_COST * self._window.hours))

    def _flows(self) -> list[Expression]:
        feeder, stores, paths = self._feeder, self._feeder.stores, self._feeder.tree.paths()
        steady_kw = feeder.below[:, stores.home] @ stores.steady_kw
        flows = [
            Expression.of(row) for row in feeder.below @ self._window.load_kw + steady_kw[:, None]
        ]
        generated = [(zone, -roofs.output_kw) for zone, roofs in self._roofs.items()]
        stored = [
            (feeder.tree.zones[stores.home[pool[0]]], store.power_kw)
            for pool, store in zip(self._pools, self._stores, strict=True)
        ]
        for zone, power_kw in (*stored, *generated):
            for node in paths[zone]:
                flows[node] += power_kw
        return flows


class _Roofs:
    """The PV of one zone, as one sum until it is given a binary for each roof."""

    def __init__(self, problem: Problem, sun_kw: Floats) -> None:
        self.sun_kw, self.output_kw = sun_kw, PV().add_to(problem, sun_kw.sum(axis=0))
        self._has_binary, self._each_kw = np.zeros(sun_kw.shape, bool), Expression.of(np.empty(0))

    def is_partial(self, solution: Solution, steps: slice) -> bool:
        output_kw = solution[self.output_kw]
        return bool(np.minimum(output_kw, self.sun_kw.sum(0) - output_kw)[steps].max() > _SOME_KW)

    def add_binaries(self, problem: Problem, steps: slice) -> None:
        self._has_binary[:, steps] = self.sun_kw[:, steps] > 0
        if len(when := np.nonzero(self._has_binary)[1]):
            self._each_kw = PV().add_to(problem, self.sun_kw[self._has_binary], on_off=True)
            problem.equal(self.output_kw[np.unique(when)], self._each_kw.sum_by(when))

    def by_home(self, solution: Solution, on_off: bool) -> Floats:
        output_kw = solution[self.output_kw]
        if on_off:
            share = self.sun_kw.cumsum(axis=0) - self.sun_kw / 2 < output_kw
        else:
            share = output_kw / np.maximum(self.sun_kw.sum(axis=0), 1e-12)
        pv_kw: Floats = self.sun_kw * share
        pv_kw[self._has_binary] = solution[self._each_kw]
        return pv_kw
