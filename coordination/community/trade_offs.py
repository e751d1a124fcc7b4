"""How both stages' results move with the reserve, the forecast error and the smoothing weight."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from coordination.community.day_ahead import plan_day_ahead
from coordination.community.model import Tomorrow
from coordination.community.operation import Operation, SettledDay
from coordination.community.real_time import CONTROLS
from coordination.predictions import Forecasts, Predictor


def actual_figures(days: Sequence[SettledDay]) -> dict[str, float]:
    """What happened on the mean day. `peak_kw` is the largest flow in either direction."""
    table = pd.DataFrame(
        {
            "deviation_percent": day.tracking.deviation_percent,
            "deviation_kwh": day.tracking.deviation_kwh,
            "squared_flow_kw2h": day.tracking.squared_flow_kw2h,
            "peak_kw": day.tracking.total_kw.abs().max(),
            "export_peak_kw": max(-day.tracking.total_kw.min(), 0.0),
            "bills": day.bills.sum(),
            "battery_gain_kwh": day.gained_kwh.sum(),
        }
        for day in days
    )
    return dict(table.mean())


def reserve_sweep(operation: Operation, coverages: Iterable[float]) -> pd.DataFrame:
    """What holding back storage costs the plan, and what it saves in coordinated real time."""
    rows, community = [], operation.community
    for coverage in coverages:
        reserve = community.reserve.model_copy(update={"coverage": coverage})
        holding = replace(operation, community=replace(community, reserve=reserve))
        days = holding.run("coordinated", "coordinated")
        planned = pd.DataFrame(
            {
                "held_back_share": day.plan.tomorrow.held_back_share,
                "planned_flow_kw2h": day.plan.squared_flow_kw2h,
                "planned_bills": day.plan.bills.sum(),
            }
            for day in days
        )
        rows.append({"coverage": coverage, **planned.mean(), **actual_figures(days)})
    return pd.DataFrame(rows)


def error_sweep(operation: Operation, nrmses: Iterable[float]) -> pd.DataFrame:
    """The deviations of each control on generated forecasts, which see the future."""
    rows, dates = [], list(operation.predictions)
    planning = operation.homes.coarser(operation.step)
    for nrmse in nrmses:
        predictor = Predictor(planning, Forecasts(model="smooth-error", nrmse=nrmse))
        spoiled = replace(operation, predictions={date: predictor.predict(date) for date in dates})
        rows += [
            {"nrmse": nrmse, "control": name, **actual_figures(spoiled.run("coordinated", name))}
            for name in CONTROLS
        ]
    return pd.DataFrame(rows)


def optimality_gaps(tomorrow: Tomorrow) -> pd.DataFrame:
    """ADMM against the central optimum, with every home willing.

    One row is at the community's own smoothing weight. The other is at the weight which makes the
    uncoordinated flow cost as much as the bills, since a large weight hides any gap in the bills.
    The gap is a share of the cost with credits counted as charges, which cannot cancel to zero.
    """
    community, alone = tomorrow.community, plan_day_ahead(tomorrow, "uncoordinated")
    balanced = max(abs(alone.bills).sum(), 1e-6) / max(alone.squared_flow_kw2h, 1e-6)
    rows = []
    for weight in (community.smoothing_weight, balanced):
        willing = replace(community, willingness=1.0, participants=None, smoothing_weight=weight)
        day = replace(tomorrow, community=willing)
        agreed, central = plan_day_ahead(day), plan_day_ahead(day, "central")
        size = abs(central.bills).sum() + weight * central.squared_flow_kw2h
        rows.append(
            {
                "smoothing_weight": weight,
                "rounds": len(agreed.residuals),
                "gap": (agreed.cost - central.cost) / max(size, 1e-9),
                "bills": agreed.bills.sum(),
                "central_bills": central.bills.sum(),
            }
        )
    return pd.DataFrame(rows)
