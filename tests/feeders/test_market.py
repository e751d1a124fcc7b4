import numpy as np
import pandas as pd
import pytest

from feeders import InputError, ReadOptions, read
from tests.aemo_stand_in import mms_report, zipped
from tests.feeders.samples import at, noted, prices, times

END = at("2025-01-01T12:30")
HEADER = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"


def dispatch(region="NSW1", intervention=0, changed="12:25:10", **values):
    row = {"SETTLEMENTDATE": END, "REGIONID": region, "INTERVENTION": intervention}
    return row | values | {"LASTCHANGED": at(f"2025-01-01T{changed}")}


def rooftop(power, kind, region="QLD1", quality=1):
    row = {"INTERVAL_DATETIME": END, "REGIONID": region, "POWER": power, "QI": quality}
    return row | {"TYPE": kind, "LASTCHANGED": END}


@pytest.mark.parametrize(
    ("stamp", "start"),
    [
        ("2025/01/01 14:35:00", "2025-01-01T14:30"),
        ("2025/02/01 00:00:00", "2025-01-31T23:55"),
        ("2025/01/01 16:00", "2025-01-01T15:55"),
        ('"2015/01/01 00:30:00"', "2015-01-01T00:00"),
        ("2021/10/01 00:00:00", "2021-09-30T23:30"),
        ("2021/10/01 00:05:00", "2021-10-01T00:00"),
        ("25/10/2025 2:05", "2025-10-25T02:00"),
    ],
)
def test_a_stamp_ends_its_interval(load, stamp, start):
    dataset = load(f"{HEADER}NSW1,{stamp},7000,55.5,TRADE\n", timezone="Australia/Sydney")
    assert dataset.series("price").to_dict() == {at(start): 55.5}
    assert (dataset.region, dataset.unit("demand")) == ("NSW1", "MW")


def test_both_resolutions_are_found_in_files_joined_end_to_end(load):
    dataset = load(prices("2021-09-30T23:30", [9], "30min") + prices("2021-10-01", [1] * 6))
    assert dataset.series("price", "5min").tolist() == [9] * 6 + [1] * 6


def test_overlapping_unsorted_files_give_each_interval_once(write):
    header, *rows = prices("2025-01-01", [1, 2, 3]).splitlines(keepends=True)
    first = write(header + "".join(reversed(rows)), "a.csv")
    dataset = read([first, first, write(prices("2025-01-01T00:10", [30, 4]), "b.csv")])
    assert dataset.series("price").tolist() == [1, 2, 30, 4]
    assert noted(dataset, "price: 1 interval given more than once", "00:10")


def test_two_regions_are_refused_until_one_is_chosen(write):
    files = [
        write(prices("2025-01-01", [n, n], region=r), f"{r}.csv")
        for n, r in enumerate(("NSW1", "VIC1"))
    ]
    with pytest.raises(InputError, match="NSW1, VIC1; choose one with --region"):
        read(files)
    assert read(files, ReadOptions(region="vic")).series("price").tolist() == [1, 1]
    with pytest.raises(InputError, match="no data for SA1, only NSW1, VIC1"):
        read(files, ReadOptions(region="SA1"))


def test_forecast_rows_of_a_graph_file_are_not_observations(load):
    dataset = load(prices("2014-04-15", [1, 2], "30min") + "NSW1,2014/04/15 01:30:00,7,99,PD\r\n")
    assert dataset.series("price").tolist() == [1, 2] and noted(dataset, "1 PD row")


def test_a_row_cut_in_the_middle_of_a_number_is_left_out(load):
    dataset = load(prices("2025-01-01", [100.5, 200.5, 300.5])[:-11])
    assert dataset.series("price").tolist() == [100.5, 200.5] and noted(
        dataset, "line 4: cut short"
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("NSW1,2025/02/30 00:10:00,1,2,TRADE", "line 3: '2025/02/30 00:10:00' .* is not a time"),
        ("NSW1,2025/01/01 00:12:00,1,2,TRADE", "line 3: .* not the end of a market interval"),
        ("NSW1,2025/01/01 00:10:00,1,abc,TRADE", "line 3: 'abc' under RRP is not a number"),
        ("NSW1,2025/01/01 00:10:00,1,inf,TRADE", "line 3: 'inf' under RRP is not a number"),
        ("WA,2025/01/01 00:10:00,1,2,TRADE", "line 3: 'WA' under REGION is not a market region"),
    ],
)
def test_a_faulty_row_is_named(load, row, message):
    with pytest.raises(InputError, match=message):
        load(prices("2025-01-01", [1]) + row + "\n")


def test_in_an_intervention_prices_come_from_one_run_and_demand_from_the_other(load):
    report = {
        "DISPATCH,PRICE,1": [dispatch(RRP=90), dispatch(intervention=1, RRP=5)],
        "DISPATCH,CONSTRAINT,5": [{"SETTLEMENTDATE": END, "RHS": "x"}],
        "DISPATCH,REGIONSUM,4": [
            dispatch(intervention=1, TOTALDEMAND=7100),
            dispatch(TOTALDEMAND=7000),
        ],
    }
    dataset = load(mms_report(report))
    assert dataset.frame(["price", "demand"]).loc["2025-01-01 12:25"].tolist() == [90, 7100]
    assert dataset.notes == []


