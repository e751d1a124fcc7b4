"""One made-up day of one home, in each maker's layout. Every layout must give the same energy."""

import json

import numpy as np
import pandas as pd
import pytest

from feeders import InputError, ReadOptions, read
from feeders.formats.headings import split_unit
from feeders.options import state_of_nmi
from tests.feeders.samples import at, channel, kwh, nem12, noted, prices, table, times, wall

STEP = pd.Timedelta("30min")
DAY = times("2025-02-03", 48)  # its date could be read either way round
HOUR = np.arange(48) / 2
LOAD = np.round(0.3 + np.arange(48) % 13 / 100, 3)
PV = np.round(np.clip(1.5 - np.abs(HOUR - 12) / 4, 0, None), 3)
BOUGHT, SOLD = np.round((LOAD - PV).clip(0), 3), np.round((PV - LOAD).clip(0), 3)
HOT_WATER = np.where(HOUR < 2, 1.5, 0.0)
METER = {"import": BOUGHT, "export": SOLD}
CONTROLLED = {"import": BOUGHT + HOT_WATER, "export": SOLD, "controlled-load": HOT_WATER}


def rows(header, line, *channels):
    """A row for each channel and interval, where a channel is its labels and then its values."""
    body = [
        line.format(*labels, t=time, end=time + STEP, last=time + STEP - pd.Timedelta("1s"), v=v)
        for *labels, values in channels
        for time, v in zip(DAY, values, strict=True)
        if not np.isnan(v)
    ]
    return "\n".join([header, *body, ""])


def agl(*channels):
    return rows(
        "AccountNumber,NMI,DeviceNumber,RegisterCode,RateTypeDescription,StartDate,EndDate,"
        "ProfileReadValue,RegisterReadValue,QualityFlag",
        "7001,41020000001,0007,{},{},{t:%d/%m/%Y %I:%M:%S %p},{last:%d/%m/%Y %I:%M:%S %p},{v},0,A",
        *channels,
    )


def origin(*channels):
    line = "{},{v},{t:%Y-%m-%dT%H:%M:%S}+10:00,{last:%Y-%m-%dT%H:%M:%S}+10:00"
    return rows("Usage Type,Amount Used,From (date/time),To (date/time)", line, *channels)


def amber(*channels):
    header = "Start Time,End Time,NEM Time,Channel Type,Channel Identifier,Price,Usage"
    line = "{end:%F %H:%M}:01,{end:%F %T},{end:%F %T},{},{},{},{v}"  # local times, an hour out
    return rows(header, line, *channels)


def amber_json(*channels):
    return json.dumps(
        [
            {"type": "Usage", "duration": 30, "endTime": (time + STEP).isoformat()}
            | {"channelType": kind, "channelIdentifier": name, "kwh": v, "perKwh": cents}
            for kind, name, cents, values in channels
            for time, v in zip(DAY, values, strict=True)
        ]
    )


def day_rows(*channels):
    slots = ",".join(f"{t:%H:%M} - {t + STEP:%H:%M}" for t in DAY)
    body = [f"6001,{m},{kind},03/02/2025,{','.join(map(str, v))}" for m, kind, v in channels]
    return "\n".join([f"NMI,METER SERIAL NUMBER,CON/GEN,DATE,{slots}", *body, ""])


def columns(header, *values, form="%Y-%m-%d %H:%M"):
    return table(header, DAY.strftime(form), *values)


