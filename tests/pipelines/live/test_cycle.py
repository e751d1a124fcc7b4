import json
import threading

import pandas as pd
import pytest

from dispatch.policies.receding import RecedingHorizon
from feeders.errors import InputError
from feeders.storage.store import Store
from forecasting.ensemble import Ensemble
from pipelines.live import feed
from pipelines.live.saved import Models, State
from pipelines.scenario.rippr_settings import load_settings, save_settings

SAFE = {"battery_kw": 0.0, "lowest_kw": None, "highest_kw": None}


def is_safe(plan):
    return plan["status"] == "fallback" and SAFE.items() <= plan["setpoint"].items()


def broken(*_):
    raise FloatingPointError("overflow")


def test_a_fresh_start_is_safe_until_the_refit_has_filled_the_store(site, sample):
    assert site.service.needed(site.aemo.now) == {"refit": "no model has been fitted yet"}
    first = site.cycle()
    assert is_safe(first) and first["reason"] == "no model has been fitted yet"
    assert "FALLBACK" in site.outcome.message and site.outcome.degraded

    assert site.run("refit").message.startswith("fitted on 14 days of history")
    assert site.service.needed(site.aemo.now) == {}
    assert "last refit" in site.service.needed(site.aemo.now + pd.Timedelta("48h"))["refit"]
    plan = site.cycle(5)
    assert (plan["version"], plan["status"], plan["synthetic"]) == (1, "ok", False)
    assert (plan["start"], plan["end"], plan["expires"]) == tuple(
        f"2025-01-15T00:{minute}:00+10:00" for minute in (15, 20, 22)
    )
    assert plan["price_per_mwh"] == sample.series("price")["2025-01-15T00:15+10:00"]
    assert len(plan["plan"]) == 72
    assert plan["plan"][0]["battery_kw"] == pytest.approx(plan["setpoint"]["battery_kw"], abs=1e-4)
    store = Store(site.out / "store")
    assert len(store.forecasts("price", "profile")) == len(store.schedules("plans")) == 72
    assert store.schedules("setpoints")["fallback"].tolist() == [1, 0]


def test_late_prices_are_bridged_and_stale_ones_bring_the_safe_rule(fitted, monkeypatch):
    monkeypatch.setattr("feeders.services.web.sleep", lambda _: None)
    fitted.cycle()
    fitted.aemo.fail("Reports", *[503] * 100)
    late = fitted.cycle(5)
    assert late["status"] == "degraded" and late["price_per_mwh"] is None
    assert "HTTP 503" in late["notes"][0] and "price is late" in late["notes"][-1]
    stale = fitted.cycle(15)
    assert is_safe(stale)
    assert stale["reason"] == "the price data is stale: it ends at 2025-01-15T00:15:00+10:00"
    fitted.aemo.recover()
    assert fitted.cycle(5)["status"] == "ok"


def test_a_cycle_waits_for_a_price_that_is_about_to_appear(fitted, monkeypatch):
    fitted.changes["live.price_wait"] = "60s"
    now = fitted.aemo.now + pd.Timedelta("5min")
    monkeypatch.setattr(feed, "sleep", lambda _: setattr(fitted.aemo, "now", now))
    assert not fitted.service.run("cycle", now).degraded
    assert fitted.aemo.now == now


def test_a_failed_policy_falls_back_and_recovers(fitted, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RecedingHorizon, "value", broken)
        plan = fitted.cycle()
    assert is_safe(plan) and plan["reason"] == "FloatingPointError: overflow"
    assert fitted.cycle(5)["status"] == "ok"


@pytest.mark.parametrize(
    ("policy", "status"), [("self-consumption", "degraded"), ("receding-horizon", "fallback")]
)
def test_a_failed_forecaster_stops_trading_if_the_policy_rests_on_it(
    site, monkeypatch, policy, status
):
    site.changes["control.policies"] = [policy]
    site.run("refit")
    monkeypatch.setattr(Ensemble, "predict", broken)
    assert site.cycle()["status"] == status
    assert "overflow" in site.outcome.message


def test_a_failed_refit_keeps_the_old_model(fitted, monkeypatch):
    monkeypatch.setattr(Ensemble, "fit", broken)
    outcome = fitted.run("refit")
    assert outcome.degraded and "profile model of price was not fitted" in outcome.message
    assert fitted.cycle()["status"] == "ok"


def test_damaged_files_and_a_changed_scenario_are_named_and_mended(fitted):
    fitted.cycle()
    (fitted.out / "state.zip").write_bytes(b"PK")
    assert "started afresh" in fitted.cycle(5)["notes"][0]
    fitted.changes["site.battery.capacity_kwh"] = 2
    plan = fitted.cycle(5)
    assert plan["status"] == "degraded" and "scenario has changed" in plan["notes"][0]
    assert plan["soc"] <= 1
    (fitted.out / "models.zip").write_bytes(b"")
    assert "cannot be loaded" in fitted.service.needed(fitted.aemo.now)["refit"]
    fitted.run("refit")
    assert fitted.cycle(5)["notes"] == []


def test_a_record_of_errors_from_another_release_stops_neither_cycle_nor_refit(fitted):
    fitted.cycle()
    state = State.load(fitted.out, fitted.service.deployment.site, [])
    state.learning["records"]["price"]["withdrawn_field"] = 1
    state.save(fitted.out)
    assert fitted.run("refit").message.startswith("fitted on")
    assert fitted.cycle(5)["status"] == "ok"


def test_a_restart_repeats_the_orders_in_force_and_reckons_the_time_away(fitted):
    plan = fitted.cycle()
    while not plan["setpoint"]["battery_kw"]:
        plan = fitted.cycle(30)
    assert fitted.cycle(1) == plan
    # An hour later the battery has carried out that one setpoint, and then rested.
    assert fitted.cycle(60)["energy_kwh"] == pytest.approx(plan["plan"][0]["energy_kwh"], abs=1e-4)


