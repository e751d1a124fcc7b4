import json

import pandas as pd
import pytest

from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study


def test_the_report_has_both_stages_and_both_trade_offs(tmp_path, open_report):
    changes = {
        "homes": 4,
        "days": 1,
        "step": "1h",
        "real_time.step": "30min",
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
    assert list(summary["day_ahead"]) == ["uncontrolled", "uncoordinated", "coordinated", "central"]
    assert {"deviation_percent", "deviation_kwh"} < set(summary["real_time"]["individual"])
    bills = pd.read_csv(tmp_path / "bills.csv").query("not takes_part")
    assert bills["coordinated_bill"].equals(bills["uncoordinated_bill"])


def test_control_that_roughens_the_actual_flow_is_warned_of(tmp_path):
    no_sweeps = {"reserve_coverage": [], "nrmse": []}
    changes = {"homes": 3, "step": "2h", "real_time.step": "1h", "sweeps": no_sweeps}
    run_study(study_of("community"), load_scenario("community", changes), tmp_path)
    warnings = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "less smooth than no correction" in warnings[-1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("participation=[nobody]", "no home nobody"),
        ("real_time.step=20min", "must be a multiple"),
        ("tariff.sell_per_kwh=0.3", "exports earn more"),
        ("timezone=Mars", "not a time zone"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(gridcast, tmp_path, change, cause):
    outcome = gridcast("run", "community", "--out", tmp_path, "--set", "homes=2", "--set", change)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
