import errno
import itertools
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from feeders import Dataset, InputError, ReadOptions, Store, read, synthetic_sample
from feeders.storage import manifest
from tests.aemo_stand_in import mms_report
from tests.feeders.samples import at, channel, nem12, prices, table, times, wall


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


def contents(store):
    return {path: path.read_bytes() for path in store.path.rglob("*") if path.is_file()}


def forecast(origin, value):
    columns = dict.fromkeys(("forecast", "mean", "q10", "q90"), float(value))
    return pd.DataFrame({"origin": at(origin), "time": times(origin, 3), **columns})


def test_a_store_reads_back_as_what_went_in(store):
    sample = synthetic_sample(200, step="30min")
    assert store.add(sample) == 5 * 200 * 48
    stored = read(store.path)
    assert_frame_equal(stored.frame(sample.names), sample.frame(sample.names))
    assert stored.synthetic and stored.unit("price") == "$/MWh"
    window = store.dataset(since="2025-06-01", until="2025-06-02").series("price")
    assert window.equals(sample.series("price")["2025-06-01"])


def test_ingesting_again_changes_no_file(store, load):
    store.add(load(prices("2025-01-01", [1, 2])))
    before = contents(store)
    assert store.add(load(prices("2025-01-01", [1, 2]))) == 0
    assert contents(store) == before


def test_a_correction_replaces_a_value_and_an_empty_cell_does_not(store, load):
    store.add(load(table("time,load_kw", wall("2025-01-01", 3), [1, 2, ""])))
    assert store.add(load(table("time,load_kw", wall("2025-01-01", 4), ["", 20, 3, 4]))) == 3
    assert store.dataset().series("load").tolist() == [1, 20, 3, 4]


def test_a_worse_estimate_that_arrives_later_does_not_replace_a_better(store, load):
    for power, kind in ((10, "MEASUREMENT"), (20, "SATELLITE")):
        row = {"INTERVAL_DATETIME": at("2025-01-01T12:00"), "REGIONID": "SA1", "POWER": power}
        store.add(load(mms_report({"ROOFTOP,ACTUAL,2": [row | {"TYPE": kind}]})))
    assert store.dataset().series("rooftop-pv").tolist() == [10]


def test_regions_sites_channels_and_resolutions_stay_apart(store, load):
    store.add(load(prices("2021-09-30T23:30", [9], "30min")))
    store.add(load(prices("2021-10-01", [1] * 6)))
    store.add(load(prices("2021-10-01", [5, 5], region="VIC1")))
    for suffix in ("E1", "E2"):
        store.add(load(nem12(channel(suffix, {"20211001": 1}, nmi="../x"))))
    dataset = read(store.path, ReadOptions(region="NSW1", site="../x"))
    assert dataset.series("RRP").tolist() == [9, 1] and set(dataset.series("import")) == {4}
    with pytest.raises(InputError, match="NSW1, VIC1"):
        read(store.path)


def test_forecasts_are_kept_by_model_and_a_rerun_replaces_its_origin(store):
    for origin, value, model in (
        ("2025-01-01T23:30", 1, "a"),
        ("2025-01-01T23:00", 2, "a"),
        ("2025-01-02", 3, "b"),
        ("2025-01-01T23:30", 4, "a"),
    ):
        store.add_forecasts(forecast(origin, value), "price", model)
    every = store.forecasts("price")
    assert every["forecast"].tolist() == [2] * 3 + [4] * 3 + [3] * 3
    latest = store.forecasts("price", since="2025-01-02")
    assert_frame_equal(
        latest.drop(columns="model"),
        forecast("2025-01-02", 3).astype({"origin": latest["origin"].dtype}),
    )
    assert set(latest["model"]) == {"b"} and len(store.forecasts("price", "a")) == 6
    assert (
        store.forecasts("demand").columns.equals(every.columns) and store.forecasts("demand").empty
    )
    assert store.dataset().names == []


def test_schedules_keep_any_numeric_columns_by_site(store):
    plan = pd.DataFrame({"battery_kw": [1, -1]}, times("2025-01-01", 2))
    store.add_schedule(plan, "2025-01-01", "home")
    store.add_schedule(plan.assign(ev_kw=7), "2025-01-01T00:05", "home")
    store.add_schedule(plan, "2025-01-01", "shed")
    assert store.schedules("home")["ev_kw"].isna().tolist() == [True, True, False, False]
    assert store.schedules(until="2025-01-01T00:05")["site"].tolist() == ["home"] * 2 + ["shed"] * 2
    with pytest.raises(InputError, match="policy must hold numbers"):
        store.add_schedule(plan.assign(policy="safe"), "2025-01-01")


def test_a_settled_price_replaces_a_withdrawn_one_and_leaves_an_exact_one(store, load):
    rows = [
        {"SETTLEMENTDATE": at(end), "REGIONID": "NSW1", "INTERVENTION": 0, "RRP": price}
        | {"LASTCHANGED": at("2025-01-01")}
        for end, price in (("2025-01-01T00:05", 15_000), ("2025-01-01T00:10", 80.12345))
    ]
    store.add(load(mms_report({"DISPATCH,PRICE,5": rows})))
    store.add(load(prices("2025-01-01", [75, 80.12])))
    assert store.dataset().series("price").tolist() == [75, 80.12345]