def home_assistant(*channels):
    header = ",".join(DAY.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:00.000Z"))
    body = [f"{label},{','.join(map(str, values))}" for label, values in channels]
    return "\n".join([f"entity_id,type,unit,{header}", *body, ""])


def solaredge(**meters):
    def values(energy_kwh):
        stamps = DAY.strftime("%Y-%m-%d %H:%M:%S")
        return [
            {"date": t, "value": 1000 * v or None} for t, v in zip(stamps, energy_kwh, strict=True)
        ]

    held = [{"type": name, "values": values(each)} for name, each in meters.items()]
    return json.dumps({"energyDetails": {"unit": "Wh", "meters": held}})


AMBER = (
    ("general", "E4", 30, BOUGHT),
    ("feedIn", "B4", -6, -SOLD),
    ("controlledLoad", "E1", 12, HOT_WATER),
)
IS_DAY = (HOUR >= 7) & (HOUR < 22)
UTC = (DAY - pd.Timedelta("10h")).strftime("%Y-%m-%d %H:%M")
FILES = {
    "AGL": (agl(("7#E1", "Generalusage", BOUGHT), ("7#B1", "Solar", SOLD)), METER),
    "AGL, numbered": (
        agl(
            ("7#001", "Generalusage", BOUGHT),
            ("7#002", "Controlledload", HOT_WATER),
            ("7#003", "Solarexport", SOLD),
            ("7#Q1", "Generalusage", LOAD),
        ),
        CONTROLLED,
    ),
    "AGL, by time of use": (
        agl(
            ("7#E1", "Peak", np.where(IS_DAY, BOUGHT, np.nan)),
            ("7#E1", "Offpeak", np.where(IS_DAY, np.nan, BOUGHT)),
        ),
        {"import": BOUGHT},
    ),
    "Origin, no solar": (origin(("Consumption", LOAD)), {"load": LOAD}),
    "Origin, twice over": (origin(*[("Consumption", BOUGHT), ("Feed In", SOLD)] * 2), METER),
    "Origin, two registers": (
        origin(("Consumption", HOT_WATER), ("Consumption", BOUGHT), ("Feed In", SOLD)),
        CONTROLLED,
    ),
    "OVO": (
        rows(
            "AccountNumber,NMI,Register,ReadConsumption,SolarFlag,ReadUnit,ReadDate,ReadTime",
            '3001,6300000001,"{}",{v},{},kWh,{t:%Y-%m-%d},{t:%H:%M:%S}',
            *[("001", "false", BOUGHT), ("002", "true", SOLD), ("003", "false", HOT_WATER)],
        ),
        CONTROLLED,
    ),
    "Amber": (amber(*AMBER), CONTROLLED),
    "Amber's JSON": (amber_json(*AMBER), CONTROLLED),
    "numbered intervals": (
        table(
            "NMI,Meter,Register,Date,Interval Number,Value,Unit of Measure",
            ["6001"] * 48,
            [70] * 48,
            ["E1"] * 48,
            ["03/02/2025"] * 48,
            range(1, 49),
            1000 * BOUGHT,
            ["WH"] * 48,
        ),
        {"import": BOUGHT},
    ),
    "an account number": (
        columns("time,Account No,Device ID,kWh", [7001] * 48, [9] * 48, LOAD),
        {"load": LOAD},
    ),
    "an unknown column of kinds": (
        rows("When,What,Quantity", "{t:%F %T},{},{v}", ("Usage", BOUGHT), ("Feed-in", SOLD)),
        METER,
    ),
    "day and night registers": (
        rows(
            "From,Register,Volume,Unit",
            "{t:%F %T},{},{v},kWh",
            ("Offtake Day", np.where(IS_DAY, BOUGHT, np.nan)),
            ("Offtake Night", np.where(IS_DAY, np.nan, BOUGHT)),
            ("Injection Day", SOLD),
        ),
        METER,
    ),
    "columns by time of use": (
        columns(
            "time,Peak (kWh),Off-peak (kWh),Feed In (kWh)", BOUGHT * IS_DAY, BOUGHT * ~IS_DAY, SOLD
        ),
        METER,
    ),
    "columns of directions": (columns("time,NMI,E,B,Q", [6001] * 48, BOUGHT, SOLD, LOAD), METER),
    "columns of channels": (columns("time,E1,E2,B1", BOUGHT, HOT_WATER, SOLD), CONTROLLED),
    "a column of controlled load": (
        columns("time,Consumption,Controlled Load,Feed In", BOUGHT, HOT_WATER, SOLD),
        CONTROLLED,
    ),
    "controlled load not yet in import": (
        columns("time,import_kwh,controlled_load_kwh,export_kwh", BOUGHT, HOT_WATER, SOLD),
        CONTROLLED,
    ),
    "controlled load already in import": (
        columns("time,import_kwh,export_kwh,controlled_load_kwh", *CONTROLLED.values()),
        CONTROLLED,
    ),
    "a row a day": (
        day_rows(
            (1, "Consumption", BOUGHT),
            (1, "Controlled Load Consumption", HOT_WATER),
            (1, "Generation", SOLD),
        ),
        CONTROLLED,
    ),
    "two meters": (
        day_rows((1, "Consumption", BOUGHT), (2, "Consumption", LOAD)),
        {"import": BOUGHT + LOAD},
    ),
    "NEM12 in MWh": (
        nem12(
            channel("E1", {20250203: list(BOUGHT / 1000)}, unit="MWh"),
            channel("E2", {20250203: list(HOT_WATER)}),
            channel("B1", {20250203: list(SOLD)}),
        ),
        CONTROLLED,
    ),
    "Tesla app": (
        columns(
            "Date time,Home (kW),Vehicle (kW),Solar (kW),Powerwall (kW),Grid (kW)",
            LOAD,
            LOAD,
            2 * PV,
            0 * PV,
            2 * (LOAD - PV),
        ),
        METER | {"load": LOAD, "pv": PV},
    ),
    "Tesla API": (
        columns(
            "timestamp,solar_power,battery_power,grid_power", 2000 * PV, 2000 * BOUGHT, -2000 * SOLD
        ),
        {"load": LOAD, "pv": PV, "battery": -BOUGHT, "export": SOLD},
    ),
    "Sungrow": (
        columns(
            "Time,PV(W),Purchased Energy(W),Feed-in(W),Load(W)",
            [2000 * v or "--" for v in PV],
            2000 * BOUGHT,
            2000 * SOLD,
            2000 * LOAD,
        ),
        METER | {"load": LOAD, "pv": PV},
    ),
    "Sungrow, two inverters": (
        columns("Time,SG5_001/Total DC Power(kW),SG5_002/Total DC Power(kW)", PV, PV),
        {"pv": PV},
    ),
    "SMA": (
        "sep=,\nVersion CSV3|Tool WebUI\n\n,SN: 1,SN: 1\n,1,1\n"
        + ",Metering.TotWhOut,GridMs.TotW (Avg)\n,Counter,Analog\n"
        + columns("DD.MM.YYYY hh:mm:ss,[Wh],[W]", [9e6] * 48, 2000 * PV, form="%d.%m.%Y %T"),
        {"pv": PV},
    ),
    "SMA, its counter alone": (
        ",Metering.TotWhOut\n,Analog\n"
        + columns("DD.MM.YYYY hh:mm:ss,[Wh]", 9e6 + 1000 * (PV.cumsum() - PV), form="%d.%m.%Y %T"),
        {"pv": PV},
    ),
    "Shelly": (
        table(
            "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Active energy Wh (B)",
            UTC,
            500 * BOUGHT,
            1000 * SOLD,
            500 * BOUGHT,
        ),
        METER,
    ),
    "Home Assistant": (
        home_assistant(
            ("sensor.in_1,grid_consumption,kWh", BOUGHT),
            ("sensor.in_2,grid_consumption,kWh", LOAD),
            ("sensor.bill,grid_consumption_cost,AUD", LOAD),
            ("sensor.out,grid_return,kWh", SOLD),
            ("sensor.pv,solar_production,kWh", PV),
            ("sensor.charge,battery_in,kWh", LOAD),
            ("sensor.discharge,battery_out,kWh", 0 * LOAD),
            ("sensor.oven_consumption,device_consumption,kWh", PV),
            (",calculated_consumed_grid,kWh", BOUGHT),
        ),
        {"import": BOUGHT + LOAD, "export": SOLD, "pv": PV, "battery": LOAD, "load": LOAD},
    ),
    "SolarEdge": (
        solaredge(Production=PV, Consumption=LOAD, SelfConsumption=LOAD),
        {"pv": PV, "load": LOAD},
    ),
}


@pytest.mark.parametrize("layout", FILES)
def test_a_layout_gives_the_homes_energy_without_options(load, layout):
    text, expected = FILES[layout]
    dataset = load(text)
    for name, energy_kwh in expected.items():
        assert kwh(dataset, name) == pytest.approx(energy_kwh.sum()), name
        assert dataset.series(name).index[0] == DAY[0]
        assert dataset.series(name)[:40].to_numpy() == pytest.approx(2 * energy_kwh[:40])
    assert ("controlled-load" in dataset) == ("controlled-load" in expected)
    assert "load" not in dataset or "load" in expected


@pytest.mark.parametrize("text", [amber(*AMBER), amber_json(*AMBER)], ids=["CSV", "JSON"])
def test_ambers_prices_are_per_channel_and_its_clock_is_the_markets(load, text):
    dataset = load(text, timezone="Australia/Sydney")
    first = dataset.frame(["buy-price", "sell-price", "controlled-load-price"]).loc[DAY[0]]
    assert first.tolist() == [300, 60, 120] and "price" not in dataset


def amber_prices(*kinds):
    return json.dumps(
        [
            {"duration": 5, "endTime": f"2025-02-02T14:{5 * n:02}:00Z", "channelType": "general"}
            | {"spotPerKwh": n, "perKwh": 20 + n}
            | kind
            for n, kind in enumerate(kinds, start=1)
        ]
    )


def test_ambers_estimates_and_forecasts_are_never_observations(load):
    ahead = {"type": "ForecastInterval", "advancedPrice": {"predicted": 40}}
    dataset = load(amber_prices({"type": "ActualInterval"}, {"type": "CurrentInterval"}, ahead))
    assert dataset.series("price").to_dict() == {DAY[0]: 10} and noted(dataset, "GST")
    runs = dataset.issued("buy-price")
    assert runs["value"].tolist() == [220, 400] and set(runs["issued"]) == {at("2025-02-03T00:05")}
    assert "price" in load(amber_prices({"type": "CurrentInterval", "estimate": False}))
    with pytest.raises(InputError, match="item 2: not an interval of Amber's"):
        load(amber_prices({}, {"duration": "long"}))


def test_ambers_spot_price_gives_way_to_aemos(write):
    files = write(amber_prices({}, {}), "amber.json"), write(prices("2025-02-03", [7, 8]))
    assert read(files[0].parent).series("price").tolist() == [7, 8]
    assert read(files).series("spotPerKwh").tolist() == [10, 20]


def test_entsoes_periods_are_on_its_own_clock_through_a_change(load):
    starts = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris")
    periods = [f"{t:%d/%m/%Y %T (%Z)} - {t + 2 * STEP:%d/%m/%Y %T (%Z)}" for t in starts]
    header = "MTU (CET/CEST),Sequence,Day-ahead Price (EUR/MWh)"
    text = table(header, periods * 2, ["Sequence 1"] * 6 + ["Sequence 2"] * 6, range(12))
    dataset = load(text)
    assert dataset.series("price").tolist() == list(range(6))
    assert dataset.series("price").index[0] == starts[0]
    assert noted(dataset, "EUR")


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


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("Active energy Wh (A)", ("Active energy (A)", "Wh")),
        ("kWh.first", ("first", "kWh")),
        ("Load [MW] - BZN|FR", ("Load - BZN|FR", "MW")),
        ("PV (W) east", ("PV east", "W")),
        ("ConsumptionKWh", ("Consumption", "kWh")),
        ("Price (c/kWh) with GST", ("Price with GST", "c/kWh")),
        *(
            (each, (each, ""))
            for each in ("Sun (W/m2)", "kWh per day", "Yield kWh/kWp", "perKwh", "Size kWp")
        ),
    ],
)
def test_a_unit_is_found_inside_a_heading(heading, expected):
    assert split_unit(heading) == expected


