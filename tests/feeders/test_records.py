import pandas as pd
import pytest

from feeders import InputError, ReadOptions
from feeders.files.records import read_records

COLUMNS = "name", "power_kw", "duration_min"
SPREADSHEET = "Mine, 2025\n\nname;power_kw;duration_min\nDryer;2,5;90\n;;\nPump;0,75;30\n"
SPELLINGS = {
    "clean": b"name,power_kw,duration_min\nDryer,2.5,90\nPump,0.75,30\n",
    "no units": b"Name,Power,Duration\r\nDryer,2.5,90\r\nPump,0.75,30",
    "other units": b"name,Power (W),duration_h (h)\nDryer,2500,1.5\nPump,750,0.5\n",
    "typed units": b"name,power,duration\nDryer,2500 W,1.5 h\nPump,750 W,0.5h\n",
    "units and totals": b"name,power,duration\n,W,s\nDryer,2500,5400\nPump,750,1800\nTotal,3250,\n",
    "spreadsheet": SPREADSHEET.encode("utf-16"),
}


@pytest.fixture
def load(tmp_path):
    def load(content, required=COLUMNS, **more):
        (tmp_path / "mine.csv").write_bytes(content)
        return read_records(tmp_path / "mine.csv", required, **more)

    return load


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_reads_the_same(load, spelling):
    records = load(SPELLINGS[spelling])
    assert records.text("name") == ["Dryer", "Pump"]
    assert records.numbers("power_kw") == pytest.approx([2.5, 0.75])
    assert records.numbers("duration_min") == pytest.approx([90, 30])


def test_defaults_fill_empty_cells_and_absent_columns(load):
    records = load(b"name,power_kw\nDryer,\nPump,1\n", ["name"], optional=["power_kw", "home"])
    assert list(records.numbers("power_kw", default=2.0)) == [2.0, 1.0]
    assert records.text("home", default="mine") == ["mine", "mine"]


def test_an_unused_column_is_noted(load):
    notes = []
    load(b"name,brand\nDryer,2\n", ["name"], optional=["power_kw"], notes=notes)
    assert "not used: brand" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,power_kw\nDryer,2\n", "no column duration_min"),
        ("name,power_kw,duration_min\n", "must have 1 to"),
        ("name,power_kw,duration_min\nDryer,,90\n", "line 2: .* needs a number"),
        ("name,power_kw,duration_min\nDryer,2,90\nPump,high,90\n", "line 3: 'high'"),
        ("name,power (h),duration_min\nDryer,2 min,90\nPump,1,9\n", "line 2: '2 min'"),
        ("name,power (kWh),duration_min\nDryer,2,90\n", "cannot be turned into kW"),
        ("name,power (hp),duration_min\nDryer,2,90\n", "cannot be turned into kW"),
        ("name,power_kw,power_w,duration_min\nDryer,2,2,90\n", "two columns are power"),
    ],
)
def test_a_faulty_table_is_refused_by_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content.encode()).numbers("power_kw")


def test_times_are_put_on_market_time(load):
    sydney = {"required": ["start"], "options": ReadOptions(timezone="Australia/Sydney")}
    times = load(b"start\n2025-01-10 09:00\n2025-06-10 09:00\n", **sydney).times("start")
    assert list(times) == list(pd.to_datetime(["2025-01-10 08:00+10:00", "2025-06-10 09:00+10:00"]))
    with pytest.raises(InputError, match=r"line 2: .* daylight saving"):
        load(b"start\n2025-10-05 02:30\n", **sydney).times("start")


@pytest.mark.parametrize("column", [b"soc\na,65%\nb,0.8", b"soc (%)\na,65\nb,80%"])
def test_a_percentage_is_a_share(load, column):
    assert load(b"name," + column, ["name", "soc"]).numbers("soc") == pytest.approx([0.65, 0.8])


def test_a_misspelt_optional_column_is_not_passed_over(load):
    with pytest.raises(InputError, match="line 1: is the column Window meant to be windows"):
        load(b"name,Window\na,b\n", ["name"], optional=["windows"])
