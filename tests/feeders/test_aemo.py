import pandas as pd
import pytest

from feeders import Dataset, InputError, Store, read, synthetic_sample
from feeders.services import web
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.download import monthly_prices, nemweb_files
from feeders.services.aemo.live import fetch_new
from feeders.services.aemo.nemweb import REPORTS, listed, listed_for_month
from feeders.services.web import DownloadError
from tests.aemo_stand_in import CURRENT, MONTHLY, AemoStandIn, mms_report, zipped
from tests.feeders.samples import at, prices

SAMPLE = synthetic_sample(36)
ZIP = zipped({"report.CSV": "C,stand-in"})
AUGUST = (
    "/Data_Archive/Wholesale_Electricity/MMSDM/2024/MMSDM_2024_08/"
    "MMSDM_Historical_Data_SQLLoader/DATA/"
)


@pytest.fixture
def aemo():
    with AemoStandIn() as stand_in:
        yield stand_in


@pytest.fixture
def client(aemo, tmp_path):
    with aemo.client(tmp_path / "cache") as client:
        yield client


@pytest.fixture
def waits(monkeypatch):
    """The client's waits, which are recorded and not sat through."""
    seconds = []
    monkeypatch.setattr(web, "sleep", seconds.append)
    return seconds


def publish_months(aemo, months):
    for month in months:
        last_hour = month + pd.offsets.MonthBegin() - pd.Timedelta("1h")
        aemo.files[f"{MONTHLY}PRICE_AND_DEMAND_{month:%Y%m}_NSW1.csv"] = prices(last_hour, [1] * 12)


def january(client, **settings):
    return monthly_prices("NSW1", "2025-01-01", "2025-02-01", client, **settings)


def cached(client):
    return [path for path in client.cache.rglob("*") if path.is_file()]


def test_only_the_unfinished_month_is_fetched_again(aemo, client):
    aemo.follow(SAMPLE, now="2025-02-03T12:00")
    monthly_prices("nsw", "2025-01-20", "2025-02-10", client)
    aemo.now += pd.Timedelta("24h")
    files = monthly_prices("NSW1", "2025-01-20", "2025-02-10", client)
    assert [path[-15:-9] for path in aemo.requests] == ["202501", "202502", "202502"]
    assert read(files).series("price").equals(SAMPLE.series("price")[:"2025-02-03"])
    assert [agent.split("/")[0] for agent in aemo.agents] == ["gridcast"]


@pytest.mark.parametrize("fault", [403, 429, 503, "html", "cut", "short"])
def test_a_passing_fault_is_retried_with_growing_waits(aemo, tmp_path, waits, fault):
    publish_months(aemo, [at("2025-01-01")])
    aemo.fail("202501", fault, fault, fault)
    with aemo.client(tmp_path, backoff_s=1) as client:
        assert len(read(january(client)).series("price")) == 12
    assert [wait for wait in waits if wait] == [1, 2, 4]


@pytest.mark.parametrize(
    ("fault", "cause"), [(403, "HTTP 403"), ("html", "a web page"), ("cut", "cut off")]
)
def test_a_lasting_fault_names_the_address_and_is_never_cached(aemo, client, fault, cause):
    publish_months(aemo, [at("2025-01-01")])
    aemo.fail("202501", *[fault] * 5)
    with pytest.raises(
        DownloadError, match=f"{aemo.url}{MONTHLY}PRICE.*csv: .*{cause}.*5 attempts"
    ):
        january(client)
    assert cached(client) == []


def test_a_silent_server_times_out(aemo, tmp_path):
    aemo.fail("202501", "stall")
    with (
        aemo.client(tmp_path, attempts=1, timeout_s=0.05) as client,
        pytest.raises(DownloadError, match="no answer"),
    ):
        january(client)


def test_requests_are_paced(aemo, tmp_path, waits):
    publish_months(aemo, pd.date_range(at("2025-01-01"), periods=3, freq="MS"))
    with aemo.client(tmp_path, pause_s=60) as client:
        monthly_prices("NSW1", "2025-01-01", "2025-04-01", client)
    assert waits == pytest.approx([0, 60, 60], abs=10)


def test_one_month_missing_of_34_is_reported_and_the_others_are_kept(aemo, client):
    months = pd.date_range(at("2022-01-01"), periods=34, freq="MS")
    publish_months(aemo, months.delete(7))
    told = []
    assert len(monthly_prices("NSW1", "2022-01-01", "2024-11-01", client, tell=told.append)) == 33
    assert told == ["AEMO has no NSW1 prices for 2022-08; the other months are kept"]
    with pytest.raises(DownloadError, match=r"no NSW1 prices for 2025-01.*HTTP 404"):
        january(client)


def test_an_earlier_copy_serves_when_aemo_does_not(aemo, client):
    aemo.follow(SAMPLE, now="2025-01-03")
    files, told = january(client, tell=lambda _: None), []
    aemo.fail("202501", *[503] * 5)
    assert january(client, tell=told.append) == files and "earlier copy" in told[0]


