"""Power flows, factorised once for many calls. Tests hold both to pandapower's results.

Both take the power drawn at some chosen buses, one row an instant. The loads in the grid's own
tables play no part: a study decides what stands at each bus.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from coordination.grid.model import Grid
from feeders.arrays import Flags, Floats, Ints
from feeders.errors import InputError

_TOLERANCE_PU = 1e-10
_MOST_SWEEPS = 300


class _Reduced:
    """A matrix over the buses, solved with the market's bus held at zero."""

    def __init__(self, grid: Grid, matrix: sparse.sparray) -> None:
        self._free = np.delete(np.arange(len(grid.buses)), grid.market_bus)
        try:
            self._factors = splu(sparse.csc_matrix(matrix.tocsr()[self._free][:, self._free]))
        except RuntimeError:
            raise InputError(f"{grid.name}: the impedances cancel, so no flow exists") from None

    def solve(self, injections: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(injections)
        solution[self._free] = self._factors.solve(injections[self._free])
        return solution


def _selector(buses: Ints, count: int) -> sparse.csr_array:
    """One row for each of `buses`, with a one in its column."""
    rows = np.arange(len(buses))
    return sparse.csr_array((np.ones(len(buses)), (rows, buses)), shape=(len(buses), count))


class DCFlow:
    """The lossless, linear flow: `ptdf @ drawn + idle_kw`, positive from a branch's start.

    Attributes:
        ptdf: branches by `buses`: the share of a kW bought from the market that a branch carries.
        idle_kw: the flow with nothing drawn, from shunts and phase shifters.
    """

    def __init__(self, grid: Grid, buses: Ints) -> None:
        count, (start, end) = len(grid.buses), grid.ends
        incidence = _selector(start, count) - _selector(end, count)
        susceptance = 1 / (grid.branches["x"] * grid.branches["tap"]).to_numpy()
        carried = sparse.diags_array(susceptance) @ incidence
        angles = _Reduced(grid, incidence.T @ carried)
        self.ptdf: Floats = carried @ angles.solve(-_selector(buses, count).T.toarray())
        self.ptdf[abs(self.ptdf) < 1e-11] = 0.0  # so that a radial grid's is sparse
        shifted_kw = -susceptance * np.radians(grid.branches["shift_deg"].to_numpy())
        shifted_kw *= grid.base_kva
        drawn_kw = grid.buses["shunt_kw"].to_numpy() + incidence.T @ shifted_kw
        self.idle_kw: Floats = carried @ angles.solve(-drawn_kw) + shifted_kw

    def __call__(self, drawn_kw: Floats) -> Floats:
        return drawn_kw @ self.ptdf.T + self.idle_kw


def reactive_kvar(load_kw: Floats, power_factor: float) -> Floats:
    return np.asarray(load_kw * np.tan(np.arccos(power_factor)))


@dataclass(frozen=True, eq=False)
class ACState:
    """One row an instant. A row that did not converge is NaN.

    Attributes:
        flow_kw: the real power that enters each branch at its start.
        current_kva: the larger of the currents at a branch's ends, as apparent power at 1 p.u.
    """

    voltage_pu: Floats
    flow_kw: Floats
    current_kva: Floats
    losses_kw: Floats
    converged: Flags


class ACFlow:
    """The full flow with constant-power loads, by fixed-point current injection."""

    def __init__(self, grid: Grid, buses: Ints) -> None:
        count, (self._start, self._end), branches = len(grid.buses), grid.ends, grid.branches
        at_start, at_end = _selector(self._start, count), _selector(self._end, count)
        series = 1 / (branches["r"] + 1j * branches["x"]).to_numpy()
        own = series + (branches["g"] + 1j * branches["b"]).to_numpy() / 2
        ratio = (branches["tap"] * np.exp(1j * np.radians(branches["shift_deg"]))).to_numpy()
        scale = sparse.diags_array
        self._into_start = (
            scale(own / abs(ratio) ** 2) @ at_start - scale(series / ratio.conj()) @ at_end
        )
        self._into_end = scale(own) @ at_end - scale(series / ratio) @ at_start
        shunts = (grid.buses["shunt_kw"] + 1j * grid.buses["shunt_kvar"]).to_numpy() / grid.base_kva
        admittance = at_start.T @ self._into_start + at_end.T @ self._into_end + scale(shunts)
        self._impedance = _Reduced(grid, admittance)
        held = np.zeros((count, 1), complex)
        held[grid.market_bus] = grid.market_voltage_pu
        self._idle = held - self._impedance.solve(admittance @ held)
        self._placed, self._base_kva = _selector(buses, count).T.tocsr(), grid.base_kva

    def __call__(self, drawn_kw: Floats, drawn_kvar: ArrayLike = 0.0) -> ACState:
        drawn = self._placed @ np.atleast_2d(drawn_kw + 1j * np.asarray(drawn_kvar)).T
        voltage, converged = self._voltages(drawn / self._base_kva)
        into_start, into_end = self._into_start @ voltage, self._into_end @ voltage
        sent = (voltage[self._start] * into_start.conj()).real * self._base_kva
        returned = (voltage[self._end] * into_end.conj()).real * self._base_kva
        current = np.maximum(abs(into_start), abs(into_end)) * self._base_kva
        magnitude = np.asarray(abs(voltage), float)
        return ACState(magnitude.T, sent.T, current.T, (sent + returned).sum(axis=0), converged)

    def voltage_rise(self) -> Floats:
        """All buses by `buses`: the rise in p.u. for each kW fed into the idle grid."""
        change = self._impedance.solve(self._placed.toarray() / self._idle.conj())
        return np.asarray((change * self._idle.conj()).real / abs(self._idle) / self._base_kva)

    def _voltages(self, drawn: np.ndarray) -> tuple[np.ndarray, Flags]:
        voltage = np.repeat(self._idle, drawn.shape[1], axis=1)
        with np.errstate(all="ignore"):  # past the point of collapse the sweeps diverge
            for _ in range(_MOST_SWEEPS):
                before = voltage
                voltage = self._idle - self._impedance.solve((drawn / voltage).conj())
                if (converged := abs(voltage - before).max(axis=0) < _TOLERANCE_PU).all():
                    break
        voltage[:, ~converged] = np.nan
        return voltage, converged
