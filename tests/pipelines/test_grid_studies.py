import json

import pandas as pd
import pytest

from feeders.errors import InputError
from feeders.synthetic import synthetic_homes
from pipelines.scenario.loading import DATA, load_scenario, study_of
from pipelines.scenario.study import run_study

SHORT = {
    "microgrids": {
        "data.synthetic_days": 5,
        "homes": {3: 60, 9: 70},
        "start": "2025-01-05T12:00",
        "end": "2025-01-05T12:30",
    },
    "peer-market": {"start": "2025-01-02T11:30", "end": "2025-01-02T12:00"},
}


@pytest.fixture
def run(tmp_path):
    def study(name, changes=None):
        scenario = load_scenario(name, SHORT[name] | (changes or {}))
        run_study(study_of(name), scenario, tmp_path / "out")
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    return study


def test_the_microgrids_report_compares_the_methods(run, tmp_path, open_report):
    summary = run("microgrids")
    rms = {name: figures["rms_deviation_kw"] for name, figures in summary["methods"].items()}
    assert rms["offline"] <= rms["spread"] < rms["paper"]
    assert summary["synthetic"] and summary["stores_off_plan"] == 0
    assert len(pd.read_csv(tmp_path / "out" / "exchange.csv")) == 120
    text = open_report(tmp_path / "out" / "report.html")
    for title in "Exchange with the market", "Loading and voltages", "Who traded with whom":
        assert title in text


def test_an_infeasible_grid_is_said_to_be(run):
    changes = {
        "pv_share": 0,
        "grid.ratings_kva": {"8-9": 5},
        "control.methods": ["spread", "offline"],
    }
    summary = run("microgrids", changes)
    overload, ac = summary["warnings"]
    assert "rating_share" not in ac  # a lower one cannot help where control has failed already
    assert (
        summary["largest_overload_kw"] < 1.5 * summary["methods"]["offline"]["largest_overload_kw"]
    )
    assert "No grid-feasible point" in overload and "8-9" in overload
    assert "could not have been avoided" in overload
    assert "AC power flow loads branch" in ac and "8-9" in ac


def test_the_market_report_shows_the_over_voltage_gone(run, tmp_path, open_report):
    members = [
        {"name": "<b>=1+1</b>", "bus": 6, "pv_scale": 7},
        {"name": "b", "bus": 2, "pv_scale": 0},
    ]
    summary = run("peer-market", {"members": members})
    assert summary["insecure_without_penalties"] > 0 == summary["insecure"]
    assert summary["gap"] < 1e-3 and "warnings" not in summary
    text = open_report(tmp_path / "out" / "report.html")
    assert "<b>=1+1</b>" in text and "Who traded with whom" in text


def test_the_market_report_does_not_hide_non_convergence(run):
    summary = run("peer-market", {"stopping.most_iterations": 2, "operator.penalties": False})
    assert summary["not_converged"] == 30
    assert "did not converge" in summary["warnings"][0]


def test_a_market_without_a_power_flow_states_no_voltage(run, tmp_path):
    summary = run("peer-market", {"grid.scale": 1e-5, "end": "2025-01-02T11:32"})
    assert summary["without_power_flow"] == 2
    assert "nan p.u." not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("name", SHORT)
def test_a_users_homes_and_grid_and_a_wholesale_tariff(run, tmp_path, name):
    load_kw, pv_kw = synthetic_homes(2, 5, step="30min")
    table = pd.DataFrame({"load_kw": load_kw.stack(), "pv_kw": pv_kw.stack()})
    table.rename_axis(["time", "site"]).to_csv(tmp_path / "homes.csv")
    (50 + 0 * load_kw.iloc[:, 0]).rename("price").to_csv(tmp_path / "prices.csv")
    changes = {
        "data.files": [str(tmp_path / "homes.csv"), str(tmp_path / "prices.csv")],
        "grid.files": str(DATA / "grids" / "town.m"),
        "step": "30min" if name == "microgrids" else "5min",
        "tariff": {"kind": "wholesale", "network_per_kwh": 0.1},
    }
    summary = run(name, changes | ({"members": []} if name == "peer-market" else {}))
    if name == "microgrids":
        assert any("130 homes follow only 2 profiles" in note for note in summary["notes"])
        assert summary["synthetic_inputs"] == ["the swings within each slot"]
        assert pd.read_csv(tmp_path / "out" / "exchange.csv")["synthetic"].all()
    else:
        assert not summary["synthetic"]
        assert "8 members share the readings of 2 homes" in summary["notes"]
        summary = run(name, changes | {"grid.files": []})
        assert summary["synthetic"] and "synthetic: the grid." in summary["warnings"][0]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("microgrids", {"control.slice": "2min"}, "1s to 60s"),
        ("microgrids", {"control.slice": "7s"}, "divide plan.slot"),
        ("microgrids", {"start": "2025-01-05T12:05"}, "edges of the plan's 15min slots"),
        ("microgrids", {"start": "2025-01-01T12:00"}, "no day to run"),
        ("microgrids", {"homes": {77: 5}}, "there is no bus 77"),
        ("microgrids", {"homes": 10**7}, "up to 200,000 homes"),
        ("microgrids", {"homes": {3: 10**30}}, "up to 200,000 homes"),
        ("microgrids", {"trading.pairs": [[3, 2, 0.5]]}, "no microgrid at bus 2"),
        ("microgrids", {"grid.name": "city"}, "town, village or pandapower:NAME"),
        ("peer-market", {"end": "2025-01-09"}, "reading at 2025-01-03T00:00.* to 2025-01-02"),
        ("peer-market", {"end": "2025-01-01"}, "must be before end"),
        ("peer-market", {"operator.highest_loading": 80}, "highest_loading"),
        ("peer-market", {"members": [{"name": "a", "bus": 2, "home": "x"}]}, "no home x"),
    ],
)
def test_bad_settings_are_refused_before_any_work(name, changes, message):
    with pytest.raises(InputError, match=message):
        study_of(name).check(load_scenario(name, SHORT[name] | changes))


def test_a_missing_rating_stops_the_command(gridcast, tmp_path):
    case = (DATA / "grids" / "town.m").read_text().replace("0.63", "0")
    (tmp_path / "town.m").write_text(case)
    setting = f"grid.files={tmp_path / 'town.m'}"
    done = gridcast("run", "microgrids", "--set", setting, "--out", tmp_path / "out")
    assert done.status == 2 and "no rating (1-2)" in done.err
    assert not (tmp_path / "out").exists()