def dispatch_zip(start, count):
    """Both regions' dispatch results from `start`: NSW1's price is the minute of the interval."""
    ends = pd.date_range(at(start), periods=count + 1, freq="5min")[1:]
    rows = [
        (
            {"SETTLEMENTDATE": end, "REGIONID": region, "INTERVENTION": 0},
            (end.minute - 5) % 60 + more,
        )
        for end in ends
        for region, more in (("NSW1", 0), ("VIC1", 1000))
    ]
    tables = {
        "DISPATCH,PRICE,5": [row | {"RRP": price} for row, price in rows],
        "DISPATCH,REGIONSUM,9": [row | {"TOTALDEMAND": 7000} for row, _ in rows],
    }
    return zipped({"report.CSV": mms_report(tables)})


def test_when_aemo_refuses_each_month_comes_from_wherever_nemweb_has_it(aemo, client):
    aemo.fail(MONTHLY, *[403] * 50)
    copy = f"{CURRENT}WebData/NEM/PRICEANDDEMAND/PRICE_AND_DEMAND_202407_NSW1.CSV"
    aemo.files[copy] = prices(at("2024-07-31T23:00"), range(0, 60, 5))
    archived = "PUBLIC_DVD_DISPATCHPRICE_202408010000.zip"
    aemo.publish(AUGUST, {archived: dispatch_zip("2024-08-31T23:00", 12)})
    daily = {"PUBLIC_DISPATCHIS_20240901.zip": dispatch_zip("2024-09-01", 288)}
    aemo.publish("/Reports/ARCHIVE/DispatchIS_Reports/", daily)
    told = []
    monthly_prices("NSW1", "2024-07-01", "2024-10-01", client, tell=told.append)
    assert "HTTP 403" in told[0] and "NEMWEB is used instead" in told[0]
    assert sum(MONTHLY in path for path in aemo.requests) == client.attempts

    aemo.requests.clear()
    latest = "PUBLIC_DISPATCHIS_202409020005_1.zip"
    aemo.publish(f"{CURRENT}DispatchIS_Reports/", {latest: dispatch_zip("2024-09-02", 1)})
    files = monthly_prices("NSW1", "2024-07-01", "2024-10-01", client, tell=told.append)
    price = read(files).series("price").dropna()
    assert len(price) == 12 + 12 + 288 + 1 and (price == price.index.minute).all()
    assert [path for path in aemo.requests if path.endswith(".zip")] == [
        f"{CURRENT}DispatchIS_Reports/{latest}"
    ]


def test_the_user_agent_can_be_set(aemo, tmp_path, monkeypatch):
    publish_months(aemo, [at("2025-01-01")])
    monkeypatch.setenv("GRIDCAST_USER_AGENT", "from the environment")
    for number, settings in enumerate([{}, {"user_agent": "given"}]):
        with aemo.client(tmp_path / str(number), **settings) as client:
            january(client)
    assert aemo.agents == {"from the environment", "given"}


def test_addresses_come_from_the_environment_and_keep_separate_caches(aemo, tmp_path, monkeypatch):
    for name, value in aemo.environment(tmp_path).items():
        monkeypatch.setenv(name, value)
    publish_months(aemo, [at("2025-01-01")])
    (file,) = january(None)
    assert tmp_path in file.parents and file != AemoClient().cached(f"{aemo.url}/mirror", file.name)
    with pytest.raises(InputError, match="not a base address"):
        AemoClient("localhost:80")


@pytest.mark.parametrize(("link", "served"), [("%23", "%23"), ("%2523", "%2523"), ("%23", "%2523")])
def test_archive_months_take_both_naming_schemes_and_all_parts(aemo, client, link, served):
    july = AUGUST.replace("2024_08", "2024_07")
    aemo.publish(
        july,
        {
            f"PUBLIC_DVD_{table}_202407010000.zip": ZIP
            for table in ("TRADINGPRICE", "TRADINGPRICE_X")
        },
    )
    parts = [f"PUBLIC_ARCHIVE#TRADINGPRICE#FILE0{part}#202408010000.zip" for part in (1, 2)]
    aemo.publish(AUGUST, dict.fromkeys(name.replace("#", link) for name in parts))
    aemo.files |= {AUGUST + name.replace("#", served): ZIP for name in parts}
    for _ in range(2):
        files = nemweb_files("trading", "2024-07-01", "2024-09-01", client)
    assert [file.name for file in files] == ["PUBLIC_DVD_TRADINGPRICE_202407010000.zip", *parts]
    asked = [path for path in aemo.requests if "FILE01" in path]
    assert asked == [AUGUST + parts[0].replace("#", way) for way in dict.fromkeys((link, served))]