def test_appending_rewrites_little_and_keeps_few_parts(store, monkeypatch):
    monkeypatch.setattr(manifest, "_MOST_ROWS_REWRITTEN", 4)
    monkeypatch.setattr("os.fsync", lambda _: None)
    sample, written = synthetic_sample(30), []
    [whole] = sample.matching("price")
    store.add(Dataset([whole.take(slice(8000))]))
    size = sum(map(len, contents(store).values()))
    for row in range(8000, 8100):
        before = contents(store)
        store.add(Dataset([whole.take(slice(row - 1, row + 1))]))  # a feed repeats its last row
        written.append(sum(len(new) for path, new in contents(store).items() if path not in before))
    assert max(written) < size / 4 and len(contents(store)) < 10
    corrected = replace(whole, value=whole.value + 1).take(slice(7990, 8050))
    assert store.add(Dataset([corrected])) == 60
    expected = sample.series("price")[:8100]
    expected.iloc[7990:8050] += 1
    assert store.dataset().series("price").equals(expected)
    since = expected.index[8033]
    assert store.dataset(since=since).series("price").equals(expected[since:])


def test_the_parts_of_a_period_are_joined_once_it_is_over(store, monkeypatch):
    monkeypatch.setattr(manifest, "_MOST_ROWS_REWRITTEN", 2)
    monkeypatch.setattr("os.fsync", lambda _: None)
    days = pd.date_range("2025-01-01", periods=40, freq="96h").strftime("%Y-%m-%d")
    for number, day in enumerate(days):
        store.add_forecasts(forecast(day, number), "price", "a")
    assert store.forecasts("price")["forecast"].tolist() == sorted([*range(40)] * 3)
    assert len(list((store.path / "parts").iterdir())) <= 6


KILLED_WRITER = """
import os, signal, sys, itertools
from feeders import Store
from feeders import synthetic_sample
sample = synthetic_sample(2, seed=1, step="30min")
die = lambda: os.kill(os.getpid(), signal.SIGKILL)
for point, path in enumerate(sys.argv[1:]):
    if os.fork() == 0:
        calls, fsync = itertools.count(), os.fsync
        os.fsync = lambda fd: die() if next(calls) == point else fsync(fd)
        Store(path).add(sample)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_writer_killed_at_any_point_leaves_the_old_store_or_the_new(tmp_path):
    old, new = (synthetic_sample(2, seed, "30min") for seed in (0, 1))
    stores = [Store(tmp_path / str(point)) for point in range(9)]
    for store in stores:
        store.add(old)
    command = [sys.executable, "-c", KILLED_WRITER, *(store.path for store in stores)]
    endings = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert endings == [str(-signal.SIGKILL)] * 8 + ["0"]
    for point, store in enumerate(stores):
        expected = old if point < 7 else new  # the eighth sync follows the manifest's rename
        assert_frame_equal(store.dataset().frame(old.names), expected.frame(old.names))
        store.add(new)
        assert len(list((store.path / "parts").iterdir())) == 5


@pytest.mark.parametrize("point", range(4))
def test_a_full_disk_loses_nothing_and_leaves_nothing(store, load, monkeypatch, point):
    store.add(load(prices("2025-01-01", [1, 2])))
    before, calls = contents(store), itertools.count()

    def fsync(_):
        if next(calls) == point:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        store.add(load(prices("2025-01-01", [3, 4, 5])))
    assert contents(store) == before


def test_writers_at_once_lose_nothing_and_readers_see_whole_writes(store, load):
    starts = times("2025-01-01T00:05", 24, "30min")
    batches = [load(prices(start, [1] * 6)) for start in starts]

    def add_and_read(batch):
        Store(store.path).add(batch)
        return Store(store.path).dataset().frame(["price", "demand"]).count().tolist()

    with ThreadPoolExecutor(3) as pool:
        assert all(price == demand for price, demand in pool.map(add_and_read, batches))
    assert store.dataset().series("price").count() == 24 * 6


def test_a_writer_that_never_finishes_is_reported(store, load, monkeypatch):
    monkeypatch.setattr(manifest, "LOCK_SECONDS", 0.05)
    with manifest.Manifest(store.path).writing(), pytest.raises(InputError, match="another writer"):
        store.add(load(prices("2025-01-01", [1, 2])))


def test_what_does_not_belong_in_a_store_is_refused(store, load, tmp_path):
    store.add(load(table("time,heat (kW)", wall("2025-01-01", 2), [1, 2]), columns={"x": "heat"}))
    with pytest.raises(InputError, match="in MW, but the store has it in kW"):
        store.add(load(table("time,x", wall("2025-01-01", 2), [1, 2]), unit="MW"))
    with pytest.raises(InputError, match="synthetic and real"):
        store.add(synthetic_sample(1))
    with pytest.raises(InputError, match="needs a folder of its own"):
        Store(tmp_path).add(synthetic_sample(1))


def test_damage_or_a_later_version_is_reported_and_nothing_is_removed(store, load):
    store.add(dataset := load(prices("2025-01-01", [1, 2])))
    listing = store.path / manifest.MANIFEST
    whole = listing.read_text()
    for text, message in (
        (whole[:-9], "damaged"),
        (json.dumps(json.loads(whole) | {"version": 3}), "version 3"),
    ):
        listing.write_text(text)
        with pytest.raises(InputError, match=message):
            store.add(dataset)
    listing.write_text(whole)
    assert store.dataset().series("price").tolist() == [1, 2]
    next((store.path / "parts").iterdir()).write_bytes(b"PAR1")
    with pytest.raises(InputError, match="a part of the store cannot be read"):
        store.dataset()
