import zipfile

import numpy as np
import pandas as pd
import pytest

from coordination.grid.reading import read_grid
from feeders.errors import InputError
from feeders.options import ReadOptions

CASE = """function mpc = three
mpc.baseMVA = 10;  % Göteborg
mpc.bus = [
 1 3 0   0   0 0 1 1 0 11;
 2 1 0.5 0.1 0 0 1 1 0 11;
 7 1 1.5 0.2 0 0 1 1 0 11;
];
mpc.branch = [
 1 2 0.01 0.025 0 4 0 0 0 0 1;
 2 7 0.02 0.045 0 2 0 0 0 0 1;
];
"""
BUS = "bus_i,bus_type,Pd,Qd\n1,3,0,0\n2,1,0.5,0.1\n7,1,1.5,0.2\n"
BRANCH = "f_bus,t_bus,br_r,br_x,rate_A\n1,2,0.01,0.025,4\n2,7,0.02,0.045,2\n"


@pytest.fixture
def case(tmp_path):
    def read(text=CASE, encoding="utf-8"):
        (tmp_path / "three.m").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "three.m")

    return read


@pytest.fixture
def tables(tmp_path):
    def read(bus=BUS, branch=BRANCH, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(bus.encode(encoding))
        (tmp_path / "b.csv").write_bytes(branch.encode(encoding))
        return read_grid(tmp_path, ReadOptions(**options))

    return read


def assert_is_the_sample(grid):
    assert grid.buses["load_kw"].to_dict() == pytest.approx({"1": 0, "2": 500, "7": 1500})
    assert grid.branches["x"].to_dict() == pytest.approx({"1-2": 0.025, "2-7": 0.045})
    assert list(grid.ratings_kva) == [4000, 2000]
    assert (grid.base_kva, grid.market_bus) == (10_000, 0)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE, "utf-8-sig"),
        (CASE, "utf-16"),
        (CASE, "cp1252"),
        (CASE.replace("\n", "\r"), "utf-8"),
        (CASE.replace(";\n", "\r\n"), "utf-8"),
        (CASE.replace("0.01 0.025", "1e-2, ... continued\n 2.5D-2,"), "utf-8"),
        (CASE.replace("[\n", "[").replace(";\n ", "; "), "utf-8"),
        (CASE + "%{\nmpc.baseMVA = 1;\n%}\nmpc.bus_name = {'a'};\n", "utf-8"),
    ],
)
def test_a_case_reads_the_same_however_it_was_saved(case, text, encoding):
    assert_is_the_sample(case(text, encoding))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: "Our grid, as built\n\n" + text.upper() + ",,,\n# checked\n",
        lambda text: text.replace("Pd", "Pd (MW)").replace("f_bus,t_bus", "fbus, tbus"),
        lambda text: text.rstrip(),
        lambda text: text.replace("Qd\n", "Qd\n,,MW,MVAr\n").replace("5,4", "5,4 MVA"),
    ],
)
def test_tables_read_the_same_however_they_were_saved(tables, change):
    assert_is_the_sample(tables(change(BUS), change(BRANCH), "utf-16"))


def test_tables_come_from_an_archive_or_workbooks(tmp_path):
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        archive.writestr("grid/bus.csv", BUS)
        archive.writestr("grid/branch.csv", BRANCH)
        archive.writestr("grid/extra.csv", "type;length_km\ncable;0.25\nline;1.5\n")
        archive.writestr("grid/README.txt", "Made up.")
    assert_is_the_sample(grid := read_grid(tmp_path / "grid.zip"))
    assert grid.distances_km(grid.positions(["1", "7"]))[0, 1] == 1.75
    for name, text in ("bus", BUS), ("branch", BRANCH):
        rows = [line.split(",") for line in text.split()]
        pd.DataFrame(rows[1:], columns=rows[0]).astype(float).to_excel(tmp_path / f"{name}.xlsx")
    assert_is_the_sample(read_grid([tmp_path / "bus.xlsx", tmp_path / "branch.xlsx"]))