def test_the_measured_charge_is_used_and_estimated_only_for_a_while(fitted, tmp_path):
    fitted.changes |= {"live.soc": "soc.json", "live.blind_for": "20min"}
    assert is_safe(fitted.cycle())
    (tmp_path / "soc.json").write_text(json.dumps({"soc": 0.14, "time": "2025-01-15T00:15"}))
    plan = fitted.cycle(5)
    assert (plan["status"], plan["soc_source"]) == ("ok", "measured")
    assert plan["energy_kwh"] == pytest.approx(1.4)
    plan = fitted.cycle(15)
    assert (plan["status"], plan["soc_source"]) == ("degraded", "estimated")
    assert "the reading is 16min old" in plan["notes"][0]
    assert fitted.cycle(10)["reason"] == "no state of charge in the last 20min"


def test_the_webhook_gets_the_plan_and_its_failure_shows_no_secret(fitted, equipment, monkeypatch):
    monkeypatch.setenv("GRIDCAST_WEBHOOK", f"{equipment.url}/hook/s3cret?key=s3cret")
    monkeypatch.setenv("GRIDCAST_WEBHOOK_TOKEN", "s3cret")
    plan = fitted.cycle()
    [(path, authorization, body)] = equipment.requests
    assert (path, authorization) == ("/hook/s3cret?key=s3cret", "Bearer s3cret")
    assert json.loads(body) == plan
    equipment.status = 500
    assert fitted.cycle(5)["start"] != plan["start"] and len(equipment.requests) == 3
    assert fitted.outcome.degraded and "HTTP 500" in fitted.outcome.message
    for name in ("plan", "status"):
        text = (fitted.out / f"{name}.json").read_text()
        assert json.loads(text)["status"] == "degraded" and "HTTP 500" in text
        assert "s3cret" not in text
    assert "s3cret" not in fitted.outcome.message + repr(fitted.service.live)


def test_orders_go_out_although_the_disk_is_full(fitted, equipment, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    fitted.changes["live.webhook"] = equipment.url
    monkeypatch.setattr("os.fsync", full)
    assert "No space left" in fitted.run("cycle").message
    assert json.loads(equipment.requests[0][2])["policy"] == "receding-horizon"


def test_runs_neither_overlap_nor_start_stale(fitted, monkeypatch):
    service, now = fitted.service, fitted.aemo.now
    late = service.run("cycle", now, due=now - pd.Timedelta("5min"))
    assert late.skipped and not (fitted.out / "plan.json").exists()

    fitting, finish = threading.Event(), threading.Event()
    monkeypatch.setattr(Models, "save", lambda *_: (fitting.set(), finish.wait(60)))
    refit = threading.Thread(target=fitted.run, args=["refit"])
    refit.start()
    assert fitting.wait(60)
    second, plan = fitted.run("refit"), fitted.cycle()
    finish.set()
    refit.join()
    assert second.skipped and plan["status"] == "ok"


def test_tuned_settings_feed_the_next_refit(fitted):
    fitted.changes |= {"live.model": "rippr", "live.tuning": {"particles": 3, "iterations": 1}}
    fitted.changes |= {"control.horizon": "1h", "live.history_days": 7}
    assert "modes" in fitted.run("tune").markdown
    tuned = load_settings(fitted.out / "tuned" / "price.yaml")
    assert tuned.tuned_until == fitted.aemo.now
    # So short a search may keep the defaults, which would prove nothing.
    tuned = tuned.model_copy(update={"modes": 3})
    save_settings(tuned, fitted.out / "tuned" / "price.yaml")
    fitted.run("refit")
    used = Models.load(fitted.out).forecasters["price"].models[0].settings
    assert (used.modes, used.alpha) == (tuned.modes, tuned.alpha) != (8, 1500)
    assert fitted.cycle()["status"] == "ok"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"live.webhok": "x"}, "live.webhok: unknown key"),
        ({"live.webhook": "ftp://s3cret"}, "live.webhook: write the address as http"),
        ({"live.schedules.cylce": "5min"}, "no job 'cylce'"),
        ({"live.schedules.cycle": "often enough please"}, "neither cron"),
        ({"live.page.host": "0.0.0.0"}, "set GRIDCAST_PAGE_TOKEN"),
        ({"live.model": "oracle"}, "no model 'oracle'"),
        ({"control.policies": ["perfect-foresight"]}, "needs the future"),
        ({"data.files": ["absent.csv"]}, "absent.csv"),
        ({"kind": "home"}, "needs its meter's files"),
    ],
)
def test_what_cannot_be_served_is_refused_before_anything_is_written(site, changes, message):
    site.changes |= changes
    with pytest.raises(InputError, match=message) as refusal:
        site.service.check(site.aemo.now)
    assert "s3cret" not in str(refusal.value) and not site.out.exists()


def test_once_serves_a_bundled_scenario_as_synthetic(gridcast, tmp_path, aemo):
    quick = ["data.synthetic_days=5", "live.model=profile", "dispatch.policies=[self-consumption]"]
    arguments = ["serve", "market", "--once", "--out", tmp_path / "demo"]
    run = gridcast(*arguments, *(f"--set={change}" for change in quick))
    assert run.status == 0 and "running now, since no model has been fitted yet" in run.err
    plan = json.loads((tmp_path / "demo" / "plan.json").read_text())
    assert (plan["status"], plan["synthetic"], aemo.requests) == ("ok", True, [])
    real = gridcast(*arguments, "--region", "NSW1")
    assert real.status == 2 and "holds synthetic data" in real.err
