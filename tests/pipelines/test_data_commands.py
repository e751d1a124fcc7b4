import subprocess
import sys

import pandas as pd
import pytest

from feeders import synthetic_sample
from tests.aemo_stand_in import AemoStandIn
from tests.feeders.samples import prices, table, wall


@pytest.fixture
def month(tmp_path):
    (path := tmp_path / "month.csv").write_text(
        prices("2025-01-01", [-1.5, "", 3, 4, 5, 6] * 30 + [17500])
    )
    return path


def test_export_prints_interval_starts_and_notes_apart(gridcast, month):
    outcome = gridcast("export", month, "--target", "price")
    assert outcome.out.startswith(
        "time,value\n2025-01-01T00:00:00+10:00,-1.5\n2025-01-01T00:05:00+10:00,\n"
    )
    assert outcome.err.startswith("note: price: 30 5min intervals missing")


@pytest.mark.parametrize("step", ["5min", "30min", "24h", "7d"])
def test_an_export_reads_back_as_the_same_series(gridcast, tmp_path, step):
    first, second = tmp_path / "load_kwh.csv", tmp_path / "again.csv"
    assert (
        "synthetic"
        in gridcast("export", "synthetic", "--target", "load", "--step", step, "--out", first).err
    )
    (note,) = gridcast("export", first, "--target", "load", "--out", second).err.splitlines()
    assert "no unit, so it is taken as kW" in note
    assert first.read_text() == second.read_text()


def test_reader_options_reach_the_reader(gridcast, tmp_path):
    (path := tmp_path / "home.csv").write_text(
        table("when,A,B", wall("2025-01-01 01:00", 2), [500, 250], [9, 9])
    )
    options = "--column load=A --unit A=Wh --timezone Australia/Sydney --label end --region NSW1"
    outcome = gridcast("export", path, "--target", "load", *options.split())
    assert outcome.out.splitlines()[1:] == [
        "2024-12-31T23:30:00+10:00,1",
        "2025-01-01T00:00:00+10:00,0.5",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--target load", "no series 'load'"),
        ("--target price --step soon", "not a duration"),
        ("--target price --step 30d", "does not cover one whole step"),
        ("--target price --unit amps", "--unit: 'amps' is not a unit"),
        ("--target price --label middle", "--label: "),
        ("--target price --column load", "as in --column load=GC"),
        ("--target price --site 1", "no site '1'"),
    ],
)
def test_bad_input_ends_with_one_message_and_no_output(gridcast, month, arguments, message):
    month.write_text(month.read_text() + "NSW1,2025/01/02 00:00:00,1,1,PD\n")  # worth a note
    outcome = gridcast("export", month, "--out", month.with_name("out.csv"), *arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err and list(month.parent.iterdir()) == [month]


def test_inspect_shows_unit_step_span_gaps_and_outliers(gridcast, month, tmp_path):
    assert "2025-01-01T15:05:00+10:00" in gridcast("inspect", month).out
    gridcast("inspect", month, "--out", tmp_path / "summary.csv")
    price = pd.read_csv(tmp_path / "summary.csv", index_col="series").loc["price"]
    assert price[["region", "unit", "step", "gaps", "max", "outliers"]].tolist() == [
        "NSW1",
        "$/MWh",
        "5min",
        30,
        17500,
        1,
    ]


def test_ingest_is_idempotent_and_its_store_exports_as_the_files_do(gridcast, month, tmp_path):
    store = tmp_path / "store"
    assert "362 new or changed rows" in gridcast("ingest", month, "--store", store).out
    assert ": 0 new or changed rows" in gridcast("ingest", month, "--store", store).out
    assert gridcast("export", store, "--target", "price") == gridcast(
        "export", month, "--target", "price"
    )


def test_one_bad_file_stops_an_ingest_before_anything_is_stored(gridcast, month, tmp_path):
    (tmp_path / "empty.csv").touch()
    outcome = gridcast("ingest", month, tmp_path / "empty.csv", "--store", tmp_path / "store")
    assert outcome.status == 2 and not (tmp_path / "store").exists()


def test_ingest_downloads_a_period_and_then_what_is_new(gridcast, tmp_path):
    sample, store = synthetic_sample(3), tmp_path / "store"
    with AemoStandIn() as aemo:
        aemo.follow(sample, now="2025-01-03T00:21")
        ingest = ["ingest", "--store", store, "--region", "NSW1", "--cache", tmp_path / "cache"]
        ingest += ["--aemo-url", aemo.url, "--nemweb-url", aemo.url]
        assert (
            "no NSW1 prices for 2024-12"
            in gridcast(*ingest, "--from", "2024-12-01", "--to", "2025-02-01").err
        )
        assert gridcast(*ingest, "--latest").status == 0
        for wrong in (
            [],
            ["--from", "2025-02-01", "--to", "2025-01-01"],
            ["--latest", "--report", "x"],
            [store, "--latest"],
        ):
            assert gridcast(*ingest, *wrong).status == 2
    last = gridcast("export", store, "--target", "price").out.splitlines()[-1]
    assert last == f"2025-01-03T00:20:00+10:00,{sample.series('price')['2025-01-03 00:20']:g}"


def test_the_commands_load_without_heavy_libraries():
    code = "import sys, pipelines.commands.data; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
