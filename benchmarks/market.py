"""A day of the peer-to-peer market in one-minute steps, on 12 buses with measured load and PV."""

import time
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._grids import one_minute
from coordination.peer_market.members import Member
from coordination.peer_market.operator import Security
from coordination.peer_market.session import MarketResult, run_market
from dispatch.model.devices import Battery
from dispatch.model.tariffs import Flat
from dispatch.simulation.settlement import settle
from feeders.clock import parse_time
from pipelines.scenario.grids import GridSource
from pipelines.terminal import show_table

# Table 1 of the paper.
PV_KW = [9.9, 5.1, 5.1, 3, 13.8, 13.8, 2.1, 3, 4.8, 8.7, 8.1, 9.9]
BATTERY_KWH = [3, 2, 2, 1, 4, 4, 1, 1, 2, 3, 3, 3]
TARIFF = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)


def trade(minutes: int = 1440, penalties: bool = True, compare: bool = False) -> MarketResult:
    loads, roofs = one_minute()
    roofs = roofs[:, :12] / roofs[:, :12].max(axis=0)
    members = [
        Member(
            name=f"bus {bus}",
            bus=str(bus),
            battery=Battery(power_kw=size, capacity_kwh=size, initial_soc=0.3),
        )
        for bus, size in enumerate(BATTERY_KWH, start=1)
    ]
    times = pd.date_range(parse_time("2013-06-01"), periods=minutes, freq="1min")
    load_kw, pv_kw = (
        pd.DataFrame(table[:minutes], times, [member.name for member in members])
        for table in (loads[:, :12], roofs * PV_KW)
    )
    return run_market(
        GridSource(name="village").load(),
        members,
        load_kw,
        pv_kw,
        TARIFF,
        security=Security(penalties=penalties),
        compare=compare,
    )


def _one_meter(result: MarketResult) -> float:
    """The bill for the sum of the same readings, which no trading among members can beat."""
    return settle(TARIFF, result.drawn_kw.sum(axis=1)).total


def run() -> dict[str, Any]:
    trade(minutes=10)
    rows = []
    for penalties in False, True:
        started = time.perf_counter()
        trade(penalties=penalties)
        seconds, result = time.perf_counter() - started, trade(penalties=penalties, compare=True)
        minutes = result.intervals
        rows.append(
            {
                "penalties": penalties,
                "seconds": seconds,
                "bills": result.accounts["total"].sum(),
                "retailer_alone": result.accounts["alone"].sum(),
                "one_meter": _one_meter(result),
                "gap": result.gap,
                "worst_minute_dollars": np.abs(minutes["cost"] - minutes["central_cost"]).max(),
                "clearings": minutes["rounds"].sum(),
                "not_converged": (~minutes["converged"]).sum(),
                "highest_voltage_pu": minutes["voltage_pu_after"].max(),
                "minutes_past_a_limit": (~minutes["secure_after"]).sum(),
                "curtailed_kwh": result.accounts["curtailed_kwh"].sum(),
            }
        )
    formats = {"gap": ".1e", "worst_minute_dollars": ".0e", "highest_voltage_pu": ".4f"}
    show_table(pd.DataFrame(rows), "1,440 minutes on 12 buses", formats)
    return {**rows[1], "without_penalties": rows[0]}
