"""Live cycles, each from the saved state alone, against the backtest of the same scenario."""

import json

import numpy as np
import pandas as pd
import pytest

from dispatch.policies.learned import policy as learned
from dispatch.simulation.replaying import replay
from feeders.clock import parse_time
from feeders.storage.store import Store
from forecasting.ensemble import Ensemble
from pipelines.scenario.loading import load_scenario

STEP = pd.Timedelta("5min")
START = parse_time("2025-01-13")


def backtest(site, start, end):
    scenario = load_scenario(site.path, site.changes)
    conditions, control = scenario.conditions(scenario.data.load()), scenario.control
    known = control.current_price == "known"
    return replay(scenario.site, conditions, control.policy(), start, end, known)


def write(sample, names, path, until=None):
    table = sample.frame(names).loc[: until and until - STEP]
    units = {"load": "load (kW)", "pv": "pv (kW)"}
    table.rename(columns=units).to_csv(path)


def test_a_replayed_day_gives_the_backtests_setpoints_and_money(
    site, sample, tmp_path, monkeypatch, open_report
):
    # The file holds the future too, which the cycles must not see.
    write(sample, ["price", "demand"], tmp_path / "prices.csv")
    site.changes = {"data": {"files": ["prices.csv"]}, "control.policies": ["default"]}
    site.changes["control.models"] = {"price": "profile"}
    site.changes["control.refit_every"] = "24h"  # so that a new model takes over during the day
    service, times = site.service, pd.date_range(START, periods=288, freq=STEP)
    expected = backtest(site, START, times[-1] + STEP)

    service.run("refit", START)
    with monkeypatch.context() as patch:
        for time in times:
            if time == START + pd.Timedelta("1h"):
                patch.undo()
                service.run("refit", time)
            patch.setattr(learned, "fit", None)  # a cycle that fitted would fall back
            patch.setattr(Ensemble, "fit", None)
            outcome = service.run("cycle", time)
            assert not outcome.degraded, outcome.message
    published = Store(site.out / "store").schedules("setpoints")
    assert expected.schedule["battery_kw"].abs().sum() > 100
    np.testing.assert_allclose(published["battery_kw"], expected.schedule["battery_kw"], atol=1e-6)

    outcome = service.run("scorecard", times[-1] + 7 * STEP)
    folder = site.out / "scorecards" / "2025-01-13"
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["policies"]["published"]["revenue"] == pytest.approx(expected.revenue)
    assert summary["policies"]["perfect-foresight"]["revenue"] >= expected.revenue
    assert summary["cycles"] == {"run": 288, "due": 288, "fallbacks": 0}
    made = Store(site.out / "store").forecasts("price").query("time <= @times[-1]")
    mae = np.abs(made["forecast"] - sample.series("price")[made["time"]].to_numpy()).mean()
    assert summary["forecast"]["scores"]["price"]["mae"] == pytest.approx(mae)
    assert f"| Revenue | ${expected.revenue:.2f} |" in outcome.markdown
    assert "Scorecard for 2025-01-13" in open_report(folder / "report.html")


def test_a_home_on_forecasters_follows_its_growing_meter_file(site, sample, tmp_path):
    names, meter = ["price", "load", "pv"], tmp_path / "meter.csv"
    site.changes = {
        "kind": "home",
        "data": {"files": ["meter.csv"]},
        "site.tariff": {"kind": "wholesale", "network_per_kwh": 0.05},
        "control.models": {"price": "linear", "load_kw": "profile"},
        "control.current_price": "unknown",
        "control.refresh": "15min",
        "live.stale_meter": "1h",
    }
    times = pd.date_range(START + pd.Timedelta("18h"), periods=8, freq=STEP)
    write(sample, names, meter)
    expected = backtest(site, times[0], times[-1]).schedule

    energies = []
    for time in times:
        write(sample, names, meter, until=time)
        if time == times[0]:
            site.service.run("refit", time)
        assert not site.service.run("cycle", time).degraded
        energies.append(json.loads((site.out / "plan.json").read_text())["energy_kwh"])
    assert np.ptp(energies) > 0.1
    np.testing.assert_allclose(energies[1:], expected["energy_kwh"], atol=1e-6)

    sample.frame(["price"]).to_csv(tmp_path / "prices.csv")
    site.changes["data"] = {"files": ["meter.csv", "prices.csv"]}
    assert "load data is stale" in site.service.run("cycle", times[-1] + 12 * STEP).message
    site.service.run("scorecard", START + pd.Timedelta("25h"))
    summary = json.loads((site.out / "scorecards" / "2025-01-13" / "summary.json").read_text())
    assert summary["cycles"]["fallbacks"] == 1 and "saving" in summary["policies"]["published"]


def test_left_alone_a_deployment_picks_the_forecaster_that_the_backtest_does(
    site, sample, tmp_path
):
    write(sample, ["price", "demand"], tmp_path / "prices.csv")
    site.changes = {"data": {"files": ["prices.csv"]}, "control.policies": ["stochastic"]}
    site.changes |= {"live.model": None, "control.horizon": "1h"}
    times = pd.date_range("2025-01-05T17:00+10:00", periods=6, freq=STEP)
    expected = backtest(site, times[0], times[-1] + STEP).schedule["battery_kw"]
    site.service.run("refit", times[0])
    for time in times:
        site.service.run("cycle", time)
    published = Store(site.out / "store").schedules("setpoints")["battery_kw"]
    np.testing.assert_allclose(published, expected, atol=1e-6)
    assert json.loads((site.out / "plan.json").read_text())["models"] == {"price": "default"}
    assert expected.abs().sum() > 0
