import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from feeders.clock import parse_time
from feeders.errors import InputError
from feeders.options import ReadOptions
from feeders.weather import read_weather, sand_point

TMY3 = Path(pvlib.__file__).parent / "data" / "703165TY.csv"


def epw_lines():
    head = ["LOCATION,Nowhere,,,made up,0,60,25,2,5", *["COMMENTS"] * 6, "DATA PERIODS,1,1,Data"]
    rows = []
    for number, time in enumerate(pd.date_range("2001", periods=8_760, freq="h")):
        cells = [1990 + time.month, time.month, time.day, time.hour + 1, 0, "?9", *[0] * 29]
        cells[6], cells[13], cells[21] = number % 13 - 5.5, number % 400, number % 17
        rows.append(",".join(map(str, cells)))
    return head + rows


def table(path, hours=72, header="time,temperature,wind_speed", row="{},5,10", step="1h"):
    times = pd.date_range("2021-01-01", periods=hours, freq=step).astype(str)
    path.write_text("\n".join([header, *map(row.format, times)]) + "\n", "utf-8")
    return path


def test_tmy3_reads_as_pvlib_reads_it():
    theirs = pvlib.iotools.read_tmy3(TMY3)[0][["temp_air", "wind_speed", "ghi"]]
    assert np.array_equal(*sand_point().values(), theirs)


def test_epw_reads_as_pvlib_reads_it_even_from_an_archive_with_other_files(tmp_path):
    (path := tmp_path / "town.epw").write_text("\n".join(epw_lines()))
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        archive.write(path, "town.epw")
        archive.writestr("town.stat", "Statistics for a town")
    years = read_weather([tmp_path / "town.zip", TMY3])
    assert list(years) == ["town", "703165TY"]
    theirs = pvlib.iotools.read_epw(path)[0][["temp_air", "wind_speed", "ghi"]]
    assert np.array_equal(years["town"], theirs)


def test_a_missing_code_is_filled_and_a_missing_row_is_refused(tmp_path):
    lines, notes, path = epw_lines(), [], tmp_path / "town.epw"
    lines[9] = lines[9].replace("-4.5", "99.9")
    path.write_text("\n".join(lines))
    assert read_weather([path], notes=notes)["town"]["outdoor_c"][1] == -4.5
    assert notes == ["weather town: 1 hour of outdoor_c interpolated"]
    path.write_text("\n".join(lines[:20] + lines[21:]))
    with pytest.raises(InputError, match="line 21: the rows must run hour by hour"):
        read_weather([path])


@pytest.mark.parametrize(
    ("header", "row", "wind"),
    [
        ("time,outdoor_c,wind_m_per_s", "{},5,10", "wind_m_per_s"),
        ("Time,Air temperature (°F),Wind speed (km/h)", "{},41,36", "wind_m_per_s"),
        ("time,air_temperature_in_degrees_c,wind_speed_in_km_h", "{},5,36", "wind_m_per_s"),
        ("time,temp_air [K],wind_kw", "{},278.15,10", "wind_kw"),
        ("time,Temp (degC),Wind power (MW)", "{},5,0.01", "wind_kw"),
    ],
    ids=["ours", "imperial", "spelled out", "kelvin", "megawatts"],
)
def test_a_table_is_read_in_the_units_that_it_states(tmp_path, header, row, wind):
    (year,) = read_weather([table(tmp_path / "w.csv", 144, header, row, "30min")]).values()
    assert list(year.columns) == ["outdoor_c", wind]
    assert np.allclose(year, np.tile([5, 10], (72, 1)))


def test_a_named_column_keeps_its_unit(tmp_path):
    path = table(tmp_path / "w.csv", header="time,Mast (km/h),Roof (F),temp", row="{},36,41,0")
    options = ReadOptions(columns={"wind_speed": "Mast (km/h)", "temperature": "Roof (F)"})
    assert np.allclose(*read_weather([path], options).values(), [5, 10])


def test_a_long_table_is_split_into_years(tmp_path):
    path, notes = table(tmp_path / "w.csv", 2 * 8_760 + 30), []
    years = read_weather([path], notes=notes)
    assert {name: len(year) for name, year in years.items()} == {
        "from 2021-01-01": 8_760,
        "from 2022-01-01": 8_760,
    }
    assert any("the last 30 hours" in note for note in notes)
    assert list(read_weather([path], start=parse_time("2021-07-01"))) == ["from 2021-07-01"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"header": "time,temperature,humidity"}, "--column wind_speed=NAME"),
        ({"header": "time,temperature,wind speed (Bft)"}, "is in bft"),
        ({"row": "{},278,10"}, "outdoor_c is 278"),
        ({"step": "24h"}, "every three hours"),
        ({"hours": 30}, "less than two days"),
    ],
    ids=["no wind", "unknown unit", "kelvin unstated", "daily", "short"],
)
def test_what_cannot_be_weather_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_weather([table(tmp_path / "w.csv", **changes)])


def test_a_long_gap_is_refused(tmp_path):
    lines = table(path := tmp_path / "w.csv").read_text().splitlines()
    path.write_text("\n".join(lines[:11] + lines[18:]))
    with pytest.raises(InputError, match="missing for 7 hours from 2021-01-01T10:00"):
        read_weather([path])


def test_one_path_needs_no_list():
    assert list(read_weather(str(TMY3))) == [TMY3.stem]
