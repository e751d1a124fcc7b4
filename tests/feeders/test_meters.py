import numpy as np
import pandas as pd
import pytest

from feeders import InputError, ReadOptions, read
from feeders.options import state_of_nmi
from tests.feeders.home_files import BOUGHT, LOAD, PV, SOLD, columns
from tests.feeders.samples import at, channel, kwh, nem12, noted, table, times, wall

SYDNEY = "Australia/Sydney"
ENDS = ",".join(f"{minute // 60 % 24}:{minute % 60:02}" for minute in range(30, 1441, 30))


def day(*lead, values):
    return (
        ",".join(map(str, [*lead, *(values if isinstance(values, list) else [values] * 48)])) + "\n"
    )


def history(*rows, entity="sensor.grid_import"):
    lines = [f"{entity},{state},2025-01-01T{time}:00.000Z\n" for time, state in rows]
    return "entity_id,state,last_changed\n" + "".join(lines)


@pytest.mark.parametrize("start", ["2025-10-05", "2025-04-06"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("labels", ["start", "end", "end on the old clock"])
def test_a_sydney_clock_change_loses_and_doubles_no_step(load, start, order, labels):
    index = times(start, 10)
    step = pd.Timedelta("30min")
    local = (index + step * int(labels == "end")).tz_convert(SYDNEY).tz_localize(None)
    stamps = local + step * int(labels == "end on the old clock")
    text = table("time,kW", stamps[::order], range(10)[::order])
    dataset = load(text, timezone=SYDNEY, label=labels.split()[0])
    assert dataset.series("load").to_dict() == dict(zip(index, range(10), strict=True))
    assert dataset.notes == []


def test_a_repeated_night_hour_without_a_zone_names_the_option(load):
    stamps = times("2025-04-05", 96).tz_convert(SYDNEY).tz_localize(None)
    assert noted(load(table("time,kW", stamps, range(96))), "line 54", "--timezone")


def test_values_in_an_hour_that_never_came_are_reported(load):
    dataset = load(table("time,kW", wall("2025-10-05", 8), [1] * 8), timezone=SYDNEY)
    assert len(dataset.series("load")) == 6 and noted(dataset, "2 values left out", "--timezone")


def test_ausgrids_days_keep_their_energy_through_both_clock_changes(load):
    header = f"Solar homes\nCustomer,Generator Capacity,Postcode,Consumption Category,date,{ENDS}\n"
    days = {"3-Apr-11": [1] * 4 + [2, 2] + [1] * 42, "2-Oct-11": [1] * 4 + [0, 0] + [1] * 42}
    rows = [
        day(7, 1.5, 2000, kind, date, values=values)
        for date, values in days.items()
        for kind in ("GC", "CL", "GG")
    ]
    dataset = load(header + "".join(rows))
    load_kw = dataset.series("load").dropna()
    assert load_kw.tolist() == [4] * (50 + 46) and load_kw.index[0] == at("2011-04-02T23:00")
    assert set(dataset.series("pv").dropna()) == set(dataset.series("GC").dropna()) == {2}
    assert dataset.sites == ["7"]


@pytest.mark.parametrize(
    "slots",
    [
        ENDS,
        ",".join(wall("2025-01-01", 48)).replace("2025-01-01 ", ""),
        ",".join(f"{t:%H:%M} - {t + pd.Timedelta('30min'):%H:%M}" for t in times("2025-01-01", 48)),
        ",".join(times("2025-01-01", 48).strftime("%I:%M %p")),
        ",".join(f"Interval {n}" for n in range(1, 49)),
    ],
    ids=["ends", "starts", "ranges", "am and pm", "numbers"],
)
def test_a_distributors_days_are_import_and_export(load, slots):
    rows = day("N1", "Consumption", "13/01/2025", values=list(range(48))) + day(
        "N1", "Generation", "13/01/2025", values=0.5
    )
    dataset = load(f"NMI,CON/GEN,DATE,{slots}\n{rows}")
    assert dataset.series("import")[at("2025-01-13T14:30")] == 58
    assert dataset.series("export").tolist() == [1] * 48 and noted(dataset, "kWh", "--unit")


def test_a_portals_columns_are_known_by_name_and_unit(load):
    header = (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh),Solar radiation,Load forecast"
    )
    dataset = load(
        table(header, wall("2025-01-01", 2, "15min"), *[[n, n] for n in (500, 250, 125, 0, 7, 8)])
    )
    assert dataset.names == ["pv", "load", "export", "import", "Solar radiation", "Load forecast"]
    assert dataset.frame(dataset.names).iloc[0].tolist() == [2, 1, 0.5, 0, 7, 8]
    assert dataset.series("energy produced (wh)").name == "pv"


def test_two_columns_that_claim_one_series_wait_to_be_chosen_or_added(load):
    text = table("time,PV 1 (W),PV 2 (W)", wall("2025-01-01", 2), [100, 200], [300, 400])
    with pytest.raises(InputError, match="--column pv=NAME"):
        load(text).series("pv")
    assert load(text, columns={"pv": "PV 1 (W) + pv 2"}).series("pv").tolist() == pytest.approx(
        [0.4, 0.6]
    )
    with pytest.raises(InputError, match="there is no column 'PV 3'"):
        load(text, columns={"pv": "PV 3"})


def test_one_unit_is_for_the_meter_and_not_for_the_columns_beside_it(load):
    text = table("time,usage,price,temperature", wall("2025-01-01", 2), [1, 1], [30, 30], [21, 21])
    assert load(text, unit="kWh").frame(["load", "price", "temperature"]).iloc[0].tolist() == [
        2,
        30,
        21,
    ]
    assert load(text, unit={"price": "c/kWh"}).series("price").iloc[0] == 300
    with pytest.raises(InputError, match="--unit cost: no such column"):
        load(text, unit={"cost": "c/kWh"})


def test_energy_at_two_resolutions_is_one_power(load):
    stamps = wall("2025-01-01", 48) + wall("2025-01-02", 288, "5min")
    dataset = load(table("time,kWh", stamps, [0.6] * 48 + [0.1] * 288))
    np.testing.assert_allclose(dataset.series("load"), [1.2] * 96)


def test_rows_of_several_sites_are_kept_apart_or_refused(load):
    text = table("time,house,kW", np.repeat(wall("2025-01-01", 6), 2), "ab" * 6, [1, 2] * 6)
    assert load(text, site_column="house", site="b").series("load").tolist() == [2] * 6
    with pytest.raises(InputError, match=r"line 3: .* set --site-column 'house'"):
        load(text)


def test_a_retailers_rows_of_channels_are_read_past_their_account_numbers(load):
    stamps, registers = np.repeat(wall("2025-01-01", 3), 2), ["55#E1", "55#B1"] * 3
    header = "AccountNumber,RegisterCode,StartDate,ProfileReadValue"
    dataset = load(table(header, [7001] * 6, registers, stamps, [1, 0.25] * 3), unit="kWh")
    assert dataset.frame(["import", "export"]).values.tolist() == [[2, 0.5]] * 3


def test_a_column_for_each_site(load):
    text = table("time,north,south", wall("2025-01-01", 2), [1, 1], [2, 2])
    dataset = load(text, series="pv", unit="kWh")
    assert dataset.sites == ["north", "south"]
    assert (
        dataset.for_site("south").series("pv").tolist()
        == dataset.series("south").tolist()
        == [4, 4]
    )


def test_rows_without_times_take_them_from_the_options(load):
    with pytest.raises(InputError, match="--first-time and --interval"):
        load("1\n2\n3\n")
    series = load("1\n2\n3\n", first_time="2025-01-01", interval="30min").series("load")
    assert series.to_dict() == dict(zip(times("2025-01-01", 3), [1, 2, 3], strict=True))


def test_a_counter_read_at_uneven_times_keeps_its_energy(load):
    rows = [
        ("00:00", 100),
        ("00:40", 102),
        ("01:20", "unavailable"),
        ("02:00", 106),
        ("03:00", 106.5),
    ]
    dataset = load(history(*rows), interval="1h")
    assert dataset.series("import").to_dict() == dict(
        zip(times("2025-01-01T10:00", 3, "h"), [3, 3, 0.5], strict=True)
    )
    assert noted(dataset, "running total") and noted(dataset, "kWh", "--unit")


@pytest.mark.parametrize(
    ("totals", "gains"),
    [
        ([8, 9, 10, 1, 2], [1, 1, 1, 1]),
        ([500, 501, 0, 0, 504], [1, 1, 1, 1]),
        ([500, 501, 499, 500, 502], [1, 0, 0, 1]),
        ([9000, 9001, 700, 701, 702], [1, np.nan, 1, 1]),
    ],
    ids=["reset", "dropout", "faulty readings", "another meter"],
)
def test_a_counter_that_falls_gives_no_negative_or_huge_power(load, totals, gains):
    dataset = load(table("time,kWh", wall("2025-01-01", 5, "h"), totals), cumulative=True)
    np.testing.assert_allclose(dataset.series("import"), gains)


def test_energy_that_only_rises_is_not_silently_taken_for_power(load):
    text = table("time,import_kwh", wall("2025-01-01", 20, "h"), range(9000, 9020))
    for spelling in text, text.replace("_kwh", ""):
        dataset = load(spelling)
        assert dataset.series("import").tolist() == [1] * 19
        assert noted(dataset, "running total", "--not-cumulative")
    assert load(text, cumulative=False).series("import").iloc[0] == 9000
    assert load(text.replace("import", "total_import")).series("import").tolist() == [1] * 19


def test_power_logged_on_change_is_averaged_over_time(load):
    rows = [("00:00", 1000), ("00:15", 3000), ("02:00", "unavailable"), ("02:10", 0), ("04:00", 5)]
    dataset = load(history(*rows, entity="sensor.solar_power"), unit="W", interval="1h")
    np.testing.assert_allclose(dataset.series("pv"), [2.5, 3, np.nan, 0])


def test_energy_at_uneven_times_is_refused(load):
    stamps = [*wall("2025-01-01", 9), "2025-01-01 04:11"]
    with pytest.raises(InputError, match=r"line 11: the times are not on a regular step"):
        load(table("time,kWh", stamps, [1, 2] * 5))


def test_real_ausgrid_homes_keep_their_energy_on_market_time(reference):
    path = reference / "homes/ausgrid/pv_kwh.csv.gz"
    dataset = read(path, ReadOptions(timezone=SYDNEY))
    pv_kw = dataset.for_site("13").series("pv")
    assert len(dataset.sites) == 53 and pv_kw.notna().all()
    assert pv_kw.sum() / 2 == pytest.approx(pd.read_csv(path, usecols=["13"])["13"].sum())
    noon = [
        np.average(part.index.hour, weights=part) for part in (pv_kw["2012-01"], pv_kw["2012-07"])
    ]
    assert abs(noon[0] - noon[1]) < 0.5


def test_real_portal_exports_keep_their_energy(reference):
    path = reference / "homes/portals/enphase_hourly.csv"
    load_kw = read(path, ReadOptions(timezone="Europe/Amsterdam")).series("load")
    assert load_kw.notna().all()
    assert load_kw.sum() == pytest.approx(pd.read_csv(path)["Energy Consumed (Wh)"].sum() / 1000)
    path = reference / "homes/portals/home_assistant_history.csv"
    export_kw, totals = read(path).series("export"), pd.read_csv(path)["state"]
    assert export_kw.min() == 0
    assert export_kw.sum() == pytest.approx(totals.iloc[-1] - totals.iloc[0], rel=0.003)


def test_the_advice_for_uneven_energy_works(load):
    text = table("time,kWh", [*wall("2025-01-01", 9), "2025-01-01 04:11"], [1, 2] * 5)
    assert load(text, interval="1h").series("load").tolist() == [3] * 5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_true_load_is_recovered_whichever_sign_the_battery_has(write, sign):
    battery = 0.8 * SOLD - 0.9 * BOUGHT
    net = LOAD - PV + battery
    meter = nem12(
        channel("E1", {20250203: list(net.clip(0))}),
        channel("B1", {20250203: list((-net).clip(0))}),
    )
    inverter = columns("time,Solar (kW),Battery (kW)", 2 * PV, 2 * sign * battery)
    dataset = read([write(meter, "meter.csv"), write(inverter)])
    assert dataset.series("load").to_numpy() == pytest.approx(2 * LOAD)
    assert noted(dataset, "has a battery", "recovered")


def test_without_pv_a_battery_is_still_taken_out_of_the_meter(load):
    dataset = load(columns("time,Grid (kW),Battery (kW)", 2 * (LOAD - PV + SOLD), 2 * SOLD))
    assert (kwh(dataset, "load"), kwh(dataset, "pv")) == pytest.approx((BOUGHT.sum(), SOLD.sum()))


def test_pv_is_zero_in_the_nights_that_it_skips_but_a_fault_by_day_stays_a_gap(load):
    power = pd.Series(np.tile(PV, 3), times("2025-02-03", 144))
    power["2025-02-04 11:00":"2025-02-04 12:30"] = np.nan
    kept = power[power > 0]
    pv = load(table("time,pv_kw", kept.index, kept)).series("pv")
    pd.testing.assert_series_equal(pv, power[kept.index[0] : kept.index[-1]], check_names=False)


def test_an_nmi_shows_its_state():
    nmis = "41020000001", "6305000000", "2001000000", "QB00000001", "8001000000", "13"
    assert list(map(state_of_nmi, nmis)) == ["NSW1", "VIC1", "SA1", "QLD1", None, None]