def test_recent_days_come_from_the_archive_and_then_from_current(aemo, client):
    stem = "PUBLIC_DISPATCHIS_202501"
    aemo.publish(
        "/Reports/ARCHIVE/DispatchIS_Reports/", {f"{stem}{day}.zip": ZIP for day in (10, 11)}
    )
    aemo.publish(
        f"{CURRENT}DispatchIS_Reports/",
        {f"{stem}{time}_1.zip": ZIP for time in (111200, 120005, 120010, 120015)},
    )
    files = nemweb_files("dispatch", "2025-01-11", "2025-01-12T00:10", client)
    assert [file.stem.removeprefix(stem) for file in files] == ["11", "120005_1", "120010_1"]


def test_an_empty_listing_is_reported(aemo, client, tmp_path):
    aemo.publish(f"{CURRENT}DispatchIS_Reports/", {})
    with pytest.raises(DownloadError, match="no dispatch files for 2025-01"):
        nemweb_files("dispatch", "2025-01-01", "2025-01-02", client)
    assert (
        "lists no dispatch files"
        in fetch_new(Store(tmp_path / "s"), "NSW1", ["dispatch"], client).problems[0]
    )


def test_a_link_to_another_site_is_not_followed(aemo, client):
    with AemoStandIn() as other:
        aemo.files[f"{CURRENT}P5_Reports/"] = (
            f'<pre><a href="{other.url}/PUBLIC_P5MIN_202501010000_1.zip">x</a>'
        )
        assert listed(client, REPORTS["p5min"], "CURRENT") == []


def test_real_listings_give_the_right_files(aemo, client, reference):
    root = reference / "aemo/listings"
    aemo.files = {
        f"/{page.parent.relative_to(root)}/": page.read_bytes() for page in root.rglob("index.html")
    }
    for month in ("2024-07-01", "2024-08-01", "2026-03-01"):
        for report in REPORTS.values():
            assert len(listed_for_month(client, report, at(month))) == len(report.tables)
    for name in set(REPORTS) - {"trading"}:
        assert listed(client, REPORTS[name], "CURRENT")[-1].stamp[:10] in (
            "2026042014",
            "2026042015",
        )
        assert listed(client, REPORTS[name], "ARCHIVE")[-1].stamp[:6] == "202604"


def test_a_live_store_follows_the_market_and_fetches_each_file_once(aemo, client, tmp_path):
    store = Store(tmp_path / "store")
    aemo.follow(SAMPLE, now="2025-01-05T12:01", kept="20min")
    assert fetch_new(store, "NSW1", client=client).files == 4 + 2
    assert fetch_new(store, "NSW1", client=client).files == 0
    aemo.now += pd.Timedelta("5min")
    fetched = fetch_new(Store(store.path), "NSW1", client=client)
    assert (fetched.files, fetched.rows, fetched.problems) == (2, 2 + 24, [])
    dataset = store.dataset("NSW1")
    assert dataset.series("price").equals(
        SAMPLE.series("price")["2025-01-05 11:45":"2025-01-05 12:05"]
    )
    assert dataset.issued("price")["issued"].max() == at("2025-01-05T12:05")


def test_the_present_comes_first_and_failed_files_are_fetched_later(aemo, client, tmp_path):
    store = Store(tmp_path / "store")
    aemo.follow(SAMPLE, now="2025-01-05T12:01", kept="30min")
    aemo.fail("DISPATCHIS_202501051200", 404)
    aemo.fail("P5_Reports", *[403] * 5)
    fetched = fetch_new(store, "NSW1", ["p5min", "dispatch"], client, most=3)
    assert (fetched.files, fetched.waiting, len(fetched.problems)) == (2, 3, 2)
    assert store.dataset().series("price").index[-1] == at("2025-01-05T12:00")
    fetch_new(store, "NSW1", ["dispatch"], client)
    assert store.dataset().series("price").count() == 6


def test_marks_stay_short_yet_miss_no_file_that_is_listed_late(aemo, client, tmp_path):
    store, folder = Store(tmp_path / "store"), f"{CURRENT}DispatchIS_Reports/"
    files = {
        f"PUBLIC_DISPATCHIS_2025010100{minute + 5:02}_1.zip": dispatch_zip(
            f"2025-01-01T00:{minute:02}", 1
        )
        for minute in range(0, 30, 5)
    }
    names = list(files)
    store.add(Dataset([]), {"dispatch NSW1": names[:2]})  # as version 0.1.0 kept them
    aemo.publish(folder, {name: files[name] for name in names if name != names[3]})
    assert fetch_new(store, "NSW1", ["dispatch"], client).files == 3
    aemo.publish(folder, files)
    assert fetch_new(store, "NSW1", ["dispatch"], client, others=["VIC1"]).files == 1
    assert store.marks("dispatch NSW1") == [f"{names[0]} {names[-1]}"]
    assert store.dataset("VIC1").series("price").tolist() == [1015]
