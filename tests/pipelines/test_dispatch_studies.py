import json

import numpy as np
import pandas as pd
import pytest

from feeders.errors import InputError
from feeders.synthetic import synthetic_sample
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study

BATTERY = ["--power-kw", 5, "--capacity-kwh", 10, "--efficiency", 0.9, "--initial-soc", 0.2]


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    file = tmp_path_factory.mktemp("prices") / "prices.csv"
    synthetic_sample(9, step="30min").series("price").to_csv(file)
    return file


def study(name, out, changes):
    scenario = load_scenario(name, changes)
    page = run_study(study_of(scenario.kind), scenario, out)
    return page, json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("options", [["--current-price", "unknown"], ["--model", "profile"]])
def test_dispatch_writes_a_schedule_that_obeys_the_physics(gridcast, prices, tmp_path, options):
    out = tmp_path / "schedule.csv"
    outcome = gridcast("dispatch", prices, "--from", "2025-01-08", *BATTERY, *options, "--out", out)
    table = pd.read_csv(out)
    assert list(table) == ["time", "price", "battery_kw", "energy_kwh"]
    assert (len(table), table["time"][0]) == (96, "2025-01-08T00:00:00+10:00")
    gained = table["battery_kw"] * np.where(table["battery_kw"] > 0, 0.9, 1 / 0.9) / 2
    assert table["energy_kwh"].tolist() == pytest.approx((2 + gained.cumsum()).tolist(), abs=1e-6)
    assert f"{-(table['price'] * table['battery_kw']).sum() / 2000:.2f}" in outcome.out
    assert ("price unknown" in outcome.out) == ("unknown" in options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--efficiency", 91], "--efficiency 91"),
        (["--capacity-kwh", 0], "--capacity-kwh 0"),
        (["--policy", "psychic"], "no policy 'psychic'"),
        (["--to", "2026-01-01"], "outside the data"),
        (["--model", "rippr"], "too little history"),
    ],
)
def test_dispatch_refuses_bad_input(gridcast, prices, tmp_path, options, message):
    outcome = gridcast("dispatch", prices, *BATTERY, *options, "--out", tmp_path / "out.csv")
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_the_home_report_shows_savings_bills_and_the_cost_of_error(tmp_path, open_report):
    changes = {"data.synthetic_days": 8, "errors.levels": [0, 1]}
    page, summary = study("home", tmp_path, changes)
    text = open_report(page)
    assert all(part in text for part in ("Saving by policy", "item by item", "forecast error"))
    default = summary["policies"]["default"]
    assert f"no battery, which costs ${default['cost'] + default['saving']:.2f}" in text
    assert "Battery: 5 kW, 13.5 kWh" in text
    assert pd.read_csv(tmp_path / "errors.csv")["sees_future"].all()
    exact, rough = summary["forecast_errors"]["levels"]
    assert exact["cost"] < rough["cost"]
    assert 0 < summary["policies"]["default"]["share_of_perfect_foresight"] < 1


def test_the_grid_battery_runs_on_a_users_file(tmp_path, prices):
    changes = {"data.files": [prices], "control.current_price": "unknown", "errors.levels": []}
    _, summary = study("grid-battery", tmp_path, {**changes, "control.refresh": "6h"})
    assert not (summary["synthetic"] or summary["current_price_known"])
    assert summary["policies"]["default"]["revenue"] > 0


def test_the_hub_report_has_the_saving_the_headroom_and_the_laundry(tmp_path, open_report):
    changes = {"step": "15min", "mesh": {"charges": 25, "controls": 25}, "starting_socs": [0.5, 1]}
    page, summary = study("energy-hub", tmp_path, changes)
    assert "When the forecast is wrong" in open_report(page)
    assert all(day["saving"] > 0 for day in summary["days"].values())
    assert summary["days"]["summer"]["battery_headroom_kwh"] > 0
    assert 0 < summary["laundry"]["share_of_saving_kept"] < 1


def test_a_heat_demand_without_a_heat_pump_is_refused(tmp_path):
    with pytest.raises(InputError, match="no heat_pump"):
        study("home", tmp_path, {"household.synthetic_heat_kwh_per_day": 5})


def test_a_home_without_prices_is_told_why_it_needs_them(gridcast, tmp_path):
    synthetic_sample(3, step="30min").frame(["load", "pv"]).to_csv(tmp_path / "meter.csv")
    outcome = gridcast("run", "home", "--data", tmp_path / "meter.csv")
    assert "a wholesale tariff needs spot prices" in outcome.err


def test_the_hub_says_when_it_scales_a_users_data(tmp_path):
    synthetic_sample(3, step="30min").frame(["load", "pv"]).to_csv(tmp_path / "home.csv")
    changes = {"data.files": [tmp_path / "home.csv"], "step": "30min", "laundry": None}
    changes |= {"mesh": {"charges": 8, "controls": 8}, "starting_socs": [0.5]}
    with pytest.raises(InputError, match="take the last with --set"):
        study("energy-hub", tmp_path, changes)
    _, summary = study("energy-hub", tmp_path, changes | {"days": {}})
    assert "load is multiplied by 0.4" in summary["warnings"][-1]


def test_a_schedule_on_the_synthetic_sample_is_labelled(gridcast, tmp_path):
    out = tmp_path / "schedule.csv"
    gridcast("dispatch", "synthetic", *BATTERY, "--step", "1h", "--to", "2025-01-02", "--out", out)
    assert pd.read_csv(out)["synthetic"].all()
