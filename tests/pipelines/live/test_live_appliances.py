import json

import numpy as np
import pandas as pd
import pytest

from dispatch.simulation.replaying import replay
from feeders.clock import parse_time
from feeders.errors import InputError
from pipelines.live.feed import Feed
from pipelines.scenario.loading import load_scenario

TIMES = pd.date_range(parse_time("2025-01-13T18:00"), periods=7, freq="5min")
WINDOWS = [{"start": "19:00", "end": "19:30"}]  # Sydney is an hour ahead of the market
DISHES = {"kind": "single-run", "name": "dishes", "power_kw": 2, "hours": 0.25, "windows": WINDOWS}
PUMP = DISHES | {"kind": "interruptible", "name": "pump", "power_kw": 1}


@pytest.fixture
def home(site, sample, tmp_path):
    table = sample.frame(["price", "load"]).rename(columns={"load": "load (kW)"})
    table.loc["2025-01-05":"2025-01-14"].to_csv(tmp_path / "meter.csv")
    site.changes = {
        "kind": "home",
        "data": {"files": ["meter.csv"]},
        "household.timezone": "Australia/Sydney",
        "site.appliances": [DISHES, PUMP],
        "live.model": None,
    }
    return site


def orders(site, time):
    site.service.run("cycle", time)
    return json.loads((site.out / "plan.json").read_text())["setpoint"]["appliance_kw"]


def test_cycles_give_the_backtests_orders_and_the_scorecard_bills_them(home):
    scenario = load_scenario(home.path, home.changes)
    conditions, policy = scenario.conditions(scenario.data.load()), scenario.control.policy()
    expected = replay(scenario.site, conditions, policy, TIMES[0], TIMES[-1]).appliances
    home.service.run("refit", TIMES[0])
    published = pd.DataFrame([orders(home, time) for time in TIMES[:-1]])
    np.testing.assert_allclose(published, expected, atol=1e-6)
    assert published.sum().tolist() == pytest.approx([6, 3])
    assert published["pump"].tolist() != [1, 1, 1, 0, 0, 0]  # its habit

    home.service.run("scorecard", TIMES[0] + pd.Timedelta("7h"))
    scored = pd.read_csv(home.out / "scorecards" / "2025-01-13" / "schedule.csv")
    np.testing.assert_allclose(scored["appliance_kw pump"][:6], published["pump"], atol=1e-6)


def test_jobs_finish_through_failed_data_a_missed_cycle_and_a_changed_list(home, monkeypatch):
    monkeypatch.setattr(Feed, "dataset", None)
    assert orders(home, TIMES[0]) == {"dishes": 2, "pump": 1}
    home.changes["site.appliances"] = [PUMP | {"name": "fan", "hours": 0.5}, DISHES]
    assert orders(home, TIMES[2]) == pytest.approx({"fan": 1, "dishes": 2})
    assert orders(home, TIMES[3]) == pytest.approx({"fan": 1, "dishes": 0})


def test_a_window_that_a_later_change_of_the_clock_shortens_is_refused_at_the_start(home):
    all_day = {"hours": 24, "windows": [{"start": "00:00", "end": "24:00"}]}
    home.changes["site.appliances"] = [PUMP | all_day]
    with pytest.raises(InputError, match=r"pump needs 24 h .* on 2025-10-05"):
        home.service.check(TIMES[0])
