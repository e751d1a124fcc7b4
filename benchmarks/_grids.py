"""The reference grids, and the measured homes that stand on them."""

import warnings

import numpy as np
import pandas as pd

from benchmarks._support import reference
from coordination.grid.flows import DCFlow
from coordination.grid.model import Grid
from coordination.grid.reading import read_grid
from feeders.arrays import Floats

PAPER_HOMES = {"case9": 349, "case14": 283, "case57": 1312, "CINELDI": 7091}


def reference_grid(name: str) -> Grid:
    """MATPOWER's cases have their MW read as kW, as in the paper."""
    if name == "CINELDI":
        return read_grid(reference("grids", "cineldi_mv"))
    return read_grid(reference("grids", "matpower", f"{name}.m")).scaled(1e-3)


def one_minute(month: str = "2013JUN") -> tuple[Floats, Floats]:
    """A day of measured loads in kW and of PV: a row a minute, and a column a home."""
    load, pv = (
        pd.read_csv(reference("homes", "one_minute", f"{kind}_1min_{month}.csv"), index_col=0)
        for kind in ("Loads", "PVpu")
    )
    return load.to_numpy(float), pv.loc[:, pv.max() > 0].to_numpy(float)


def dc_error_mw(grid: Grid) -> float:
    """The largest difference from pandapower's DC flows under the grid's own loads, with the grid
    on a base of 100 MVA; NaN without pandapower."""
    try:
        from pandapower import rundcpp
        from pandapower.converter.pypower import from_ppc
    except ImportError:
        return np.nan
    grid = grid.scaled(1e5 / grid.base_kva)
    bus, branch = np.ones((len(grid.buses), 13)), np.zeros((len(grid.branches), 13))
    bus[:, 0], bus[:, 2:6], bus[grid.market_bus, 1] = range(len(bus)), grid.buses / 1000, 3
    branch[:, :5] = grid.branches[["start", "end", "r", "x", "b"]]
    branch[:, 5], branch[:, 8:10], branch[:, 10] = 100, grid.branches[["tap", "shift_deg"]], 1
    slack = np.zeros((1, 21))
    slack[0, [0, 5, 6, 7]] = grid.market_bus, 1, 100, 1
    with warnings.catch_warnings(action="ignore"):  # pandapower's own use of pandas
        net = from_ppc({"baseMVA": 100, "bus": bus, "branch": branch, "gen": slack})
    rundcpp(net, trafo_model="pi")
    theirs_mw = [
        net[f"res_{kind}"].iloc[int(element), 0]
        for element, kind in net._from_ppc_lookups["branch"][["element", "element_type"]].to_numpy()
    ]
    ours_kw = DCFlow(grid, np.arange(len(bus)))(grid.buses["load_kw"].to_numpy())
    return float(abs(ours_kw / 1000 - theirs_mw).max())
