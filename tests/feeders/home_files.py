"""One made-up day of one home, in each maker's layout."""

import json

import numpy as np
import pandas as pd

from tests.feeders.samples import channel, nem12, table, times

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
