import pandas as pd
import pytest

from feeders.options import ReadOptions
from feeders.reading import read


def write(path, watts, step="1min"):
    times = pd.date_range("2014-05-01", periods=60, freq=step)
    columns = {"Unix": times.as_unit("s").asi8, "Aggregate": watts, "Appliance1": 50, "Issues": 0}
    pd.DataFrame({"Time": times} | columns).to_csv(path, index=False)
    return path


def test_each_house_is_a_site_in_kilowatts(tmp_path):
    write(tmp_path / "CLEAN_House2.csv", 200)
    write(tmp_path / "CLEAN_House20.csv", 900, "8s")
    data = read(tmp_path)
    assert (data.sites, data.names) == (["House2", "House20"], ["load", "Appliance1"])
    loads = [data.for_site(site).series("load", "1min").iloc[0] for site in data.sites]
    assert loads == pytest.approx([0.2, 0.9])
    assert data.for_site("House2").series("Aggregate").iloc[0] == 0.2


def test_a_stated_unit_stands_and_other_files_are_left_alone(tmp_path):
    data = read(write(tmp_path / "house_1.csv", 2), ReadOptions(unit="kW"))
    assert data.series("load").iloc[0] == 2
    assert read(write(tmp_path / "meter.csv", 200)).series("Aggregate").iloc[0] == 200