def test_an_assumed_unit_or_clock_is_noted_also_under_an_option(load):
    text = columns("time,north,south", LOAD, PV)
    dataset = load(text, columns={"load": "north"})
    assert noted(dataset, "north has no unit", "kW") and noted(dataset, "market time", "--timezone")
    assert not load(text, columns={"load": "north"}, unit="kW", timezone="market").notes


def test_a_heading_that_names_utc_stands_over_the_option(load):
    dataset = load(FILES["Shelly"][0], timezone="Australia/Sydney")
    assert dataset.series("import").index[0] == DAY[0] and noted(dataset, "--timezone is not used")


def test_the_advice_for_uneven_energy_works(load):
    text = table("time,kWh", [*wall("2025-01-01", 9), "2025-01-01 04:11"], [1, 2] * 5)
    assert load(text, interval="1h").series("load").tolist() == [3] * 5


def test_a_guess_at_controlled_load_can_be_undone_or_made(load):
    text = FILES["columns of channels"][0]
    assert noted(load(text), "E2", "--column 'import=E1+E2'")
    assert "controlled-load" not in load(text, columns={"import": "E1+E2"})
    dataset = load(columns("time,E1,E2", BOUGHT, LOAD), columns={"controlled_load": "E2"})
    assert kwh(dataset, "controlled-load") == pytest.approx(LOAD.sum())
    assert kwh(dataset, "import") == pytest.approx((BOUGHT + LOAD).sum())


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


