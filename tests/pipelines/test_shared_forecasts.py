import json
from collections import Counter

import pandas as pd

from feeders.synthetic import synthetic_sample
from forecasting.ensemble import Ensemble
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import directly, run_study


def forecasts_made(name, changes, out, monkeypatch):
    """How often the study asked each model for each series from each origin."""
    made, predict = Counter(), Ensemble.predict

    def counted(model, history):
        made[model.name, history.name, history.origin] += 1
        return predict(model, history)

    monkeypatch.setattr(Ensemble, "predict", counted)
    scenario = load_scenario(name, changes)
    run_study(study_of(scenario.kind), scenario, out, directly)
    return made


def test_the_main_job_computes_each_forecast_once(tmp_path, monkeypatch):
    changes = {"data.synthetic_days": 9, "step": "1h", "start": "2025-01-08"}
    changes |= {"forecast.models": ["default", "profile"], "dispatch.model": "profile"}
    made = forecasts_made("market", changes, tmp_path / "out", monkeypatch)
    assert set(made.values()) == {1}
    assert Counter(model for model, _, _ in made) == {"default": 2 * 4, "profile": 2 * 12}


def test_weather_among_a_homes_files_is_used_and_named(tmp_path, monkeypatch):
    home = synthetic_sample(9, step="1h").frame(["load", "pv"])
    home.add_suffix(" (kW)").to_csv(tmp_path / "meter.csv")
    weather = {"issued": home.index - pd.Timedelta("36h"), "time": home.index}
    weather["temperature_2m"] = 20 + home["load"].to_numpy()
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    changes = {
        "data": {"files": [str(tmp_path / "meter.csv"), str(tmp_path / "weather.csv")]},
        "step": "1h",
        "start": "2025-01-09",
        "site.tariff": {"kind": "flat", "buy_per_kwh": 0.3},
        "control.policies": ["default", "stochastic"],
        "errors.levels": [],
    }
    made = forecasts_made("home", changes, tmp_path / "out", monkeypatch)
    assert set(made.values()) == {1}
    assert {key[:2] for key in made} == {("linear", "load_kw"), ("linear", "pv_kw")}
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["inputs"] == ["temperature_2m"]
