"""The next 24 hours as shapes for inline SVG. A report's charts need 4 MB of script, which is too
much for a phone to load every minute, and this way the page can forbid scripts altogether."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from pipelines.live.settings import STEP

_MOST_ROWS = pd.Timedelta(hours=24) // STEP
_MOST_TICKS = 6


@dataclass(frozen=True)
class StepLine:
    """One series. `points` lie in a square of side 100, whose top is the panel's highest value."""

    label: str
    style: str
    points: str


@dataclass(frozen=True)
class PlanPanel:
    """Series that share a scale.

    Attributes:
        zero: how far down zero lies, in percent.
        ticks: each time's label, and how far along it lies, in percent.
    """

    title: str
    lines: list[StepLine]
    highest: str
    lowest: str
    zero: float
    ticks: list[tuple[str, float]]


def panels_of(plan: Mapping[str, Any], zone: str | tzinfo) -> list[PlanPanel]:
    rows = pd.DataFrame(plan["plan"]).head(_MOST_ROWS)
    ticks = _ticks(pd.DatetimeIndex(pd.to_datetime(rows.pop("time"))).tz_convert(zone))
    rows = rows.astype(float).fillna(0.0)
    prices = {"buy": rows["buy_per_kwh"] * 100, "sell": rows["sell_per_kwh"] * 100}
    if prices["buy"].equals(prices["sell"]):
        del prices["sell"]
    columns = {"battery": "battery_kw", "load": "load_kw", "solar": "pv_kw"}
    powers = {label: rows[column] for label, column in columns.items() if column in rows}
    charge = {"charge": rows["energy_kwh"] / plan["capacity_kwh"] * 100}
    return [
        _panel("Price, c/kWh", prices, ticks),
        _panel("Power, kW; the battery charges above zero", powers, ticks),
        _panel("Battery, %", charge, ticks, least_top=100),
    ]


def _panel(
    title: str,
    series: Mapping[str, pd.Series],
    ticks: list[tuple[str, float]],
    least_top: float = 1,
) -> PlanPanel:
    values = np.array(list(series.values()))
    top, bottom = max(np.ceil(values.max().round(2)), least_top), min(np.floor(values.min()), 0)
    across = np.linspace(0, 100, values.shape[1] + 1).repeat(2)[1:-1]
    lines = []
    for label, row in zip(series, (top - values) / (top - bottom) * 100, strict=True):
        points = (f"{x:.2f},{y:.1f}" for x, y in zip(across, row.repeat(2), strict=True))
        lines.append(StepLine(label.capitalize(), label, " ".join(points)))
    zero = round(top / (top - bottom) * 100, 1)
    return PlanPanel(title, lines, f"{top:,.0f}", f"{bottom:z,.0f}", zero, ticks)


def _ticks(times: pd.DatetimeIndex) -> list[tuple[str, float]]:
    """Round times, clear of both ends."""
    minutes = len(times) * STEP / pd.Timedelta(minutes=1)
    every = next(one for one in (10, 30, 60, 120, 240) if minutes / one <= _MOST_TICKS)
    places = np.flatnonzero((times.hour * 60 + times.minute) % every == 0)
    along = {f"{times[place]:%H:%M}": round(place / len(times) * 100, 2) for place in places}
    return [(label, percent) for label, percent in along.items() if 3 < percent < 95]