def test_json_that_is_not_data_is_refused_only_if_named(write):
    plan, meter = (
        write('{"data": {}}', "plan.json"),
        write(FILES["Amber's JSON"][0].encode("utf-16"), "usage.json"),
    )
    assert read(plan.parent).names == read(meter).names
    for text, cause in (
        ('{"data": {}}', "Open-Meteo's"),
        ('[{"a":\n1,', "line 2: broken JSON"),
        ('{"a":' * 99_999, "too deep"),
    ):
        with pytest.raises(InputError, match=cause):
            read(write(text, "other.json"))


def test_torn_lines_are_left_out_only_when_asked(write):
    lines = table("time,import_kw,export_kw", wall("2025-01-01", 7), range(7), [10] * 7).split("\n")
    lines[3], lines[5] = lines[3][:13] + lines[3], lines[5][:18] + "\0" * 40
    path = write("\n".join(lines)[:-2])
    with pytest.raises(InputError):
        read(path)
    dataset = read(path, ReadOptions(skip_torn_lines=True))
    assert dataset.series("import").dropna().tolist() == [0, 1, 3, 5]
    assert noted(dataset, "line 4: a torn line", "2 later ones")


def test_an_nmi_shows_its_state():
    nmis = "41020000001", "6305000000", "2001000000", "QB00000001", "8001000000", "13"
    assert list(map(state_of_nmi, nmis)) == ["NSW1", "VIC1", "SA1", "QLD1", None, None]
