import pandas as pd
import pytest

from coordination import Homes
from feeders import InputError, read


@pytest.fixture
def dataset(tmp_path):
    def written(**columns):
        times = pd.date_range("2025-01-01", periods=48, freq="h", name="time")
        pd.DataFrame(columns, times).to_csv(tmp_path / "home.csv")
        return read(tmp_path / "home.csv")

    return written


@pytest.mark.parametrize("columns", [{"load": 450}, {"load_kw": 0.45, "pv": 2000}])
def test_watts_without_a_unit_are_not_taken_as_kilowatts(dataset, columns):
    with pytest.raises(InputError, match="--unit W"):
        Homes.of(dataset(**columns), "1h")


def test_a_large_site_may_state_its_unit(dataset):
    assert Homes.of(dataset(load_kw=450), "1h").load_kw.max(axis=None) == 450


def test_pv_under_another_name_is_said_to_be_left_out(dataset):
    Homes.of(data := dataset(load=0.45, panels_kw=2), "1h")
    assert any("no PV" in note and "panels" in note for note in data.notes)
