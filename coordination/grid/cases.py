"""MATPOWER's bus and branch tables, wherever they were read from, as a grid."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from coordination.grid.model import Grid, check_size, distinct_names, only_market_bus
from feeders.errors import InputError
from feeders.messages import show_names

BUS = ["bus_i", "bus_type", "pd", "qd", "gs", "bs", "bus_area", "vm"]
BRANCH = [
    *("f_bus", "t_bus", "br_r", "br_x", "br_b"),
    *("rate_a", "rate_b", "rate_c", "tap", "shift", "br_status"),
]
"""The leading columns of each table, in MATPOWER's order."""
SLACK, OUT_OF_SERVICE = 3, 4


def grid_of_case(
    name: str,
    base_mva: float,
    bus: pd.DataFrame,
    branch: pd.DataFrame,
    notes: Iterable[str] = (),
) -> Grid:
    """The grid of two tables. Each row is labelled with its place, as `case9.m, line 31`."""
    check_size(name, len(bus), len(branch))
    if not 0 < base_mva < np.inf:
        raise InputError(f"{name}: the base power must be positive, not {base_mva:g} MVA")
    _check(bus, branch)
    retired = bus.loc[bus["bus_type"] == OUT_OF_SERVICE, "bus_i"]
    bus = bus[bus["bus_type"] != OUT_OF_SERVICE]
    touches_retired = branch["f_bus"].isin(retired) | branch["t_bus"].isin(retired)
    branch = branch[(branch["br_status"] != 0) & ~touches_retired]
    if len(retired):
        notes = [*notes, f"{name}: out of service, so left out: bus {show_names(_named(retired))}"]
    names, numbers = _named(bus["bus_i"]), pd.Index(bus["bus_i"])
    slack = names.index(only_market_bus(name, _named(bus.loc[bus["bus_type"] == SLACK, "bus_i"])))
    if not 0.5 <= (voltage_pu := float(bus["vm"].iloc[slack])) <= 1.5:
        raise InputError(f"{bus.index[slack]}: the slack's voltage is {voltage_pu:g}, not per unit")
    powers = {"load_kw": "pd", "load_kvar": "qd", "shunt_kw": "gs", "shunt_kvar": "bs"}
    buses = pd.DataFrame({ours: 1000 * bus[theirs].to_numpy() for ours, theirs in powers.items()})
    branches = pd.DataFrame(
        {
            "start": numbers.get_indexer(branch["f_bus"]),
            "end": numbers.get_indexer(branch["t_bus"]),
            "r": branch["br_r"],
            "x": branch["br_x"],
            "g": 0.0,
            "b": branch["br_b"],
            "tap": branch["tap"].replace(0.0, 1.0),
            "shift_deg": branch["shift"],
            "rating_kva": 1000 * branch["rate_a"].replace(0.0, np.nan),
            "length_km": branch.get("length_km", np.nan),
        }
    )
    pairs = map("{}-{}".format, _named(branch["f_bus"]), _named(branch["t_bus"]))
    return Grid(
        name,
        buses.set_axis(names),
        branches.set_axis(distinct_names(pairs)),
        1000 * base_mva,
        slack,
        voltage_pu,
        notes=tuple(notes),
    )


def _check(bus: pd.DataFrame, branch: pd.DataFrame) -> None:
    _refuse(bus["bus_i"], ~(bus["bus_i"] % 1 == 0), "a bus number must be whole, not {}")
    _refuse(bus["bus_i"], bus["bus_i"].duplicated(), "bus {} is listed twice")
    _refuse(bus["bus_type"], ~bus["bus_type"].isin([1, 2, 3, 4]), "a bus type is 1 to 4, not {}")
    status = branch["br_status"]
    _refuse(status, ~status.isin([0, 1]), "a branch's status is 0 or 1, not {}")
    for end in branch["f_bus"], branch["t_bus"]:
        _refuse(end, ~end.isin(bus["bus_i"]), "the branch ends at bus {}, which is not listed")


def _refuse(values: pd.Series, faulty: pd.Series, problem: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(f"{values.index[row]}: {problem.format(f'{values.iloc[row]:.12g}')}")


def _named(numbers: pd.Series) -> list[str]:
    return [str(int(number)) for number in numbers]
