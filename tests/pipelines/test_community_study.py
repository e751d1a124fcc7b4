import json

import pandas as pd
import pytest

from coordination import Homes
from coordination.community.day_ahead import PLANNERS
from coordination.community.real_time import CONTROLS
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study


def test_the_report_has_both_stages_and_both_trade_offs(tmp_path, open_report):
    changes = {
        "homes": 4,
        "days": 1,
        "step": "1h",
        "real_time.step": "30min",
        "real_time.recommit_every": "6h",
        "forecast.model": "profile",
        "participation": 0.5,
        "batteries": {"synthetic-1": None},
        "sweeps": {"reserve_coverage": [0, 0.5], "nrmse": [0.2]},
    }
    page = run_study(study_of("community"), load_scenario("community", changes), tmp_path)
    text = open_report(page)
    for words in ("Synthetic data", "taking part: 2", "Holding storage back", "see the future"):
        assert words in text
    assert "only a local optimum" in text
    summary = json.loads((tmp_path / "summary.json").read_text())
    planners, controls = summary["day_ahead"], summary["real_time"]
    assert list(planners) == [*PLANNERS, "perfect-foresight"]
    assert list(controls) == [*CONTROLS, "recommitted"]
    assert planners["coordinated"]["actual_peak_kw"] == controls["coordinated"]["peak_kw"]
    assert planners["uncontrolled"]["actual_bills"] != planners["uncontrolled"]["bills"]
    assert len(summary["consensus"]["gaps"]) == 2
    assert {"deviation_percent", "deviation_kwh"} < set(summary["real_time"]["individual"])
    bills = pd.read_csv(tmp_path / "bills.csv").query("not takes_part")
    assert bills["coordinated_bill"].equals(bills["uncoordinated_bill"])


def test_a_day_far_below_its_forecast_is_warned_of_and_notes_are_grouped(tmp_path):
    load_kw = 2 + 0 * Homes.sample(6, 4, step="2h").fitted_to(list("123456")).load_kw
    load_kw.iloc[-12:] = 1.0
    load_kw.to_csv(tmp_path / "load_kw.csv", index_label="time")
    changes = {
        "data.files": [str(tmp_path / "load_kw.csv")],
        "days": 1,
        "step": "2h",
        "real_time.step": "1h",
        "sweeps": {"reserve_coverage": [], "nrmse": []},
    }
    run_study(study_of("community"), load_scenario("community", changes), tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "less smooth than no correction" in summary["warnings"][-1]
    (repeated,) = [note for note in summary["notes"] if "repeated" in note]
    assert repeated.endswith("(likewise for 2, 3, 4 and 2 more)")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("participation=[nobody]", "no home nobody"),
        ("real_time.step=20min", "must be a multiple"),
        ("real_time.recommit_every=45min", "recommit_every"),
        ("tariff.sell_per_kwh=0.3", "exports earn more"),
        ("timezone=Mars", "not a time zone"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(gridcast, tmp_path, change, cause):
    outcome = gridcast("run", "community", "--out", tmp_path, "--set", "homes=2", "--set", change)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
