"""The bill for what the meter recorded. It knows nothing of plans or forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dispatch.model.tariffs import DemandSteps, PriceSeries, Rates, Tariff
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.display.cards import Card, Shown
from feeders.errors import InputError

_METER_AT_ZERO_KW = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Bill(Shown):
    """Dollars owed; a credit is negative.

    Attributes:
        intervals: one row an interval and one column an item. A month's demand charge is spread
            evenly over its intervals.
        months: the same by calendar month, on the tariff's clock.
        peaks_kw: the half hour that set each month's demand charge; under several, the highest.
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
    *,
    controlled_kw: ArrayLike | None = None,
    two_way_kw: ArrayLike | None = None,
    buy_per_mwh: ArrayLike | None = None,
) -> Bill:
    """The itemised bill for metered power, with imports positive.

    Args:
        price_per_mwh: the spot price of each interval, for a wholesale tariff; the selling price,
            for a series of prices.
        timezone: the wall clock of the tariff's windows. If absent it is market time, or a
            published plan's own.
        step: the length of an interval, needed only if there is just one.
        controlled_kw: a controlled load, which is metered apart from `grid_kw`.
        two_way_kw: the lesser of import and export, where an interval had both. `grid_kw` is
            their difference, but a bill charges the one and credits the other in full.
        buy_per_mwh: the buying price, for a series of prices.
    """
    terms, step = tariff.terms, step or grid_kw.index[1] - grid_kw.index[0]
    local = terms.on_wall_clock(grid_kw.index.tz_convert(timezone or MARKET_TZ))
    rates, hours = terms.rates(local, step, as_billed=True), step / pd.Timedelta(hours=1)
    if rates.follows_spot and price_per_mwh is None:
        raise InputError("a wholesale tariff cannot be settled without spot prices")
    net_kw, spot = grid_kw.to_numpy(float), np.asarray(price_per_mwh if rates.follows_spot else 0.0)
    if isinstance(tariff, PriceSeries):
        rates = with_buying_prices(rates, buy_per_mwh, spot)
    both_kw, apart_kw = (
        np.asarray(0.0 if kw is None else kw) for kw in (two_way_kw, controlled_kw)
    )
    if (gaps := np.isnan(net_kw + spot + both_kw + apart_kw + rates.import_rate)).any():
        raise InputError(f"no power or no price to settle at {local[gaps.argmax()].isoformat()}")
    bought_kwh, sold_kwh = ((np.maximum(kw, 0) + both_kw) * hours for kw in (net_kw, -net_kw))
    demand_kw = np.where(net_kw > _METER_AT_ZERO_KW, net_kw + both_kw, 0.0)
    peaks_kw = [one.peaks_kw(demand_kw).reindex(one.month).to_numpy() for one in rates.demand]
    demand_charges = map(DemandSteps.spread, rates.demand, np.nan_to_num(peaks_kw))
    taxed = {
        "spot_imports": bought_kwh * spot * rates.spot_factor,
        "import_charges": _import_charges(rates, bought_kwh),
        "demand_charge": sum(demand_charges, np.zeros(len(local))) / (1 + rates.gst),
        "daily_charge": rates.daily_charge * hours / 24,
    }
    if controlled_kw is not None:
        energy_kwh = apart_kw * hours
        if own_terms := terms.of_controlled_load:
            own = own_terms.rates(local, step, as_billed=True)
            charges = _import_charges(own, energy_kwh) + own.daily_charge * hours / 24
        else:
            charges = _import_charges(rates, bought_kwh + energy_kwh) - taxed["import_charges"]
        taxed["controlled_load"] = charges + energy_kwh * spot * rates.spot_factor
    past_allowances = sum(one.surcharge(sold_kwh) for one in rates.blocks if one.is_export)
    untaxed = {
        "spot_exports": -sold_kwh * spot * rates.spot_factor,
        "export_charges": past_allowances - sold_kwh * rates.export_rate,
    }
    gst = sum(taxed.values()) * rates.gst
    intervals = pd.DataFrame({**taxed, "gst": gst, **untaxed}, grid_kw.index)
    month = np.asarray(local.year * 12 + local.month)
    highest_kw = pd.Series(np.fmax.reduce([np.full(len(local), np.nan), *peaks_kw]))
    return Bill(
        intervals,
        _by_name(intervals.groupby(month).sum()),
        _by_name(highest_kw.groupby(month).max().dropna()),
    )


def with_buying_prices(
    rates: Rates, buy_per_mwh: ArrayLike | None, sell_per_mwh: ArrayLike
) -> Rates:
    """The rates of a series of prices: what buying costs above selling, before GST."""
    if buy_per_mwh is None:
        raise InputError("a tariff of kind series needs buying prices as well as selling prices")
    margin = (np.divide(buy_per_mwh, 1 + rates.gst) - sell_per_mwh) * rates.spot_factor
    return replace(rates, import_rate=np.resize(margin, len(rates.import_rate)))


def _import_charges(rates: Rates, energy_kwh: Floats) -> Floats:
    """Before GST."""
    past_blocks = sum(one.surcharge(energy_kwh) for one in rates.blocks if not one.is_export)
    return energy_kwh * rates.import_rate + past_blocks / (1 + rates.gst)


def _by_name(by_month: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    names = [f"{int(month - 1) // 12}-{int(month - 1) % 12 + 1:02}" for month in by_month.index]
    return by_month.set_axis(pd.Index(names, name="month"))