def test_a_distribution_case_is_converted_from_ohms_and_kw(case):
    grid = case(
        CASE
        + "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
        + "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
    )
    assert grid.buses["load_kw"].sum() == pytest.approx(2)
    assert grid.branches["x"].iloc[0] == pytest.approx(0.025 / 12.1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 0 0 0 0 1;", "2 0 0 0 0 0;", "islanded.*bus 7; connect it"),
        ("2 7 0.02", "2 8 0.02", "line 10: the branch ends at bus 8"),
        (" 7 1 1.5", " 2 1 1.5", "line 6: bus 2 is listed twice"),
        (" 1 3 0", " 1 1 0", "one bus must be the slack.*none is"),
        (" 2 1 0.5", " 2 3 0.5", "buses 1, 2 are each marked"),
        ("0.045", "0", "reactance.*zero on branch 2-7"),
        ("0.045", "NaN", "not a number on branch 2-7"),
        ("0.045", "0,045", "line 10: a branch row has 11 numbers, not 12"),
        ("0.045", "x", "line 10: 'x' is not a number"),
        ("0 0 1;\n];", "0 0 1;", "line 8: mpc.branch is never closed"),
        ("mpc.baseMVA = 10;", "", "does not set mpc.baseMVA"),
        ("11;\n];", "11;\n];\nmpc.bus(:, 3) = 2 * mpc.bus(:, 3);", "line 8: code changes mpc.bus"),
        ("11;\n];", "11;\n]; mpc.bus(2, 3) = 9;", "line 7: code changes mpc.bus"),
        ("= 10;", "= 10; mpc.baseMVA = 1;", "line 2"),
    ],
)
def test_a_faulty_case_is_refused_with_its_place(case, old, new, message):
    with pytest.raises(InputError, match=f"three.m.*{message}"):
        case(CASE.replace(old, new))


@pytest.mark.parametrize(
    ("bus", "branch", "message"),
    [
        (BUS, "nothing", "no branch table"),
        (BUS, BUS, "both bus tables"),
        (BUS.replace("Pd", "Pd [kW]"), BRANCH, "line 1: Pd .kW. must be in mw"),
        (BUS.replace("Qd\n", "Qd\n,,kW,\n"), BRANCH, "line 2: pd must be in mw"),
        (BUS.replace("0.5", "0.5 kW"), BRANCH, "pd cannot be in kW"),
        (BUS.replace("Pd", "load"), BRANCH, "line 1: the bus table has no column pd"),
        (BUS.replace("0.5", ""), BRANCH, "line 3: there is no number under pd"),
        (BUS, BRANCH.replace("0.045", "abc"), "line 3: 'abc' under br_x is not a number"),
        (BUS, BRANCH.replace("rate_A", "rate_A,br_x"), "two columns are br_x"),
    ],
)
def test_faulty_tables_are_refused_with_their_place(tables, bus, branch, message):
    with pytest.raises(InputError, match=message):
        tables(bus, branch)


def test_a_missing_rating_is_named_and_can_be_supplied(case):
    grid = case(CASE.replace("0 2 0 0", "0 0 0 0"))
    with pytest.raises(InputError, match=r"1 of 2 branches have no rating \(2-7\)"):
        grid.require_ratings()
    assert list(grid.rated(300).ratings_kva) == [4000, 300]
    assert list(grid.rated(300, {"1-2": 50}).ratings_kva) == [50, 300]
    with pytest.raises(InputError, match="there is no branch 1-7"):
        grid.rated(by_branch={"1-7": 50})


def test_a_bus_out_of_service_is_left_out_and_noted(case):
    grid = case(CASE.replace(" 7 1 1.5", " 7 4 1.5"))
    assert list(grid.buses.index) == ["1", "2"]
    assert "left out: bus 7" in grid.notes[0]


def test_a_pickle_is_never_loaded(tmp_path):
    pd.Series([1]).to_pickle(tmp_path / "net.p")
    with pytest.raises(InputError, match="a pickle"):
        read_grid(tmp_path / "net.p")


def test_a_table_past_the_limit_is_refused(case):
    with pytest.raises(InputError, match="40,000 rows at most"):
        case(CASE.replace("mpc.bus = [", "mpc.bus = [" + "1 1 0 0 0 0 1 1 0 1;\n" * 40_001))


def test_the_reference_grids_have_their_published_sizes(reference):
    sizes = {"matpower/case9.m": (9, 9), "matpower/case57.m": (57, 80), "cineldi_mv": (124, 123)}
    for path, size in sizes.items():
        grid = read_grid(reference / "grids" / path)
        assert (len(grid.buses), len(grid.branches)) == size
    assert grid.buses["load_kw"].sum() == pytest.approx(6407, abs=1)
    assert np.isfinite(grid.branches["length_km"]).all()
