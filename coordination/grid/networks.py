"""pandapower networks: objects, JSON files, and those that ship with it."""

import copy
import inspect
import json
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from coordination.grid.model import Grid, check_size, distinct_names, islanded, only_market_bus
from feeders.errors import InputError

_MODELLED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "load", "shunt", "ward"),
    *("ext_grid", "gen", "asymmetric_load", "trafo_characteristic_table"),
    "shunt_characteristic_table",
)
_LEFT_OUT = ("sgen", "asymmetric_sgen", "storage", "motor", "xward", "dcline", "svc", "ssc")
_UNSUPPORTED = ("tcsc", "vsc")
_RATED_MVA = {"trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"], "impedance": ["sn_mva"]}


def _pandapower() -> ModuleType:
    try:
        import pandapower
    except ImportError:
        raise InputError('pandapower networks need the grid extra: pip install ".[grid]"') from None
    module: ModuleType = pandapower
    return module


def shipped_network(name: str) -> Grid:
    """The network of a function in `pandapower.networks`, such as `case14`."""
    _pandapower()
    import pandapower.networks

    make = getattr(pandapower.networks, name, None)
    if inspect.isfunction(make) and make.__module__.startswith("pandapower.networks"):
        needs = [
            each
            for each in inspect.signature(make).parameters.values()
            if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
        ]
        if not needs and isinstance(net := make(), _pandapower().pandapowerNet):
            return from_pandapower(net, f"pandapower:{name}")
    raise InputError(
        f"pandapower:{name}: no such network; try case9 or ieee_european_lv_asymmetric"
    )


def read_json(name: str, text: str) -> Grid:
    """The network in a file from `pandapower.to_json`.

    `pandapower.from_json` imports and builds whatever objects a file names, so only the plain
    tables are taken from it here.
    """
    pandapower = _pandapower()
    net = pandapower.create_empty_network()
    try:
        document = json.loads(text)
        saved = document["_object"]
        saved = json.loads(saved) if isinstance(saved, str) else saved
        tables = [key for key in (*_MODELLED, *_LEFT_OUT, *_UNSUPPORTED) if saved.get(key)]
        net.update({key: _saved_table(saved[key]) for key in tables})
        net.update(sn_mva=float(saved["sn_mva"]), f_hz=float(saved["f_hz"]))
        net.update(
            version=str(saved["version"]),
            format_version=str(saved.get("format_version", saved["version"])),
        )
        pandapower.convert_format(net)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not JSON ({error.msg})") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name}: not a network saved by pandapower.to_json ({error!r:.80})"
        ) from None
    return from_pandapower(net, name)


def _saved_table(saved: dict[str, Any]) -> pd.DataFrame:
    cells = json.loads(saved["_object"])
    table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], object)
    for column, kind in saved.get("dtype", {}).items():
        if kind == "bool" or kind.startswith(("float", "int", "uint")):
            table[column] = table[column].astype(kind)
    return table


def from_pandapower(net: Any, name: str = "the pandapower network") -> Grid:
    """The grid of a pandapower network, which is left as it was.

    pandapower works out the switches, taps and impedances. Buses go by their names if each has
    its own, and else by their indices.
    """
    _pandapower()
    check_size(name, len(net.bus), len(net.line))
    try:
        return _converted(copy.deepcopy(net), name)
    except InputError:
        raise
    except Exception as error:  # pandapower lets through whatever a faulty table causes
        raise InputError(f"{name}: pandapower cannot model it ({error!r:.200})") from None


