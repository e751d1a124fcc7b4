"""A plan in every interval, through edits, torn files, stalled feeds and runs that hang."""

import json
import threading
from dataclasses import replace

import pandas as pd
import pytest
import yaml

from feeders.errors import InputError
from pipelines.live import sites
from pipelines.live.background import BackgroundRun
from pipelines.live.jobs import Job
from pipelines.live.loop import RestartNeeded
from pipelines.live.opening import ServedScenario
from pipelines.live.overrides import Override
from pipelines.live.saved import State
from tests.inline_loop import InlineLoop


def edit(site, /, **sections):
    settings = yaml.safe_load(site.path.read_text())
    for name, keys in sections.items():
        settings[name] = settings[name] | keys if isinstance(keys, dict) else keys
    site.path.write_text(yaml.safe_dump(settings))


def step(site, loop, minutes=5):
    site.aemo.now += pd.Timedelta(minutes=minutes)
    loop.advance(site.aemo.now + pd.Timedelta("2s"))
    return json.loads((site.out / "plan.json").read_text())


def started(site):
    loop = InlineLoop(ServedScenario(site.path), site.aemo.now)
    step(site, loop, 0)
    return loop


def jobs_of(loop):
    names = [name for name, _ in loop.runs]
    loop.runs.clear()
    return names


@pytest.fixture
def meter(site, sample, tmp_path):
    """The site as a home on a flat tariff, with five days in its meter's log."""
    table = sample.frame(["load", "pv"]).loc["2025-01-10":"2025-01-15T00:00"].round(3)
    table.add_suffix(" (kW)").to_csv(path := tmp_path / "meter.csv")
    tariff = {"kind": "flat", "buy_per_kwh": 0.3, "sell_per_kwh": 0.05, "daily_charge": 1.0}
    edit(site, kind="home", site={"tariff": tariff}, data={"files": ["meter.csv"]})
    return path


def test_the_first_optimised_plan_follows_the_refit_within_the_interval(site):
    loop = started(site)
    states = [(name, outcome.is_failure) for name, outcome in loop.runs]
    assert states == [("cycle", True), ("refit", False), ("cycle", False)]
    assert [loop.runs[run][1].state_name for run in (0, 2)] == ["Fallback", "Completed"]
    assert json.loads((site.out / "plan.json").read_text())["start"].startswith("2025-01-15T00:10")


def test_without_prefect_the_loop_starts_the_scheduled_jobs_itself(site):
    jobs_of(loop := started(site))
    step(site, loop, 25)
    assert jobs_of(loop) == ["cycle", "scorecard"]
    loop.prefect = type("Link", (), {"is_up": True, "record": lambda *_: None})()
    step(site, loop, 30)
    assert jobs_of(loop) == ["cycle"]


def test_a_new_daily_charge_needs_no_refit_and_a_new_battery_gets_one_at_once(site, meter):
    jobs_of(loop := started(site))
    site.path.write_text(site.path.read_text().replace("daily_charge: 1.0", "daily_charge: 1.2"))
    assert step(site, loop)["status"] == "ok" and jobs_of(loop) == ["cycle"]
    assert loop.service.deployment.site.tariff.daily_charge == 1.2

    site.path.write_text(site.path.read_text().replace("capacity_kwh: 10", "capacity_kwh: 20"))
    plan = step(site, loop, 1)
    assert [outcome.fallback for _, outcome in loop.runs] == [False] * 3
    assert jobs_of(loop) == ["cycle", "refit", "cycle"]
    assert (plan["status"], plan["capacity_kwh"]) == ("ok", 20)


@pytest.mark.parametrize("mistake", ["sight: {}\n", "site: [\n"])
def test_a_typo_leaves_the_last_good_settings_in_use_even_through_a_restart(site, mistake):
    loop, good = started(site), site.path.read_text()
    site.path.write_text(good + mistake)
    for running in (loop, InlineLoop(ServedScenario(site.path), site.aemo.now)):
        plan = step(site, running)
        assert (plan["status"], plan["policy"]) == ("degraded", "receding-horizon")
        assert (
            "the last good settings stand" in plan["notes"][0] and "site.yaml" in plan["notes"][0]
        )
    site.path.write_text(good)
    assert step(site, loop)["status"] == "ok"


def test_a_misspelt_file_is_a_typo_too_and_a_first_start_is_refused(site, meter):
    loop, good = started(site), site.path.read_text()
    site.path.write_text(good.replace("meter.csv", "metre.csv"))
    assert "metre.csv" in step(site, loop)["notes"][0]
    (first := site.path.with_name("other.yaml")).write_text(site.path.read_text())
    with pytest.raises(InputError, match=r"metre\.csv"):
        ServedScenario(first).open_checked(site.aemo.now)


def test_a_setting_that_the_page_or_prefect_rests_on_restarts_the_loop(site):
    loop = started(site)
    edit(site, live={"schedules": {"refit": "2 2 * * *"}})
    with pytest.raises(RestartNeeded):
        step(site, loop)