def test_the_latest_revision_stands_in_any_order_of_files_and_columns(write):
    revised = dict(reversed(dispatch(RRP=2, changed="13:00").items()))
    files = [
        write(mms_report({"DISPATCH,PRICE,5": [revised]}), "a.csv"),
        write(mms_report({"DISPATCH,PRICE,4": [dispatch(RRP=1)]}), "b.csv"),
    ]
    assert read(files).series("price").tolist() == read(files[::-1]).series("price").tolist() == [2]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [
                rooftop(10, "MEASUREMENT"),
                rooftop(20, "SATELLITE"),
                rooftop(5, "MEASUREMENT", "QLDN"),
            ],
            10,
        ),
        ([rooftop(30, "DAILY", quality=0.1), rooftop(10, "MEASUREMENT")], 30),
        ([rooftop(20, "SATELLITE"), rooftop("", "MEASUREMENT")], 20),
        ([rooftop(11, "MEASUREMENT"), rooftop(12, "MEASUREMENT", quality=0.4)], 11),
    ],
)
def test_rooftop_estimates_are_chosen_and_never_added(load, rows, expected):
    series = load(mms_report({"ROOFTOP,ACTUAL,2": rows})).series("rooftop-pv")
    assert series.to_dict() == {at("2025-01-01T12:00"): expected}


def test_the_daily_report_holds_two_versions_of_a_table_without_a_name(load):
    rows = [dispatch(RRP=40, TOTALDEMAND=7000)]
    assert load(mms_report({"DREGION,,2": rows, "DREGION,,3": rows})).series("price").tolist() == [
        40
    ]


def test_dispatch_prices_take_the_place_of_the_trading_price_that_they_make_up(load):
    ends = times("2018-05-01T00:05", 6, "5min")
    five = [dispatch(RRP=price) | {"SETTLEMENTDATE": end} for price, end in enumerate(ends)]
    report = {"TRADING,PRICE,2": [five[-1] | {"RRP": 2.5}], "DISPATCH,PRICE,1": five}
    assert load(mms_report(report)).series("price").tolist() == [0, 1, 2, 3, 4, 5]


def test_forecasts_keep_their_issue_times_and_are_never_observations(load):
    issued, run = at("2025-01-01T11:31:13"), at("2025-01-01T11:35")
    common = {"REGIONID": "NSW1", "INTERVENTION": 0, "LASTCHANGED": issued}
    report = {
        "PREDISPATCH,REGION_PRICES,2": [
            common | {"PREDISPATCHSEQNO": 2025010116, "RRP": 80, "DATETIME": END}
        ],
        "P5MIN,REGIONSOLUTION,9": [
            common | {"RUN_DATETIME": run, "INTERVAL_DATETIME": END, "TOTALDEMAND": 7000}
        ],
        "ROOFTOP,FORECAST,1": [
            common | {"VERSION_DATETIME": run, "INTERVAL_DATETIME": END, "POWERMEAN": 900}
        ],
    }
    dataset = load(zipped({"week.zip": zipped({"run.CSV": mms_report(report)})}), "archive.zip")
    spread = dataset.issued("price", "5min")
    assert spread["time"].tolist() == list(times("2025-01-01T12:00", 6, "5min"))
    assert set(spread["issued"]) == {issued} and set(spread["value"]) == {80}
    assert dataset.issued("demand").values.tolist() == [[issued, at("2025-01-01T12:25"), 7000]]
    assert dataset.issued("rooftop-pv")["issued"].tolist() == [run]
    assert dataset.names == [] and "price" not in dataset and dataset.issued("load") is None
    with pytest.raises(InputError, match="forecasts of price, but no observations"):
        dataset.series("price")


def test_plain_forecasts_of_operational_demand_leave_total_demand_alone(write):
    rows = [
        f"NSW1,operational_demand,2024-12-31T17:00+10:00,2025-01-01T{end}+10:00,7200,7300"
        for end in ("00:30", "01:00")
    ]
    forecasts = write(
        "\n".join(["region,series,issued,interval_end,poe50_mw,actual_mw", *rows, ""])
    )
    assert read(forecasts).series("demand").tolist() == [7300, 7300]
    dataset = read([write(prices("2025-01-01", [1] * 6), "month.csv"), forecasts])
    assert dataset.series("demand").tolist() == [7000] * 6
    assert dataset.issued("demand")["value"].tolist() == [7200] * 12


def test_a_report_without_our_tables_or_with_a_broken_row_is_refused(load):
    with pytest.raises(InputError, match="no prices, demand or rooftop PV; it holds DISPATCH UNIT"):
        load(mms_report({"DISPATCH,UNIT,1": [{"DUID": "A", "MW": 1}]}))
    whole = mms_report({"DISPATCH,PRICE,5": [dispatch(RRP=123.45)]})
    with pytest.raises(InputError, match="line 3: the I row names 9 columns, this row has 8"):
        load(whole[: whole.index("3.45")])


def test_real_monthly_files_equal_a_plain_reading_of_them(reference):
    for month in ("201803", "202109", "202110"):
        path = reference / f"aemo/price_and_demand/PRICE_AND_DEMAND_{month}_NSW1.csv"
        plain = pd.read_csv(path, index_col=1, parse_dates=True).sort_index()
        series = read(path).series("price")
        assert series.index[0] == at(f"{month}01")
        np.testing.assert_array_equal(series, plain["RRP"])


def test_real_dispatch_prices_round_to_the_monthly_files(reference):
    mms = reference / "aemo/mms/PUBLIC_ARCHIVE#DISPATCHPRICE#FILE01#202408010000.zip"
    exact = read(mms, ReadOptions(region="NSW1")).series("price").dropna()
    monthly = read(reference / "aemo/price_and_demand/PRICE_AND_DEMAND_202408_NSW1.csv")
    np.testing.assert_allclose(exact, monthly.series("price")[exact.index], atol=0.0051)


def test_real_predispatch_runs_are_issued_before_their_intervals_end(reference):
    runs = read(reference / "aemo/forecasts/predispatch_price_202101_NSW1.csv.gz").issued("price")
    assert runs["issued"].nunique() == 31 * 48
    assert (runs["time"] + pd.Timedelta("30min") > runs["issued"]).all()