def _converted(net: Any, name: str) -> Grid:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pypower import idx_bus
    from pandapower.topology import unsupplied_buses

    notes = _keep_wires_and_loads(net, name)
    labels = _labels(net.bus, "")
    types = {"bus": int, "vm_pu": float}  # a table that was saved empty has none, nor has its index
    live = [each.loc[each.in_service, list(types)] for each in (net.ext_grid, net.gen)]
    sources = pd.concat([each.astype(types) for each in live], ignore_index=True)
    only_market_bus(name, list(labels[sources.bus.unique()]))
    if cut_off := sorted(unsupplied_buses(net)):
        raise islanded(name, labels[cut_off])
    case = to_ppc(net, init="flat", mode="pf", voltage_depend_loads=False)
    place, bus = net._pd2ppc_lookups["bus"], case["bus"].real
    aliases = {label: int(place[index]) for index, label in labels[net.bus.in_service].items()}
    first_names = {position: label for label, position in reversed(aliases.items())}
    columns = [idx_bus.PD, idx_bus.QD, idx_bus.GS, idx_bus.BS]
    buses = pd.DataFrame(
        1000 * bus[:, columns],
        [first_names.get(position, f"inner node {position}") for position in range(len(bus))],
        ["load_kw", "load_kvar", "shunt_kw", "shunt_kvar"],
    )
    return Grid(
        name,
        buses,
        _branches(net, case, name),
        1000 * float(case["baseMVA"]),
        int(place[sources.bus.iloc[0]]),
        float(sources.vm_pu.iloc[0]),
        aliases,
        tuple(notes),
    )


def _keep_wires_and_loads(net: Any, name: str) -> list[str]:
    """Switch off all that feeds the grid but the market, and say what that was."""
    for kind in _UNSUPPORTED:
        if kind in net and net[kind].in_service.any():
            raise InputError(f"{name}: the grid model has no {kind}; take it out of service")
    is_market = net.gen.slack.astype(bool)
    counts = {"gen": int((net.gen.in_service & ~is_market).sum())}
    net.gen["in_service"] &= is_market
    for kind in _LEFT_OUT:
        counts[kind] = int(net[kind].in_service.sum())
        net[kind] = net[kind].iloc[:0]
    left_out = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    return [f"{name}: the market supplies the grid; left out: {left_out}"] if left_out else []


def _labels(table: pd.DataFrame, kind: str) -> pd.Series:
    names = table["name"].dropna().astype(str).str.strip()
    if names[names != ""].str.casefold().nunique() == len(table):
        return names
    return pd.Series([f"{kind} {index}".strip() for index in table.index], table.index)


def _branches(net: Any, case: dict[str, Any], name: str) -> pd.DataFrame:
    from pandapower.pypower import idx_brch as column

    values, live = case["branch"].real, case["internal"]["branch_is"]
    if any(key.endswith("_asym") for key in case):
        raise InputError(f"{name}: the grid model has no branch that differs by direction")
    names = np.empty(len(live), object)
    rating_mva, length_km = np.full(len(live), np.inf), np.full(len(live), np.nan)
    for kind, (first, stop) in net._pd2ppc_lookups["branch"].items():
        table, rows = net[kind], slice(first, stop)
        if kind == "switch":  # only those with an impedance are branches
            names[rows] = kind
            continue
        names[rows] = np.resize(_labels(table, kind).to_numpy(), stop - first)
        if kind == "line":
            kv = net.bus.vn_kv[table.from_bus].to_numpy()
            rating_mva[rows] = np.sqrt(3) * kv * table.max_i_ka * table.df * table.parallel
            length_km[rows] = table.length_km
        elif kind == "trafo":
            rating_mva[rows] = table.sn_mva * table.df * table.parallel
        else:
            rating_mva[rows] = table[_RATED_MVA[kind]].to_numpy().T.ravel()
    kept = {"r": column.BR_R, "x": column.BR_X, "b": column.BR_B}
    kept |= {"tap": column.TAP, "shift_deg": column.SHIFT}
    ends = values[:, [column.F_BUS, column.T_BUS]].astype(np.int64)
    conductance = case.get("branch_g", np.zeros(len(ends))).real
    return pd.DataFrame(
        {
            "start": ends[:, 0],
            "end": ends[:, 1],
            **{ours: values[:, theirs] for ours, theirs in kept.items()},
            "g": conductance if len(conductance) == len(ends) else conductance[live],
            "rating_kva": 1000 * np.where(rating_mva == 0, np.nan, rating_mva)[live],
            "length_km": length_km[live],
        },
        distinct_names(names[live]),
    )
