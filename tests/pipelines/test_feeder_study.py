import json

import pandas as pd
import pytest

from coordination import Homes
from pipelines.batches.planning import plan_batch
from pipelines.batches.running import run_batch
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study

NAME = "<b>lane</b>"
SMALL = {
    "step": "4h",
    "days": 1,
    "tree": {"homes": [1], "points": [{"name": NAME, "limit_kw": 0.1, "homes": [2, 3]}]},
    "devices": {"batteries": [1], "heat_pumps": 1},
}


def test_the_users_own_tree_and_files_give_a_report_that_names_violations(tmp_path, open_report):
    homes = Homes.sample(3, 3, step="1h").fitted_to(["3", "2", "1"])
    homes.load_kw.to_csv(tmp_path / "load_kw.csv", index_label="time")
    homes.pv_kw.to_csv(tmp_path / "pv_kw.csv", index_label="time")
    scenario = load_scenario("feeder", SMALL | {"data.files": [str(tmp_path)]})
    text = open_report(run_study(study_of("feeder"), scenario, tmp_path / "out"))
    assert f"the bound at {NAME}, 2025-01-03T" in text
    assert "no day that every method kept feasible" in text
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert not summary["sees_future"]
    assert [one["feasible_share"] for one in summary["methods"].values()] == [0] * 6
    schedule = pd.read_csv(tmp_path / "out" / "schedule.csv")
    assert set(schedule.query("device == 'battery'")["home"]) == {1}


def test_the_bundled_sweeps_are_batches_of_different_feeders(tmp_path):
    for name, count in (("feeder-tightness", 10), ("feeder-allocation", 8)):
        feeders = [job.scenario().feeder() for job in plan_batch(name).jobs]
        assert len({repr(feeder) for feeder in feeders}) == count
    changes = {
        "methods": ["local-rules"],
        "data.synthetic_days": 3,
        "batch.sweep.allocation": [1, 2],
    }
    results = run_batch(plan_batch("feeder-allocation", changes), tmp_path)
    assert results["methods.local-rules.loss_kwh"].nunique() == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            "devices.batteries=99",
            "99 batteries do not fit in 54 homes, at one a home; set devices.",
        ),
        ("devices.heat_pumps=[shed]", "shed has a device"),
        ("target=[1, 2]", "the target has 2 values, but a day has 24 steps"),
        ("start=2030-01-01", "no day to run"),
        ("step=7h", "must divide a day"),
        ("forecast.model=oracle", "no model 'oracle'"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(gridcast, tmp_path, change, cause):
    outcome = gridcast("run", "feeder", "--out", tmp_path / "out", "--set", change)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()
