import json

import pandas as pd
import pytest

from dispatch.applications.reserve.synthetic import synthetic_deviation_hz, synthetic_reserve_price
from feeders.errors import InputError
from pipelines.scenario.loading import load_scenario
from pipelines.scenario.study import run_study
from pipelines.studies.reserve.run import STUDY, ingest

SHORT = {"data.synthetic_days": 9, "model": "profile", "epochs": 2, "sweep": [10, 190]}
MIDNIGHT = pd.Timestamp("2020-01-01", tz="Europe/Helsinki")


def scenario(**changes):
    return load_scenario("reserve", SHORT | {k.replace("__", "."): v for k, v in changes.items()})


@pytest.fixture
def prices(tmp_path):
    def write(header="FCR-N price (EUR/MW)", step="h"):
        series = synthetic_reserve_price(MIDNIGHT, 6).tz_localize(None).resample(step).ffill()
        series.rename(header).to_csv(tmp_path / "prices.csv")
        return str(tmp_path / "prices.csv")

    return write


def test_the_report_adds_up_and_says_that_it_is_synthetic(tmp_path, open_report):
    page = run_study(STUDY, scenario(start="2025-01-08", training_days=3), tmp_path / "out")
    summary = json.loads((page.parent / "summary.json").read_text())
    hours, rules = (pd.read_csv(page.parent / f"{name}.csv") for name in ("hours", "rules"))
    assert summary["synthetic"] and (summary["training_days"], summary["unseen_days"]) == (3, 2)
    assert hours["time"][0] == "2025-01-08T00:00:00+10:00"
    assert hours["reward"].sum() == pytest.approx(summary["agents"]["planner"]["reward"])
    ratio = hours["reward"].sum() / rules["reward"].max()
    assert summary["agent_over_rule"] == pytest.approx(ratio)
    chosen = summary["rule_chosen_in_training"]["reward"]
    assert summary["lead_over_chosen_rule"] == pytest.approx(hours["reward"].sum() - chosen)
    assert summary["faultless_pay"] == pytest.approx(hours["price_per_mw"].sum())
    text = open_report(page)
    for words in (
        "training days pick",
        "Best rule, in hindsight",
        "paper's agent",
        "By reputation factor",
    ):
        assert words in text


def test_the_users_files_share_the_markets_zone(tmp_path, prices):
    deviation_hz = synthetic_deviation_hz(MIDNIGHT + pd.Timedelta(days=3), 2)[::5]
    (60 + deviation_hz.astype(float)).tz_localize(None).to_csv(tmp_path / "f.csv", header=["Hz"])
    given = {"data__files": prices(), "frequency__files": str(tmp_path / "f.csv")}
    inputs = ingest(scenario(**given, frequency__nominal_hz=60, timezone="Europe/Helsinki"))
    assert not any(inputs.is_synthetic.values()) and inputs.training_days == 1
    assert list(inputs.starts) == list(deviation_hz.index[:: 86_400 // 5])
    assert inputs.price_per_mw.index[0] == MIDNIGHT
    assert inputs.deviation_hz[::5].to_numpy() == pytest.approx(deviation_hz.to_numpy(), abs=1e-6)


def test_real_prices_on_a_synthetic_frequency_are_labelled(prices):
    inputs = ingest(scenario(data__files=prices(step="15min")))
    assert inputs.is_synthetic == {"the prices": False, "the frequency": True}


def test_bad_input_is_refused_before_the_run(prices):
    for message, changes in {
        "energy prices": {"data__region": "NSW1"},
        "days to train on": {"start": "2025-01-01"},
        "cannot discharge": {"battery__discharge_power_kw": 0},
        "below full_activation_hz": {"terms__dead_band_hz": 0.2},
        "no model": {"model": "oracle"},
        "for a MW": {"data__files": prices("price_per_kw")},
    }.items():
        with pytest.raises(InputError, match=message):
            ingest(scenario(**changes))
