import json

import numpy as np
import pandas as pd
import pytest

from feeders import InputError
from pipelines.output import staged, write_csv
from pipelines.reports import charts
from pipelines.reports.builder import Report


def test_a_failure_leaves_the_old_results_as_they_were(tmp_path):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(ZeroDivisionError), staged(tmp_path) as draft:
        draft.mkdir()
        (draft / "report.html").write_text(f"new {1 / 0}")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"report.html": "old"}


def test_results_join_the_users_own_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with staged(tmp_path) as draft:
        Report("Title", summary={"share": np.float64("nan")}).write(draft)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "notes.txt",
        "report.html",
        "summary.json",
    ]
    assert json.loads((tmp_path / "summary.json").read_text())["share"] is None


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is a file, not a folder"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / "file" / "out.csv")


def test_csv_has_market_time_and_no_formulas(capsys):
    times = pd.to_datetime(["2025-01-01T00:00Z"])
    write_csv(pd.DataFrame({"time": times, "=site": ["=1+1"], "kw": [-0.5]}), None)
    assert capsys.readouterr().out == "time,'=site,kw\n2025-01-01T10:00:00+10:00,'=1+1,-0.5\n"


def test_users_text_stays_text_in_tables_and_charts(tmp_path, open_report):
    name = "</script><a href='x'>home</a>"
    report, table = Report("Title"), pd.DataFrame({name: [1.0, 2.0], "other": [2.0, 1.0]})
    report.figure("Chart", charts.lines(table, "kW"))
    report.table("table", "Table", table)
    assert open_report(report.write(tmp_path)).count(name) == 2


def test_tables_spell_their_units_and_say_when_they_saw_the_future(tmp_path):
    report = Report("Title", summary={"sees_future": True})
    report.table("peaks", "Peaks", pd.DataFrame({"peak_kw": [1.0]}))
    assert ">peak kW<" in report.write(tmp_path).read_text()
    assert (tmp_path / "peaks.csv").read_text() == "peak_kw,sees_future\n1,True\n"
