"""The offline optimum: (24) to (30) over all slices at once, with the future known.

Trades are free, so the microgrids share a deviation equally and only its total matters. Like
stores are merged, which loses nothing in a convex problem. A store may charge and discharge at
once, so the result is a bound that no controller can beat.
"""

import numpy as np

from coordination.microgrids.fleet import StoreGroup
from coordination.microgrids.outcome import BalancingResult
from coordination.microgrids.slot import Lines, Slot
from dispatch.model.devices import PV, EnergyStore
from dispatch.solver.problem import Expression, SolveError
from dispatch.solver.quadratic import QuadraticProblem
from feeders.arrays import Floats
from feeders.errors import InputError

MOST_PART_SLICES = 50_000
_TIME_LIMIT_S = 600.0


class Hindsight:
    """The devices of a slot as a programme, with no objective and no line limits yet."""

    def __init__(self, slot: Slot, lines: Lines, load_kw: Floats, pv_kw: Floats) -> None:
        self.hours, (slices, count) = slot.slice_hours(load_kw, pv_kw), load_kw.shape
        check_offline_size(len(slot.stores) + len(lines.limit_kw), slices)
        self.problem, self._lines = QuadraticProblem(), lines
        self.output_kw = [PV().add_to(self.problem, pv_kw[:, each]) for each in range(count)]
        self.drawn_kw = [self.problem.variables(slices, lower=-np.inf) for _ in range(count)]
        self.miss_kwh: list[Expression] = []
        used_kw = [load_kw[:, each] - self.output_kw[each] for each in range(count)]
        self._low_kw, self._high_kw = (load_kw - pv_kw).min(axis=0), load_kw.max(axis=0) + 0.0
        for group in slot.stores:
            merged = _merged(group)
            added = merged.add_to(
                self.problem, np.full(slices, self.hours), group.start_kwh * group.count
            )
            self.miss_kwh.append(added.energy_kwh[-1] / group.count - group.target_kwh)
            self.problem.equal(self.miss_kwh[-1], 0.0)
            used_kw[group.microgrid] += added.power_kw
            self._low_kw[group.microgrid] -= merged.physics.discharge_kw
            self._high_kw[group.microgrid] += merged.physics.charge_kw
        for drawn, used in zip(self.drawn_kw, used_kw, strict=True):
            self.problem.equal(drawn, used)

    def could_overload(self) -> bool:
        lowest_kw, highest_kw = self._lines.flow_range(self._low_kw, self._high_kw)
        return bool((np.maximum(highest_kw, -lowest_kw) > self._lines.limit_kw).any())

    def add_flows(self) -> list[Expression]:
        """Each branch's flow, by (28) and (29): angles keep sparse what the PTDF would fill."""
        grid, problem, slices = self._lines.grid, self.problem, len(self.drawn_kw[0])
        reactance = (grid.branches["x"] * grid.branches["tap"]).to_numpy()
        angles = [problem.variables(slices, lower=-np.inf) for _ in grid.buses.index]
        flows = [problem.variables(slices, lower=-np.inf) for _ in grid.branches.index]
        left_kw = [Expression.of(np.zeros(slices))] * len(angles)
        for bus, drawn_kw in zip(self._lines.buses, self.drawn_kw, strict=True):
            left_kw[bus] -= drawn_kw
        scaled = reactance / abs(reactance).max()
        for flow, start, end, x in zip(flows, *grid.ends, scaled, strict=True):
            problem.equal(flow * x, angles[start] - angles[end])
            left_kw[start] -= flow
            left_kw[end] += flow
        left_kw[grid.market_bus] = angles[grid.market_bus]  # it takes the rest, at an angle of 0
        for balance in left_kw:
            problem.equal(balance, 0.0)
        return [flow + idle for flow, idle in zip(flows, self._lines.flow.idle_kw, strict=True)]


def check_offline_size(parts: int, slices: int) -> None:
    if parts * slices > MOST_PART_SLICES:
        raise InputError(
            f"the offline optimum is too large to solve: a slot has {slices:,} slices, and this "
            f"grid allows {MOST_PART_SLICES // parts:,}; use longer slices, or leave it out"
        )


def _merged(group: StoreGroup) -> EnergyStore:
    store = group.store.physics
    sizes = {"power_kw": store.charge_kw, "discharge_power_kw": store.discharge_kw}
    sizes["capacity_kwh"] = store.capacity_kwh
    scaled = {name: size * group.count for name, size in sizes.items()}
    return group.store.model_copy(update={**scaled, "wear_cost_per_kwh": 0.0})


def offline_optimum(slot: Slot, lines: Lines, load_kw: Floats, pv_kw: Floats) -> BalancingResult:
    """The flattest exchange within the limits, or else the one with the least overload."""
    try:
        return _solved(slot, lines, load_kw, pv_kw, soft=False)
    except SolveError:
        try:
            return _solved(slot, lines, load_kw, pv_kw, soft=True)
        except SolveError as error:
            raise InputError(
                f"no offline optimum was found ({error}); can every store reach its plan?"
            ) from None


def _solved(
    slot: Slot, lines: Lines, load_kw: Floats, pv_kw: Floats, soft: bool
) -> BalancingResult:
    model, (slices, count) = Hindsight(slot, lines, load_kw, pv_kw), load_kw.shape
    problem = model.problem
    for branch, flow_kw in enumerate(model.add_flows() if model.could_overload() else []):
        if soft:
            overload_kw = problem.variables(slices, lower=-np.inf)
            problem.minimise_squares(overload_kw, 1 / slices)
            flow_kw -= overload_kw
        problem.between(flow_kw, -lines.limit_kw[branch], lines.limit_kw[branch])
    deviation_kw = problem.variables(slices, lower=-np.inf)
    problem.equal(deviation_kw, sum(model.drawn_kw, Expression.of(-slot.market_kw.sum())))
    problem.minimise_squares(deviation_kw, (1e-5 if soft else 1.0) / slices)
    solution = problem.solve(_TIME_LIMIT_S)
    drawn_kw = np.column_stack([solution[each] for each in model.drawn_kw])
    output_kw = np.column_stack([solution[each] for each in model.output_kw])
    planned_kw = np.tile(slot.market_kw, (slices, 1))
    return BalancingResult(
        lines,
        model.hours,
        planned_kw,
        planned_kw + solution[deviation_kw][:, None] / count,
        drawn_kw,
        pv_kw - output_kw,
        np.zeros(slices, bool),
        np.maximum(-output_kw, output_kw - pv_kw).max(axis=1),
        np.full((count, count), np.nan),  # any trades with the right sums would do
        np.array([abs(solution[miss][0]) for miss in model.miss_kwh]),
    )
