"""Both stages together, and how their results move with the reserve and the forecast error."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Community, Reserve, Tomorrow
from coordination.community.tracking import CONTROLS, Tracking, track
from coordination.homes import Homes
from coordination.predictions import Forecasts, Prediction, Predictor


def deviations(trackings: Iterable[Tracking]) -> pd.DataFrame:
    """Both measures of deviation, and the squared flow that resulted, by control."""
    return pd.DataFrame(
        {
            "control": one.control,
            "deviation_percent": one.deviation_percent,
            "deviation_kwh": one.deviation_kwh,
            "squared_flow_kw2h": one.squared_flow_kw2h,
        }
        for one in trackings
    )


def reserve_sweep(
    community: Community,
    times: pd.DatetimeIndex,
    prediction: Prediction,
    homes: Homes,
    coverages: Iterable[float],
) -> pd.DataFrame:
    """What holding back storage costs the plan, and what it saves in coordinated real time."""
    rows = []
    for coverage in coverages:
        reserve = Reserve(coverage=coverage, hours=community.reserve.hours)
        plan = plan_day_ahead(Tomorrow.of(replace(community, reserve=reserve), times, prediction))
        result = deviations([track(Commitment.of(plan), homes)]).drop(columns="control")
        planned = {
            "coverage": coverage,
            "held_back_share": plan.tomorrow.held_back_share,
            "planned_flow_kw2h": plan.squared_flow_kw2h,
            "planned_bills": plan.bills.sum(),
        }
        rows.append(planned | result.iloc[0].to_dict())
    return pd.DataFrame(rows)


def error_sweep(
    community: Community, times: pd.DatetimeIndex, homes: Homes, nrmses: Iterable[float]
) -> pd.DataFrame:
    """The deviations of each control on generated forecasts, which see the future."""
    planning, tables = homes.coarser(times[1] - times[0]), []
    for nrmse in nrmses:
        predictor = Predictor(planning, Forecasts(model="smooth-error", nrmse=nrmse))
        plan = plan_day_ahead(Tomorrow.of(community, times, predictor.predict(times[0])))
        commitment = Commitment.of(plan)
        tables.append(deviations(track(commitment, homes, control) for control in CONTROLS))
        tables[-1].insert(0, "nrmse", nrmse)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
