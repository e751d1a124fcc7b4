import json
from dataclasses import asdict

import pandas as pd
import pytest

from feeders.errors import InputError
from feeders.reading import read
from feeders.synthetic import synthetic_sample
from pipelines.batches.planning import plan_batch
from pipelines.batches.running import despite_deaths, in_turn, run_batch
from pipelines.scenario.loading import study_of
from pipelines.scenario.study import directly
from tests.aemo_stand_in import AemoStandIn, monthly_csv

SAVING = "policies.receding-horizon.saving"
REVENUE = "policies.receding-horizon.revenue"
QUICK = {"control.policies": ["receding-horizon"], "errors.levels": []}


def run(scenario, out, changes=None, **options):
    """The table, and the names of the jobs that had to be run."""
    ran = []

    def runner(jobs, *rest):
        ran.extend(job.name for job in jobs)
        return in_turn(jobs, *rest)

    return run_batch(plan_batch(scenario, changes), out, runner, **options), ran


def test_a_bad_site_stops_no_other_and_the_file_is_read_once(
    street, tmp_path, monkeypatch, open_report
):
    reads = []
    monkeypatch.setattr("pipelines.scenario.sources.read", lambda *a: reads.append(a) or read(*a))
    plan = plan_batch(street, {"batch.sweep": {"site.battery.capacity_kwh": [2, 10]}})
    table = run_batch(plan, tmp_path / "out")
    assert len(reads) == 1
    assert table["site"].tolist() == list("abcdef") * 2
    assert table["status"].tolist() == (["ok"] * 5 + ["failed"]) * 2
    assert "outside the data" in table["error"][5]
    assert (table[SAVING][6:11].to_numpy() > table[SAVING][:5].to_numpy()).all()

    alone = study_of("home").run(plan.jobs[8].scenario(), directly)
    assert table[SAVING][8] == alone.summary["policies"]["receding-horizon"]["saving"]
    saved = pd.read_csv(tmp_path / "out" / "results.csv")
    pd.testing.assert_series_equal(saved[SAVING], table[SAVING])
    page = open_report(tmp_path / "out" / "report.html")
    assert "10 of 12" in page and "outside the data" in page
    assert f"${table[SAVING].mean():.2f}" in page and "capacity kWh" in page


def test_a_rerun_skips_only_what_has_the_same_settings_and_data(street, tmp_path):
    """A cache keyed by a task's arguments would miss that the file has changed."""
    out, some = tmp_path / "out", {"batch.sites": ["a", "f"]}
    first, _ = run(street, out, some)
    again, ran = run(street, out, some)
    assert ran == ["site f"] and again.equals(first)
    assert run(street, out, {"batch.sites": ["a", "b"], "batch.figures": ["*"]})[1] == ["site b"]

    one = {"batch.sites": ["a"]}
    homes = tmp_path / "homes.csv"
    homes.touch()
    assert run(street, out, one)[1] == []
    assert run(street, out, one, force=True)[1] == ["site a"]
    assert run(street, out, one | {"site.battery.power_kw": 1})[1] == ["site a"]
    for record in (out / "jobs").iterdir():
        record.write_text("{")
    assert run(street, out, one)[1] == ["site a"]
    (pd.read_csv(homes, index_col=0) / 2).to_csv(homes)
    halved, ran = run(street, out, one)
    assert ran == ["site a"] and halved[SAVING][0] < first[SAVING][0]


def test_a_job_that_always_kills_its_worker_is_found_and_stops_no_other(street):
    def pool(jobs):
        """Two at a time; site d takes the pool down, and with it the job that runs beside it."""
        records = {}
        for pair in (jobs[first : first + 2] for first in range(0, len(jobs), 2)):
            if any(job.labels["site"] == "d" for job in pair):
                break
            records |= {job.key: {"site": job.labels["site"]} for job in pair}
        return records

    records = despite_deaths(pool, plan_batch(street).jobs, workers=2)
    assert [record.get("site") for record in records] == [*"abc", None, *"ef"]
    assert "worker died" in records[3]["error"]


