"""Files of different kinds, read together."""

import pytest

from feeders import InputError, ReadOptions, Store, read
from tests.feeders.home_files import BOUGHT, CONTROLLED, FILES, HOT_WATER, LOAD, SOLD, agl, columns
from tests.feeders.samples import channel, kwh, nem12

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


@pytest.mark.parametrize(
    "header", ["date,Imports -  MW,Solar (Rooftop) -  MW", "time,import_mw,load_mw"]
)
def test_a_markets_flows_never_clash_with_a_homes(write, header):
    market = write(columns(header, [120] * 48, [5] * 48), "market.csv")
    dataset = read([write(FILES["columns of channels"][0]), market])
    assert kwh(dataset, "import") == pytest.approx(CONTROLLED["import"].sum())
    assert "load" not in dataset and set(dataset.series(header.split(",")[1])) == {120}


def test_consumption_and_feed_in_are_a_net_meter_from_two_files_too(write):
    bought, sold = columns("time,Usage (kWh)", BOUGHT), columns("time,Feed In (kWh)", SOLD)
    dataset = read([write(bought, "bought.csv"), write(sold)])
    assert dataset.names == ["import", "export"]


def test_an_inverters_file_beside_the_meters(write):
    files = write(FILES["NEM12 in MWh"][0], "meter.csv"), write(FILES["Sungrow"][0])
    dataset = read(files)
    assert kwh(dataset, "import") == pytest.approx(CONTROLLED["import"].sum())
    assert kwh(dataset, "load") == pytest.approx((LOAD + HOT_WATER).sum())
    chosen = read(files, ReadOptions(columns={"import": "Purchased Energy(W)"}))
    assert kwh(chosen, "import") == pytest.approx(BOUGHT.sum())


def test_one_meter_from_two_sources_counts_once(write):
    network = write(nem12(channel("E1", {20250203: list(LOAD)}, nmi="41020000001")), "nem12.csv")
    dataset = read([network, write(agl(("7#E1", "Generalusage", LOAD)))])
    assert kwh(dataset, "import") == pytest.approx(LOAD.sum())
