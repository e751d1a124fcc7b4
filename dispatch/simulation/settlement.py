"""The bill for what the meter recorded. It knows nothing of plans or forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dispatch.model.tariffs import DemandSteps, Tariff
from feeders.clock import MARKET_TZ
from feeders.display.cards import Card, Shown
from feeders.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Bill(Shown):
    """Dollars owed; a credit is negative.

    Attributes:
        intervals: one row an interval and one column an item. A month's demand charge is spread
            evenly over its intervals.
        months: the same by calendar month, on the tariff's clock.
        peaks_kw: the half hour that set each month's demand charge.
    """

    intervals: pd.DataFrame
    months: pd.DataFrame
    peaks_kw: pd.Series

    @property
    def items(self) -> pd.Series:
        return self.months.sum()

    @property
    def total(self) -> float:
        return float(self.items.sum())

    def _card(self) -> Card:
        return Card("Bill", {"total ($)": self.total, "months": len(self.months)})

    def _table(self) -> pd.DataFrame:
        return self.months


def settle(
    tariff: Tariff,
    grid_kw: pd.Series,
    price_per_mwh: ArrayLike | None = None,
    timezone: str | tzinfo | None = None,
    step: pd.Timedelta | None = None,
) -> Bill:
    """The itemised bill for metered power, with imports positive.

    Args:
        price_per_mwh: the spot price of each interval, for a wholesale tariff.
        timezone: the wall clock of the tariff's windows; market time if absent.
        step: the length of an interval, needed only if there is just one.
    """
    step = step or grid_kw.index[1] - grid_kw.index[0]
    local, hours = grid_kw.index.tz_convert(timezone or MARKET_TZ), step / pd.Timedelta(hours=1)
    rates, power_kw = tariff.rates(local, step), grid_kw.to_numpy(float)
    if rates.follows_spot and price_per_mwh is None:
        raise InputError("a wholesale tariff cannot be settled without spot prices")
    spot = np.asarray(price_per_mwh if rates.follows_spot else 0.0) * rates.spot_factor
    if (gaps := np.isnan(power_kw + spot)).any():
        raise InputError(f"no power or no price to settle at {local[gaps.argmax()].isoformat()}")
    bought_kwh, sold_kwh = np.maximum(power_kw, 0) * hours, np.maximum(-power_kw, 0) * hours
    month = np.asarray(local.year * 12 + local.month, float)
    days = hours / 24
    peaks_kw, demand_charge = pd.Series(dtype=float), np.zeros(len(local))
    if charge := tariff.demand_charge:
        peaks_kw = DemandSteps.of(charge, local, step).peaks_kw(power_kw)
        billed_kw = peaks_kw.reindex(month, fill_value=0.0).to_numpy()
        demand_charge = billed_kw * charge.price_per_kw_day * days
    taxed = {
        "spot_imports": bought_kwh * spot,
        "import_charges": bought_kwh * rates.import_rate,
        "demand_charge": demand_charge,
        "daily_charge": np.full(len(local), tariff.daily_charge * days),
    }
    untaxed = {"spot_exports": -sold_kwh * spot, "export_charges": -sold_kwh * rates.export_rate}
    gst = sum(taxed.values()) * rates.gst
    intervals = pd.DataFrame({**taxed, "gst": gst, **untaxed}, grid_kw.index)
    return Bill(intervals, _by_name(intervals.groupby(month).sum()), _by_name(peaks_kw))


def _by_name(by_month: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    names = [f"{int(month - 1) // 12}-{int(month - 1) % 12 + 1:02}" for month in by_month.index]
    return by_month.set_axis(pd.Index(names, name="month"))