def test_a_job_is_settings_and_paths_and_holds_no_frame_or_secret(street):
    [job] = plan_batch(street, {"batch.sites": ["a"], "live.webhook": "http://s3cret"}).jobs
    sent = json.dumps(asdict(job))
    assert len(sent) < 2000 and "s3cret" not in sent


def test_each_job_can_keep_a_report_with_only_its_own_notes(street, tmp_path):
    table, _ = run(street, tmp_path, {"batch.sites": ["b", "c"], "batch.reports": True})
    summaries = [(tmp_path / page).with_name("summary.json") for page in table["report"]]
    assert ["missing" in summary.read_text() for summary in summaries] == [True, False]


def test_regions_come_from_files_or_are_downloaded(tmp_path, monkeypatch):
    for seed, region in enumerate(["NSW1", "VIC1"]):
        market = synthetic_sample(4, seed).frame(["price", "demand"])
        (tmp_path / f"{region}.csv").write_text(monthly_csv(market, region))
    files = {"data.files": [str(path) for path in tmp_path.glob("*.csv")]}
    regions = QUICK | {"batch.regions": ["nsw", "VIC1", "SA1"]}
    table, _ = run("grid-battery", tmp_path / "files", regions | files)
    assert table["status"].tolist() == ["ok", "ok", "failed"] and table[REVENUE].nunique() == 2

    with AemoStandIn() as aemo:
        aemo.follow(synthetic_sample(4), "NSW1", now="2025-01-05")
        for name, value in aemo.environment(tmp_path / "cache").items():
            monkeypatch.setenv(name, value)
        period = {"data.region": "NSW1", "data.start": "2025-01-01", "data.end": "2025-01-05"}
        downloaded, _ = run("grid-battery", tmp_path / "downloads", regions | period)
    assert downloaded[REVENUE][0] == table[REVENUE][0]
    assert "no VIC1 prices" in downloaded["error"][1]


def test_a_file_for_each_site_and_named_cases(street, tmp_path):
    homes = pd.read_csv(tmp_path / "homes.csv", index_col=0)
    homes[["a"]].to_csv(tmp_path / "meter_1.csv")
    (tmp_path / "meter_2.csv").write_text("not a meter")
    batch = {
        "files": {"data.files": "meter_*.csv"},
        "cases": {"=small": {"site.battery.power_kw": 1}, "odd": {"site.battery.power_kw": -1}},
    }
    table, _ = run(street, tmp_path / "out", {"batch": batch})
    assert table["status"].tolist() == ["ok", "failed", "failed", "failed"]
    assert "greater than 0" in table["error"][1] and "meter_2.csv" in table["error"][2]
    assert "meter_1.csv,'=small,ok" in (tmp_path / "out" / "results.csv").read_text()


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ({}, "nothing to vary"),
        ({"sweep": {"site.battery.size": [1, 2]}}, "site.battery.size: unknown key"),
        ({"sweep": {"data.seed": []}}, "batch.sweep.data.seed"),
        ({"sweep": {key: [*range(10)] for key in "abcdefghij"}}, "20,000 jobs at most"),
        ({"files": {"data.files": "absent/*.csv"}}, "no file matches"),
        ({"regions": ["WA1"]}, "not a region"),
        ({"sites": "all"}, "names no sites"),
    ],
)
def test_a_batch_that_cannot_run_is_refused(batch, message):
    with pytest.raises(InputError, match=message):
        plan_batch("home", {"batch": batch, "data.synthetic_days": 2})


def test_the_command_needs_no_server_when_all_is_finished(street, tmp_path, gridcast, monkeypatch):
    run(street, tmp_path, {"batch.sites": ["a"], "batch.sweep": {"site.battery.power_kw": [1, 2]}})
    monkeypatch.setattr("pipelines.prefect_server.embedded_server", None)
    options = ["--out", tmp_path, "--sites", "a", "--sweep", "site.battery.power_kw=1,2"]
    done = gridcast("batch", street, *options)
    assert done.status == 0 and "2 of 2 jobs finished" in done.out
    assert json.loads((tmp_path / "summary.json").read_text())["reused"] == 2
