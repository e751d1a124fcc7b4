import ast
import importlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridcast as gc

LIBRARIES = ["feeders", "forecasting", "dispatch", "coordination"]
HOME = {
    "kind": "home",
    "data": {"synthetic_days": 9},
    "step": "1h",
    "site": {"battery": {"power_kw": 5, "capacity_kwh": 10}},
    "control": {"policies": ["self-consumption"]},
    "errors": {"levels": []},
}


@pytest.mark.parametrize("name", LIBRARIES)
def test_it_offers_every_public_name_of_a_library_and_hides_none(name):
    library = importlib.import_module(name)
    assert [one for one in library.__all__ if getattr(gc, one) is not getattr(library, one)] == []


def test_type_checkers_are_told_the_names_that_exist():
    told = set()
    for line in ast.parse(Path(gc.__file__).with_suffix(".pyi").read_text()).body:
        name = line.names[0].name
        told |= set(importlib.import_module(line.module).__all__) if name == "*" else {name}
    assert told == set(gc.__all__) == set(dir(gc))
    assert not hasattr(gc, "no_such_name")


def test_plotly_waits_for_a_chart_and_a_run_needs_no_prefect_and_writes_nothing(tmp_path):
    code = (
        "import sys, gridcast as gc\n"
        "gc.Forecast, gc.Result, gc.Homes, gc.synthetic_sample(2)._repr_html_()\n"
        "assert 'plotly' not in sys.modules\n"
        f"gc.run({HOME!r})\n"
        "assert 'prefect' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_run_returns_as_objects_what_it_writes(tmp_path):
    study = gc.run(HOME, {"site.battery.capacity_kwh": 4}, out=tmp_path / "out")
    assert study.summary == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert set(study.tables) == {path.stem for path in (tmp_path / "out").glob("*.csv")}
    result = study.stages["dispatch"]["self-consumption"]
    assert result.site.battery.capacity_kwh == 4
    assert result.cost == study.summary["policies"]["self-consumption"]["cost"]
    assert repr(study).startswith("<synthetic home study") and "bills" in study._repr_html_()
    assert study.plot("Battery power and charge").layout.title.text.startswith("Synthetic")
    with pytest.raises(gc.InputError, match="Battery power and charge"):
        study.plot("no such chart")


def test_a_run_takes_the_users_files(tmp_path):
    gc.synthetic_sample(9, step="1h").frame(["load", "pv", "price"]).to_csv(tmp_path / "home.csv")
    study = gc.run(HOME, data=tmp_path / "home.csv")
    assert study.stages["ingest"].dataset.names == ["load", "pv", "price"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": {"kind": "house"}}, "kind must be one of"),
        ({"scenario": HOME, "changes": {"stepp": "1h"}}, "did you mean step"),
        ({"scenario": HOME, "data": pd.DataFrame({"load": [1.0]})}, "paths of files"),
    ],
)
def test_a_bad_run_is_refused_with_its_cause(arguments, message):
    with pytest.raises(gc.InputError, match=message):
        gc.run(**arguments)


def test_the_tasks_call_the_libraries_and_keep_nothing():
    tasks = [getattr(gc, name) for name in gc.__all__ if name.endswith("_task")]
    assert [task.name for task in tasks if task.persist_result is not False] == []
    assert (gc.read_task.fn, gc.run_task.fn) == (gc.read, gc.run)
    prices = gc.synthetic_sample(9, step="1h").series("price")
    assert (gc.forecast_task.fn(prices, "2h", "persistence").median == prices.iloc[-1]).all()
