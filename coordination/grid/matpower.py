"""MATPOWER case files. They are MATLAB programs, which are read here and never run."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from coordination.grid.cases import BRANCH, BUS, SLACK, grid_of_case
from coordination.grid.model import MOST_BRANCHES, Grid
from feeders.errors import InputError
from feeders.files.spelling import tidy

_BUS = [*BUS, "va", "base_kv"]
_GEN = ["gen_bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status"]
_COLUMNS = {"bus": _BUS, "branch": BRANCH, "gen": _GEN}
_FIELD = re.compile(r"\s*\w{1,63}\.(bus|branch|gen|baseMVA)\b\s*(.*)")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf|nan)", re.IGNORECASE)
# MATPOWER's distribution cases are written in ohms and kW, and end with these two conversions.
_FROM_OHMS = re.compile(r"\(:\[BR_RBR_X\]\)=\w+\.branch\(:\[BR_RBR_X\]\)/\(Vbase\^2/Sbase\);?")
_FROM_KW = re.compile(r"\(:\[PDQD\]\)=\w+\.bus\(:\[PDQD\]\)/(?:1e3|1000);?")

Lines = Iterator[tuple[str, str]]


def is_case(text: bytes) -> bool:
    return re.search(rb"\.(?:baseMVA|bus|branch)[^=\n]{0,20}=", text) is not None


def read_case(name: str, text: str, notes: list[str]) -> Grid:
    """The grid of a case file in format 2."""
    tables: dict[str, pd.DataFrame] = {}
    base_mva, lines = None, _code(name, text)
    for place, code in lines:
        if not (match := _FIELD.fullmatch(code)):
            continue
        field, rest = match.groups()
        if field == "baseMVA":
            base_mva = _number(place, rest.lstrip("= \t").rstrip("; \t"))
        elif opening := re.match(r"=\s*\[(.*)", rest):
            tables[field] = _matrix(field, place, opening[1], lines)
        else:
            _convert(place, field, re.sub(r"[\s,]", "", rest), tables, base_mva)
    if base_mva is None or not {"bus", "branch"} <= set(tables):
        absent = next((field for field in ("bus", "branch") if field not in tables), "baseMVA")
        raise InputError(f"{name}: the case does not set mpc.{absent}")
    bus = tables["bus"]
    if "gen" in tables:
        running = tables["gen"][tables["gen"]["status"] > 0]
        at_slack = running["gen_bus"].isin(bus.loc[bus["bus_type"] == SLACK, "bus_i"])
        if at_slack.any():
            bus = bus.assign(vm=running.loc[at_slack, "vg"].iloc[0])
        if others := int((~at_slack).sum()):
            notes.append(f"{name}: the market supplies the grid; {others} generators are left out")
    return grid_of_case(name, base_mva, bus, tables["branch"], notes)


def _code(name: str, text: str) -> Lines:
    """Each line's place and its code, without comments, and joined where it ends in `...`."""
    carried: list[str] = []
    commented = 0
    for number, line in enumerate(text.split("\n"), start=1):
        commented += line.strip() in ("%{", "#{")
        if commented:
            commented -= line.strip() in ("%}", "#}")
            continue
        code, continued, _ = tidy(re.split("[%#]", line, maxsplit=1)[0]).partition("...")
        carried.append(code)
        if not continued:
            yield f"{name}, line {number}", " ".join(carried).strip()
            carried = []


def _matrix(field: str, opened: str, first: str, lines: Lines) -> pd.DataFrame:
    columns, place, code = _COLUMNS[field], opened, first
    rows: list[list[float]] = []
    places: list[str] = []
    while True:
        inside, closed, after = code.partition("]")
        for cells in filter(None, (row.replace(",", " ").split() for row in inside.split(";"))):
            if len(cells) < len(columns) or (rows and len(cells) != len(rows[0])):
                needed = len(rows[0]) if rows else f"at least {len(columns)}"
                raise InputError(f"{place}: a {field} row has {needed} numbers, not {len(cells)}")
            if len(rows) == MOST_BRANCHES:
                raise InputError(f"{place}: a table may have {MOST_BRANCHES:,} rows at most")
            rows.append([_number(place, cell) for cell in cells])
            places.append(place)
        if closed and after.strip("; \t"):
            raise _computed(place, field)
        if closed:
            return pd.DataFrame([row[: len(columns)] for row in rows], places, columns, float)
        place, code = next(lines, ("", ""))
        if not place:
            raise InputError(f"{opened}: mpc.{field} is never closed; is the file cut short?")


def _number(place: str, cell: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{place}: {cell[:60]!r} is not a number")
    return float(cell.lower().replace("d", "e"))


def _convert(
    place: str, field: str, code: str, tables: dict[str, pd.DataFrame], base_mva: float | None
) -> None:
    if field == "bus" and field in tables and _FROM_KW.fullmatch(code):
        tables["bus"][["pd", "qd"]] /= 1000
    elif base_mva and {"bus", "branch"} <= set(tables) and _FROM_OHMS.fullmatch(code):
        base_ohm = np.square(tables["bus"]["base_kv"].to_numpy()[:1].sum()) / base_mva
        tables["branch"][["br_r", "br_x"]] /= base_ohm
    else:
        raise _computed(place, field)


def _computed(place: str, field: str) -> InputError:
    return InputError(
        f"{place}: code changes mpc.{field}, and Gridcast runs none; write the case out with "
        "MATPOWER's savecase"
    )
