"""Two-stage coordination: ADMM against the central optimum, speed by size, and deviations.

The day-ahead figures are on the Ausgrid homes, and real time on the one-minute profiles.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._homes import ausgrid
from benchmarks._support import best_seconds, reference
from coordination.community.commitment import Commitment
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Community, Tomorrow
from coordination.community.real_time import real_time_step
from coordination.community.tracking import CONTROLS, track
from coordination.community.trade_offs import deviations, error_sweep, reserve_sweep
from coordination.homes import DAY, Homes
from coordination.predictions import Forecasts, Prediction, Predictor
from feeders.clock import parse_time
from pipelines.terminal import show_table

DATES = ("2012-07-16", "2012-10-15", "2013-01-14", "2013-04-15")
MINUTE_DAYS = {"2013JUN": "2013-06-15", "2014JAN": "2014-01-15"}  # the files have no dates
PAPER_PV_KW = 6.0


def run() -> dict[str, Any]:
    homes = ausgrid()
    plans = pd.DataFrame(
        _against_central(homes, date, billing) for date in DATES for billing in ("S1", "S2", "S3")
    )
    formats = {"gap": "z.3%", "above_bound": "z.3%", "rise_at_alpha_0": ".0e"}
    show_table(plans, "100 homes, planned on what happened; squared flows in kW2 h", formats)
    seconds = {
        count: [_planning_seconds(_tomorrow(homes, date, count)) for date in DATES]
        for count in (100, 1000)
    }
    show_table(pd.DataFrame({"day": DATES, **{f"seconds_{n}": s for n, s in seconds.items()}}))
    return {
        "gap": plans["gap"].abs().max(),
        "seconds_100": max(seconds[100]),
        "growth": sum(seconds[1000]) / sum(seconds[100]),
        "step_ms_10000": _step_ms(homes, 10_000),
        "largest_rise_at_alpha_0": plans["rise_at_alpha_0"].max(),
        **_real_time(),
    }


def _tomorrow(homes: Homes, date: str, count: int, **settings: Any) -> Tomorrow:
    """There are 53 homes, so each comes again with the same weekday of other weeks."""
    times = homes.day_from(parse_time(date))
    weeks = [times - 7 * week * DAY for week in range(min(count // len(homes.names) + 1, 20))]
    parts = [homes.measured(week) for week in weeks if week[0] in homes.complete_days]
    load_kw, pv_kw = (
        np.resize(np.vstack(kind), (count, len(times))) for kind in zip(*parts, strict=True)
    )
    community = Community([str(number) for number in range(count)], **settings)
    return Tomorrow.of(community, times, Prediction(load_kw, pv_kw, 0 * load_kw))


def _against_central(homes: Homes, date: str, billing: str) -> dict[str, Any]:
    tomorrow = _tomorrow(homes, date, 100, billing=billing)
    alone, agreed, central = (
        plan_day_ahead(tomorrow, name) for name in ("uncoordinated", "coordinated", "central")
    )
    unwilling = plan_day_ahead(_tomorrow(homes, date, 100, billing=billing, willingness=0.0))
    return {
        "day": date,
        "billing": billing,
        "rounds": len(agreed.path_kw2h) - 1,
        "gap": agreed.cost / central.cost - 1,
        "above_bound": agreed.cost / (central.bound or np.nan) - 1,
        "uncoordinated": alone.squared_flow_kw2h,
        "alpha_0": unwilling.squared_flow_kw2h,
        "alpha_1": agreed.squared_flow_kw2h,
        "rise_at_alpha_0": (unwilling.bills - alone.bills).max(),
    }


def _planning_seconds(tomorrow: Tomorrow) -> float:
    return best_seconds(partial(plan_day_ahead, tomorrow), 1)


def _step_ms(homes: Homes, count: int) -> float:
    """The whole public call, tables in and out, with one home in a hundred silent."""
    tomorrow = _tomorrow(homes, DATES[2], count)
    commitment, noon = Commitment.of(plan_day_ahead(tomorrow, "uncoordinated")), 24
    readings = {
        "load_kw": np.roll(tomorrow.load_kw[:, noon], 1),
        "pv_kw": 0.8 * tomorrow.pv_kw[:, noon],
        "energy_kwh": commitment.schedules.energy_kwh[:, noon - 1],
    }
    table = pd.DataFrame(readings, commitment.homes).sample(frac=0.99, random_state=0)
    return 1000 * best_seconds(partial(real_time_step, commitment, tomorrow.times[noon], table), 20)


def _minute_homes(name: str, date: str) -> Homes:
    load, pv = (
        pd.read_csv(reference("homes", "one_minute", f"{kind}_1min_{name}.csv"), index_col=0)
        .dropna(axis=1)
        .to_numpy()
        for kind in ("Loads", "PVpu")
    )
    index, homes = pd.date_range(parse_time(date), periods=1440, freq="min"), np.arange(100)
    load_kw, pv_kw = load[:, homes % load.shape[1]], PAPER_PV_KW * pv[:, homes % pv.shape[1]]
    return Homes(pd.DataFrame(load_kw, index), pd.DataFrame(pv_kw, index)).coarser("5min")


def _real_time() -> dict[str, Any]:
    forecasts, tables, reserves, errors = Forecasts(model="smooth-error", nrmse=0.3), {}, [], []
    for name, date in MINUTE_DAYS.items():
        homes = _minute_homes(name, date)
        planning, community = homes.coarser("30min"), Community(homes.names, billing="S1")
        times = planning.day_from(parse_time(date))
        prediction = Predictor(planning, forecasts).predict(times[0])
        commitment = Commitment.of(plan_day_ahead(Tomorrow.of(community, times, prediction)))
        tables[name] = deviations(track(commitment, homes, control) for control in CONTROLS)
        reserves.append(reserve_sweep(community, times, prediction, homes, (0, 0.5, 0.8, 0.95)))
        errors.append(error_sweep(community, times, homes, (0, 0.15, 0.3, 0.45)))
    days = pd.concat(tables, names=["day"]).reset_index("day")
    show_table(days, f"Real time: 100 homes, S1, {forecasts.label}")
    show_table(pd.concat(reserves).groupby("coverage").mean().reset_index(), "Storage held back")
    by_error = pd.concat(errors).pivot_table("deviation_kwh", "nrmse", "control", sort=False)
    show_table(by_error.reset_index(), "Deviation in kWh a day, by forecast error")
    return dict(days.groupby("control")[["deviation_percent", "deviation_kwh"]].mean().to_dict())
