import json

import numpy as np
import pandas as pd
import pytest

from feeders.errors import InputError
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study

TIMES = pd.date_range("2025-06-02", periods=3 * 96, freq="15min", name="time")
DISHES_KW = np.where(TIMES.hour == 16, 2.0, 0.0)
EARLY = {"constraints.meals": []}
SAVING = 2 * 2 * (0.55 - 0.18) + 2 * (0.55 - 0.22)  # twice to the next noon, and once to the night


@pytest.fixture
def run(tmp_path):
    def study(changes):
        scenario = load_scenario("load-shifting", changes)
        run_study(study_of("load-shifting"), scenario, tmp_path / "out")
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    return study


@pytest.fixture
def plugs(tmp_path):
    def write(name="plugs.csv", **columns):
        columns = columns or {"load_kw": DISHES_KW + 0.4, "dishwasher_kw": DISHES_KW}
        pd.DataFrame(columns, TIMES).to_csv(tmp_path / name)
        return str(tmp_path / name)

    return write


def ingest(changes):
    return study_of("load-shifting").check(load_scenario("load-shifting", changes))


def test_the_synthetic_default_saves_less_under_more_constraints(run, tmp_path, open_report):
    summary = run({"data.synthetic_days": 21, "synthetic_homes": 3, "signal.model": "profile"})
    savings = [row["saving"] for row in summary["scenarios"].values()]
    assert summary["synthetic"] and savings[1] > savings[3] > savings[4] > savings[0] == 0
    assert summary["hindsight_saving"] > 0
    text = open_report(tmp_path / "out" / "report.html")
    assert "Saved under all constraints" in text and "held by C7" in text


def test_detected_cycles_can_be_given_back_as_a_table(run, plugs, tmp_path):
    detected = run({"data.files": plugs()} | EARLY)
    assert detected["scenarios"]["S4"]["saving"] == pytest.approx(SAVING)
    cycles = (tmp_path / "out" / "cycles.csv").rename(tmp_path / "cycles.csv")
    assert set(pd.read_csv(cycles)["labels"]) == {"model-labelled"}
    listed = run({"data.files": plugs(), "cycles": str(cycles)} | EARLY)
    assert listed["scenarios"]["S4"] == pytest.approx(detected["scenarios"]["S4"])
    alone = run({"cycles": str(cycles)} | EARLY)
    assert not alone["synthetic"] and alone["scenarios"]["S4"]["saving"] == pytest.approx(SAVING)


def test_homes_in_separate_files_are_kept_apart_or_warned_of(run, plugs):
    files = [plugs("north.csv"), plugs("south.csv", load_kw=DISHES_KW + 1, plug_kw=DISHES_KW)]
    assert "home_per_file" in run({"data.files": files})["warnings"][0]
    own = {"south": {"appliances": {"plug": "other"}, "constraints": {"quiet": []}}}
    inputs = ingest({"data.files": files, "home_per_file": True, "homes": own})
    kinds = {home.name: home.cycles[0].kind for home in inputs.homes}
    assert kinds == {"north": "dishwasher", "south": "other"}


def test_a_homes_own_constraints_change_only_what_they_name():
    changes = {"constraints.longest_delay_h": 6, "homes": {7: {"constraints": {"quiet": []}}}}
    own = load_scenario("load-shifting", changes).constraints_of("7")
    assert (own.longest_delay_h, own.quiet) == (6, ())


def test_a_net_meter_and_load_with_pv_give_the_same_home(plugs):
    pv_kw = np.where((TIMES.hour > 9) & (TIMES.hour < 17), 3.0, 0.0)
    net_kw = DISHES_KW + 0.4 - pv_kw
    gross = plugs("gross.csv", load_kw=DISHES_KW + 0.4, pv_kw=pv_kw, dishwasher_kw=DISHES_KW)
    net = plugs(
        "net.csv", import_kw=net_kw.clip(0), export_kw=(-net_kw).clip(0), dishwasher_kw=DISHES_KW
    )
    for path in gross, net:
        assert ingest({"data.files": path}).homes[0].meter_kw.to_numpy() == pytest.approx(net_kw)


def test_one_unit_serves_the_load_and_the_appliances(plugs):
    path = plugs(load=250 * DISHES_KW + 100, dishwasher=250 * DISHES_KW)
    home = ingest({"data.files": path, "data.options.unit": "Wh"}).homes[0]
    assert (home.meter_kw.max(), home.cycles_kw().max()) == pytest.approx((2.4, 2))


def test_a_given_signal_takes_the_place_of_prices(plugs, tmp_path):
    (table := tmp_path / "signal.csv").write_text(
        f"{','.join(map(str, range(24)))}\n{'1,' * 23}-1\n"
    )
    signal = ingest({"data.files": plugs(), "signal.file": str(table)}).signal
    assert list(signal.level.iloc[45:49]) == [1, -1, -1, 1]
    sent = plugs("sent.csv", signal=-DISHES_KW, price=50.0)
    assert list(ingest({"data.files": [plugs(), sent]}).signal.level) == list(-DISHES_KW)


def test_a_period_keeps_only_its_whole_cycles(plugs):
    home = ingest({"data.files": plugs(), "start": "2025-06-02T16:30", "end": "2025-06-04"}).homes[
        0
    ]
    assert [home.index[cycle.start].day for cycle in home.cycles] == [3]


FAULTS = {
    "watts": ({"load": DISHES_KW * 1e3, "dishwasher": DISHES_KW * 1e3}, {}, "--unit W"),
    "no appliance": ({"load_kw": DISHES_KW, "plug_kw": DISHES_KW}, {}, "appliances.COLUMN"),
    "misspelt appliance": ({}, {"appliances.drier": "dryer"}, "there is no drier"),
    "misspelt home": ({}, {"homes.hut": {}}, "there is no hut"),
    "no prices": ({}, {"tariff.kind": "wholesale"}, "needs spot prices"),
    "short prices": ({"price": 50.0, "dishwasher_kw": DISHES_KW}, {}, "can be forecast from"),
    "period": ({}, {"start": "2026-01-01"}, "runs from 2025-06-02"),
    "step": ({}, {"step": "7min"}, "divides an hour"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_is_refused_before_the_run(plugs, fault):
    columns, changes, message = FAULTS[fault]
    with pytest.raises(InputError, match=message):
        ingest({"data.files": plugs(**columns)} | changes)


def test_the_refit_homes_need_no_settings(reference):
    files = sorted((reference / "homes" / "one_minute").glob("REFIT_*"))
    found = [row for each in ingest({"data.files": files}).submetered for row in each.findings()]
    assert {row["home"] for row in found} == {"House2", "House20"} and len(found) == 4
    for row in found:
        assert row["share_in_cycles"] > 0.99 and 60 < row["median_min"] < 150
