import json

import pandas as pd
import pytest

from feeders.weather import sand_point
from pipelines.scenario.loading import load_scenario
from pipelines.scenario.study import run_study
from pipelines.studies.heat_store.run import STUDY, HeatStoreInputs, report, size


@pytest.fixture(scope="module")
def spring():
    return next(iter(sand_point().values())).iloc[2_940:3_180]


def test_the_report_prices_both_stores_and_says_what_is_assumed(spring, tmp_path, open_report):
    times = pd.date_range("2021-05-03", periods=len(spring), freq="h", name="time")
    spring.set_axis(times).to_csv(path := tmp_path / "weather.csv")
    changes = {"data.files": [path], "district.most_curtailed": 0.4, "costs.store_per_kwh": 12}
    text = open_report(run_study(STUDY, load_scenario("heat-store", changes), tmp_path / "out"))
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    usual, flexible = summary["without_demand_response"], summary["with_demand_response"]
    smaller_kwh = usual["size_kwh"] - flexible["size_kwh"]
    assert smaller_kwh > 0 == usual["unmet_kwh"] == flexible["unmet_kwh"]
    assert summary["yearly_saving"] == pytest.approx(smaller_kwh * 12 * 0.09823, rel=1e-3)
    assert "the well's curves" in summary["synthetic_inputs"]
    assert "the store's price" not in summary["synthetic_inputs"]
    assert summary["synthetic"] and pd.read_csv(tmp_path / "out" / "costs.csv")["synthetic"].all()
    assert "lasts 10 days" in text
    assert "sees whole years" in text
    assert len(pd.read_csv(tmp_path / "out" / "schedule.csv")) == 2 * len(spring)


def test_several_years_are_compared_and_unmet_heat_is_warned_of(spring, tmp_path):
    changes = {"district.most_curtailed": 1, "method.remedy": False, "method.steps": 300}
    scenario = load_scenario("heat-store", changes)
    inputs = HeatStoreInputs(
        {"mild": spring, "cold": spring.assign(outdoor_c=spring["outdoor_c"] - 2)}, []
    )
    sizing = size(scenario, inputs, demand_response=False)
    page = report(scenario, inputs, sizing, sizing)
    page.write(tmp_path)
    assert any("unmet, and the remedy is off" in each for each in page.summary["warnings"])
    spread = pd.read_csv(tmp_path / "spread.csv")
    assert spread["mean"][0] == pytest.approx(sizing.years["clustered_kwh"].mean() / 1e3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--region", "NSW1"], "takes weather files"),
        (["--from", "2020-01-01"], "no dates to cut"),
        (["--set", "district.houses=[{heater_kw: 1}]"], "raise heater_kw"),
        (["--set", "district.well.delivered=[0, 9, 0]"], "more heat than"),
    ],
    ids=["region", "dates", "heater", "curves"],
)
def test_bad_input_is_refused_before_any_work(gridcast, tmp_path, arguments, cause):
    outcome = gridcast("run", "heat-store", *arguments, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "out").exists()
