import json
import sys

import numpy as np
import pandas as pd
import pytest

from coordination.grid.flows import ACFlow, DCFlow
from coordination.grid.layout import tree_layout
from coordination.grid.reading import read_grid
from feeders.errors import InputError
from pipelines.scenario.loading import DATA

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower", reason="needs the grid extra")


@pytest.fixture
def net(pp):
    """A ring fed by two unlike transformers, with a tap, a shift, switches and a shunt."""
    net = pp.create_empty_network(sn_mva=5)
    top = pp.create_bus(net, 110, name="top", index=4)
    a, b, c, d = pp.create_buses(net, 4, 20, name=list("abcd"))
    pp.create_ext_grid(net, top, vm_pu=1.02)
    for bus, shift, tap in (a, 150, 2), (c, 149, 0):
        pp.create_transformer(net, top, bus, "25 MVA 110/20 kV", tap_pos=tap)
        net.trafo.loc[net.trafo.index[-1], "shift_degree"] = shift
    pp.create_line(net, a, b, 9.0, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    for start, end, km in (a, b, 2.0), (b, c, 3.0), (a, c, 1.0):
        line = pp.create_line(net, start, end, km, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, c, line, "l", closed=False)
    pp.create_switch(net, b, d, "b")
    pp.create_loads(net, [b, c, d], [2.0, 3.0, 0.5], [0.5, 1.0, 0.1])
    pp.create_shunt(net, c, q_mvar=-0.4, p_mw=0.02)
    return net


def own_loads(grid):
    return np.arange(len(grid.buses)), *grid.buses[["load_kw", "load_kvar"]].to_numpy().T


def test_dc_flows_equal_pandapowers(pp, net):
    grid = read_grid(net)
    buses, load_kw, _ = own_loads(grid)
    pp.rundcpp(net, numba=False)
    theirs_mw = [*net.res_line.p_from_mw[1:], *net.res_trafo.p_hv_mw]
    assert DCFlow(grid, buses)(load_kw) / 1000 == pytest.approx(theirs_mw, abs=1e-9)


def test_ac_flows_equal_pandapowers(pp, net):
    grid = read_grid(net)
    buses, load_kw, load_kvar = own_loads(grid)
    state = ACFlow(grid, buses)(load_kw, load_kvar)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    voltage_pu = state.voltage_pu[0, grid.positions(net.bus.name)]
    assert voltage_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    percent = [*net.res_line.loading_percent[1:], *net.res_trafo.loading_percent]
    assert 100 * state.current_kva[0] / grid.ratings_kva == pytest.approx(percent, abs=1e-5)
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert state.losses_kw[0] == pytest.approx(1000 * losses_mw, abs=1e-4)


def test_a_saved_network_reads_the_same_and_builds_no_objects(pp, net, tmp_path):
    saved = json.loads(pp.to_json(net))
    saved["_object"]["name"] = {"_module": "no_such_module", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(saved), "utf-16")
    pd.testing.assert_frame_equal(
        read_grid(tmp_path / "net.json").branches, read_grid(net).branches
    )
    (tmp_path / "net.json").write_text(json.dumps(saved)[:2000])
    with pytest.raises(InputError, match=r"net\.json, line 1: not JSON"):
        read_grid(tmp_path / "net.json")


def test_a_networks_faults_are_named(pp, net):
    pp.create_sgen(net, net.bus.index[1], 1.0)
    net.line.loc[1, "max_i_ka"] = np.nan
    grid = read_grid(net)
    assert "1 sgen" in grid.notes[0]
    assert grid.buses["load_kw"].sum() == pytest.approx(5500)
    assert len(net.sgen) == 1
    with pytest.raises(InputError, match=r"no rating \(line 1\)"):
        grid.require_ratings()
    pp.create_bus(net, 20, name="far")
    with pytest.raises(InputError, match=r"islanded.*bus far"):
        read_grid(net)


def test_a_case_file_gives_the_flows_of_pandapowers_copy(pp, reference):
    from pandapower.networks import case14

    net = case14()
    net.gen["p_mw"] = 0.0
    pp.rundcpp(net, numba=False)
    theirs_mw = np.sort([*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw])
    for source in reference / "grids/matpower/case14.m", "pandapower:case14":
        buses, load_kw, _ = own_loads(grid := read_grid(source))
        assert np.sort(DCFlow(grid, buses)(load_kw)) / 1000 == pytest.approx(theirs_mw, abs=1e-6)
    with pytest.raises(InputError, match="no such network"):
        read_grid("pandapower:os")


def test_without_pandapower_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r'pip install "\.\[grid\]"'):
        read_grid("pandapower:case9")


def test_ac_flow_gives_cineldis_published_solution(reference):
    folder = reference / "grids" / "cineldi_mv"
    buses, load_kw, load_kvar = own_loads(grid := read_grid(folder))
    state = ACFlow(grid, buses)(load_kw, load_kvar)
    published = pd.read_csv(next(folder.glob("*base_bus.csv")), sep=";")["Vm"].to_numpy()
    assert state.voltage_pu[0] == pytest.approx(published, abs=1e-6)


def test_an_instant_past_collapse_is_marked_and_spoils_no_other():
    grid = read_grid(DATA / "grids" / "village")
    flow = ACFlow(grid, grid.positions(["6"]))
    state = flow(np.array([[-1.0], [5000.0]]))
    assert list(state.converged) == [True, False]
    assert np.isnan(state.voltage_pu[1]).all()
    assert state.voltage_pu[0] - 1.01 == pytest.approx(flow.voltage_rise()[:, 0], abs=1e-5)


def test_no_two_buses_are_drawn_on_one_spot():
    grid = read_grid(DATA / "grids" / "town.m")
    assert len(set(zip(*tree_layout(grid), strict=True))) == len(grid.buses)


def test_a_saved_network_without_generators_reads_without_a_warning(pp, net, tmp_path, recwarn):
    net.gen = net.gen.iloc[:0]
    pp.to_json(net, str(tmp_path / "net.json"))
    read_grid(tmp_path / "net.json")
    assert not [each for each in recwarn if each.filename.endswith("networks.py")]
