"""Files of different kinds, read together."""

import pytest

from feeders import InputError, ReadOptions, Store, read

AEMO = (
    "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
    "NSW1,2020/01/02 00:30:00,7000,50,TRADE\nNSW1,2020/01/02 01:00:00,7100,60,TRADE\n"
)


@pytest.fixture
def beside_aemo(tmp_path):
    def write(column):
        (tmp_path / "aemo.csv").write_text(AEMO)
        (tmp_path / "own.csv").write_text(
            f"time,{column}\n2020-01-01 23:00,1\n2020-01-01 23:30,2\n"
        )
        return [tmp_path / "own.csv", tmp_path / "aemo.csv"]

    return write


def test_a_value_column_is_never_left_out_silently(beside_aemo):
    data = read(beside_aemo("value"))
    assert data.series("price").tolist() == [50, 60]
    assert any("value column is not used" in note for note in data.notes)
    assert data.series("load").tolist() == [1, 2]
    assert not any("value column is not used" in note for note in data.notes)


def test_the_options_that_the_messages_name_do_work(beside_aemo):
    joined = read(beside_aemo("value"), ReadOptions(series="price", region="NSW1"))
    assert joined.series("price").tolist() == [1, 2, 50, 60]
    files = beside_aemo("price")
    with pytest.raises(InputError, match="--column price=NAME"):
        read(files).series("price")
    assert read(files, ReadOptions(columns={"price": "RRP"})).series("price").tolist() == [50, 60]


def test_options_that_a_store_cannot_obey_are_noted(beside_aemo, tmp_path):
    Store(tmp_path / "store").add(read(beside_aemo("price")[0]))
    notes = read(tmp_path / "store", ReadOptions(unit="c/kWh")).notes
    assert any("ingest the files again" in note for note in notes)