def test_a_torn_line_is_skipped_with_a_note_and_a_ruined_file_blocks_no_restart(site, meter):
    with meter.open("a") as log:
        log.write("2025-01-15 00:2025-01-15 00:05:00+10:00,0.2,0\n")
    site.service.check(site.aemo.now)
    assert any("meter.csv, line 1443" in note for note in site.cycle()["notes"])
    loop = started(site)
    with meter.open("a") as log:
        log.write("2025-01-15 00:10:00+10:00,0.2,0\n")
    assert step(site, loop)["status"] == "ok"

    meter.write_bytes(bytes(1000))
    plan = step(site, InlineLoop(ServedScenario(site.path), site.aemo.now))
    assert (plan["status"], plan["policy"]) == ("degraded", "receding-horizon")
    assert "meter.csv" in plan["notes"][0]


@pytest.mark.parametrize("current_price", ["known", "unknown"])
def test_a_spike_is_not_traded_on_once_the_feed_has_stalled(site, sample, tmp_path, current_price):
    prices = sample.frame(["price"]).loc["2025-01-10":"2025-01-15T00:10"].copy()
    prices.iloc[-1] = 15_000
    prices.to_csv(tmp_path / "prices.csv")
    site.changes = {"data": {"files": ["prices.csv"]}, "control.current_price": current_price}
    site.run("refit")
    assert site.cycle(0 if current_price == "known" else 5)["mode"] == "export"
    for _ in range(3):
        plan = site.cycle(5)
        orders = plan["setpoint"]
        assert orders["battery_kw"] == 0 and plan["status"] != "ok"
        assert (orders["lowest_kw"] or 0) <= 0 <= (orders["highest_kw"] or 0)


def test_an_override_holds_through_a_fallback_and_a_restart_and_then_expires(site):
    loop = started(site)
    loop.steer(Override.lasting("charge", "12min", site.aemo.now, 2))
    plan = step(site, loop, 1)
    assert (plan["policy"], plan["mode"], plan["mode_kw"]) == ("override", "charge", 2)
    assert [row["battery_kw"] for row in plan["plan"][:3]] == [2, 2, 2]
    assert plan["summary"] == "Charging at 2.0 kW, because you asked for that until 01:22."

    models = (site.out / "models.zip").read_bytes()
    (site.out / "models.zip").unlink()
    plan = site.cycle(4)
    assert (plan["status"], plan["setpoint"]["battery_kw"]) == ("fallback", 2)
    (site.out / "models.zip").write_bytes(models)
    assert step(site, loop)["override"]["mode"] == "charge"
    assert step(site, loop, 2)["override"] is None  # within the interval


def test_a_cycle_that_hangs_is_stopped_without_a_signal_and_leaves_the_safe_rule(site, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(sites, "run_cycle", lambda *_: release.wait(60))
    loop = InlineLoop(ServedScenario(site.path), site.aemo.now)
    cycle, *others = loop.service.jobs
    loop.service = replace(loop.service, jobs=(replace(cycle, limit="1s"), *others))
    with pytest.raises(RestartNeeded):
        loop.advance(site.aemo.now)
    release.set()
    plan = json.loads((site.out / "plan.json").read_text())
    assert (plan["status"], plan["reason"]) == ("fallback", "the cycle was stopped after 1s")


def test_a_damaged_store_gives_the_safe_rule_and_blocks_no_restart(fitted):
    (fitted.out / "store" / "gridcast-store.json").write_text("{")
    plan = step(fitted, InlineLoop(ServedScenario(fitted.path), fitted.aemo.now))
    assert plan["status"] == "fallback" and "damaged" in plan["reason"]


def test_a_lost_array_costs_the_policys_memory_but_not_the_charge(fitted):
    plan = fitted.cycle()
    for path in (arrays := list((fitted.out / "arrays").glob("*.npy"))):
        path.write_bytes(b"")
    notes = []
    state = State.load(fitted.out, fitted.service.deployment.site, notes)
    assert arrays and state.stores.battery_kwh == plan["energy_kwh"] and "is lost" in notes[0]
    fitted.cycle(5)
    assert fitted.cycle(5)["status"] == "ok"


def test_a_scorecard_without_data_says_so_and_is_made_again_when_the_data_comes(
    site, meter, sample
):
    site.run("refit")
    site.cycle(30)
    outcome = site.service.run("scorecard", site.aemo.now + pd.Timedelta("24h"))
    assert outcome.degraded and "| Saving | unknown, since there is no data |" in outcome.markdown
    assert "$0.00" not in outcome.markdown

    sample.frame(["load", "pv"]).loc["2025-01-10":].add_suffix(" (kW)").to_csv(meter)
    site.cycle(24 * 60)
    site.service.run("scorecard", site.aemo.now + pd.Timedelta("24h"))
    summary = json.loads((site.out / "scorecards" / "2025-01-15" / "summary.json").read_text())
    assert summary["intervals_without_data"] == 0
    site.cycle(5)
    savings = json.loads((site.out / "status.json").read_text())["savings"]
    assert savings["yesterday"] == summary["policies"]["published"]["saving"] != 0


def test_a_background_run_that_is_killed_is_reported_as_failed(site):
    outcomes = []
    run = BackgroundRun(ServedScenario(site.path), site.service.job("refit"), outcomes.append)
    run.stop()
    assert [outcome.failed for outcome in outcomes] == [True] and not run.is_running


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [("2 22 * * SAT", "2025-01-18T22:02"), ("30min", "2025-01-15T00:30"), ("* * * * * 20", None)],
)
def test_schedules_fire_in_market_time(aemo, schedule, expected):
    due = Job("job", schedule, print).next_due(aemo.now.tz_convert("UTC"))
    assert due == pd.Timestamp(f"{expected or '2025-01-15T00:10:20'}+10:00")
