import json

import pandas as pd
import pytest

from feeders.errors import InputError
from feeders.synthetic import synthetic_sample
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study
from pipelines.studies.appliances.run import forecast, ingest

TABLE = """name,kind,power_kw,hours,windows,home
heater,interruptible,3,2,18:00-07:00,
<b>washer</b>,single-run,2,1,08:00-20:00,B
"""
DISHES = {"kind": "single-run", "name": "dishes", "power_kw": 1, "hours": 1, "usual_start": "18:00"}


def study(name, out, changes):
    scenario = load_scenario(name, changes)
    page = run_study(study_of(scenario.kind), scenario, out)
    return page, json.loads((out / "summary.json").read_text())


@pytest.fixture
def own(tmp_path):
    """A user's homes, table and data, in Adelaide, whose hours begin on the half hour."""
    (tmp_path / "table.csv").write_text(TABLE)
    data = synthetic_sample(12, step="30min").frame(["price", "pv"])
    data.rename(columns={"pv": "pv (kW)"}).to_csv(tmp_path / "data.csv")
    return {
        "homes": [{"name": "A"}, {"name": "B"}],
        "appliances": tmp_path / "table.csv",
        "data.files": [tmp_path / "data.csv"],
        "tariff": {"kind": "wholesale", "network_per_kwh": 0.1},
        "pv": {"series": "pv"},
        "timezone": "Australia/Adelaide",
        "model": "profile",
        "start": "2025-01-10",
        "days": 2,
    }


def test_by_default_the_meter_is_flattened_on_forecasts(tmp_path):
    changes = {"days": 1, "search.gap": 0.05, "model": "profile", "homes": [{"name": "A"}]}
    _, summary = study("appliances", tmp_path, changes | {"pv.scale": 1, "data.synthetic_days": 9})
    habit, plain, flat = summary["cases"].values()
    assert flat["peak_import_kw"] <= plain["peak_import_kw"] < habit["peak_import_kw"]
    assert flat["meter_load_factor"] > plain["meter_load_factor"]
    # The plan trades the bill against a flat load, so foresight need not lower the bill itself.
    assert max(flat["bill_with_foresight"], flat["bill"]) < habit["bill"]


def test_data_without_pv_keeps_the_bundled_shape(own):
    inputs = ingest(load_scenario("appliances", own | {"pv": {"series": "roof", "peak_kw": 2}}))
    assert list(inputs.histories) == ["price"] and "no roof" in inputs.notes[0]


def test_the_papers_community_flattens_its_load_for_less_than_its_habits_cost(tmp_path):
    papers = {"pv.series": None, "weights": {"load_factor": 0.1}}
    _, summary = study("appliances", tmp_path, papers | {"days": 1, "search.gap": 0.05})
    habit, plain, flat = summary["cases"].values()
    assert flat["load_factor"] > 0.73 > max(plain["load_factor"], habit["load_factor"])
    assert plain["bill"] < flat["bill"] < habit["bill"] and summary["synthetic"]
    # The paper's cheapest day, $30.32, is all of this energy at the off-peak price.
    energy_kwh = pd.read_csv(tmp_path / "hours.csv").groupby("case")["demand_kw"].sum()
    assert (energy_kwh * 0.22419).tolist() == pytest.approx([30.32] * 3, abs=0.005)


def test_a_users_community_is_planned_on_forecasts_beside_foresight(own, tmp_path):
    page, summary = study("appliances", tmp_path / "out", own)
    plain = summary["cases"]["without the term"]
    assert plain["bill_with_foresight"] < plain["bill"] and not summary["synthetic"]
    assert "Cost of forecast error" in page.read_text()
    uses = pd.read_csv(tmp_path / "out" / "schedule.csv").query("case == 'with the term'")
    assert uses.groupby("home")["power_kw"].sum().tolist() == pytest.approx([12, 16])


def test_rewriting_the_future_changes_no_days_forecast(own, tmp_path):
    scenario = load_scenario("appliances", own)
    before = forecast(scenario, ingest(scenario))
    data = pd.read_csv(tmp_path / "data.csv")
    data.loc[data["time"] >= "2025-01-10 00:30", ["price", "pv (kW)"]] = 9.0
    data.to_csv(tmp_path / "data.csv", index=False)
    after = forecast(scenario, ingest(scenario))
    pd.testing.assert_frame_equal(before[:23], after[:23])
    assert not before[24:].equals(after[24:])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"homes": [{"name": "A"}]}, "no home B"),
        ({"start": "2025-01-02"}, "too little history"),
        ({"days": 30}, "no price at .*; it runs from 2025-01-01"),
        ({"start": "2025-01-10T14:00"}, "give a date"),
        ({"tariff": {"kind": "flat", "buy_per_kwh": 1}, "pv": {}}, "nothing uses the data"),
    ],
    ids=["home", "history", "gap", "midday", "unused"],
)
def test_bad_input_is_refused_before_anything_runs(own, changes, message):
    with pytest.raises(InputError, match=message):
        ingest(load_scenario("appliances", own | changes))


@pytest.mark.parametrize("start", ["2025-01-10", "2025-01-10T00:00-05:00"])
def test_a_date_or_a_local_midnight_names_the_first_day(start):
    changes = {"timezone": "America/New_York", "start": start, "model": "profile"}
    first = ingest(load_scenario("appliances", changes)).actual.index[0]
    assert first.isoformat() == "2025-01-10T00:00:00-05:00"


def test_a_home_with_appliances_alone_saves_by_moving_them(tmp_path):
    changes = {"site.appliances": [DISHES], "site.battery": None, "data.synthetic_days": 3}
    changes |= {"control.policies": ["receding-horizon"], "errors.levels": []}
    page, summary = study("home", tmp_path, changes)
    assert summary["policies"]["receding-horizon"]["saving"] > 0
    assert summary["appliances"]["dishes"]["moved by receding-horizon"] > 0.5
    assert "Energy moved" in page.read_text()
    assert pd.read_csv(tmp_path / "schedule.csv")["appliance_kw dishes"].max() == 1
