import json
import os
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest

from feeders import synthetic_sample
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import run_study

HEADER = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"


def aemo_text(days, region="NSW1", start="2019-01-01"):
    """Made-up values in the layout of AEMO's monthly files."""
    frame = synthetic_sample(days, step="30min", start=start).frame(["demand", "price"])
    ends = (frame.index + pd.Timedelta(minutes=30)).strftime("%Y/%m/%d %H:%M:%S")
    rows = zip(ends, frame["demand"], frame["price"], strict=True)
    return HEADER + "".join(
        f"{region},{end},{demand},{price},TRADE\n" for end, demand, price in rows
    )


def test_the_flow_turns_files_into_a_report_and_prints_nothing_else(tmp_path, open_report):
    (tmp_path / "a.csv").write_text(aemo_text(6))
    (tmp_path / "b.csv").write_text(aemo_text(6, start="2019-01-07"))
    home = tmp_path / "home"
    home.mkdir()
    environment = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    done = subprocess.run(
        [sys.executable, "-m", "pipelines", "run", "--data", "a.csv", "b.csv", "--out", "result"],
        cwd=tmp_path,
        env=environment | {"HOME": str(home)},
        capture_output=True,
        text=True,
    )
    report = tmp_path / "result" / "report.html"
    assert done.stderr == "Ingest...\nForecast and trade...\nDispatch...\nReport...\n"
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, f"Report: {report}")
    assert "  Revenue: $" in done.stdout
    assert not (home / ".prefect").exists()

    summary = json.loads((tmp_path / "result" / "summary.json").read_text())
    assert (summary["version"], summary["region"], summary["synthetic"]) == (1, "NSW1", False)
    revenue = {name: policy["revenue"] for name, policy in summary["policies"].items()}
    assert 0 < revenue["receding-horizon on rippr"] < revenue["perfect-foresight"]
    schedule = pd.read_csv(tmp_path / "result" / "schedule.csv")
    earned = -(schedule["price"] * schedule["battery_kw"]).sum() / 2 / 1000
    assert earned == pytest.approx(revenue["default"])

    page = open_report(report)
    titles = [
        "against actual",
        "modes",
        "Error by lead",
        "power and charge",
        "against perfect foresight",
    ]
    assert [title for title in titles if title not in page] == []


def test_without_data_the_job_is_labelled_synthetic(tmp_path, open_report):
    quick = {
        "step": "1h",
        "data.synthetic_days": 9,
        "forecast.models": ["profile"],
        "dispatch.policies": ["receding-horizon"],
        "title": "</title><script>throw 1</script>",
    }
    report = run_study(study_of("market"), load_scenario("market", quick), tmp_path / "out")
    page = open_report(report)
    assert "Synthetic data" in page
    assert quick["title"] in page
    assert json.loads(report.with_name("summary.json").read_text())["synthetic"]
    assert pd.read_csv(report.with_name("forecasts.csv"))["synthetic"].all()


@pytest.mark.parametrize(
    "text, arguments, cause",
    [
        ("", [], "empty"),
        ("colour,size\nred,big\n", [], "prices.csv"),
        (aemo_text(2), [], "too little history: the job needs 5d"),
        (aemo_text(9) + aemo_text(9, "VIC1").removeprefix(HEADER), [], "NSW1, VIC1"),
        (aemo_text(9), ["--set", "battery.efficiency=1.2"], "battery.efficiency"),
        (aemo_text(9), ["--set", "battery.colour=red"], "battery.colour: unknown key"),
        (aemo_text(9), ["--set", "dispatch.policies=[luck]"], "no policy 'luck'"),
        (aemo_text(9), ["--from", "2019-01-02"], "too little history"),
        (aemo_text(9), ["--from", "2019-01-01"], "start at 2019-01-05"),
        (aemo_text(9), ["--from", "2020-01-01"], "the prices end at 2019-01-10"),
        (aemo_text(5).rsplit("NSW1", 1)[0], [], "there is 4.9d"),
        (aemo_text(9), ["--to", "2019-03-01"], "2019-01-10"),
    ],
    ids=lambda value: "file" if "\n" in str(value) else str(value),
)
def test_bad_input_gets_one_message_and_no_output(gridcast, tmp_path, text, arguments, cause):
    (tmp_path / "prices.csv").write_text(text)
    outcome = gridcast(
        "run", "--data", tmp_path / "prices.csv", *arguments, "--out", tmp_path / "out"
    )
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert cause in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]


@pytest.mark.parametrize(
    "arguments, advice",
    [
        (["prices.csv"], "write --data prices.csv"),
        (["energy-hub", "--from", "2025-02-01"], "takes no --from; set its days"),
    ],
)
def test_a_misplaced_argument_is_told_where_it_goes(gridcast, arguments, advice):
    outcome = gridcast("run", *arguments)
    assert outcome.status == 2
    assert advice in outcome.err


def test_the_version_is_the_installed_one(gridcast):
    assert gridcast("--version").out == f"gridcast {version('gridcast')}\n"
