"""A tariff over some intervals, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from dispatch.model.physics import Quantity
from dispatch.model.tariffs.calendar import Cycles, TariffCalendar
from dispatch.model.tariffs.charges import DemandCharge, Period
from feeders.arrays import Floats

_MONTH_DAYS = 30
_HALF_HOUR_S = 1800
_CLOCK_CHANGE_DAYS = 0.05


@dataclass(frozen=True, eq=False)
class Rates:
    """Prices in dollars per kWh, one for each interval.

    Buying costs `(spot x spot_factor + import_rate) x (1 + gst)`, and selling pays
    `spot x spot_factor + export_rate`, with the spot price in $/MWh.

    Attributes:
        blocks: the stepped rates. `import_rate` and `export_rate` are those of their first blocks.
        demand: the demand charges.
        daily_charge: dollars a day in each interval, before GST.
    """

    import_rate: Floats
    export_rate: Floats
    spot_factor: float = 0.0
    gst: float = 0.0
    blocks: tuple[BlockSteps, ...] = ()
    demand: tuple[DemandSteps, ...] = ()
    daily_charge: Floats = field(default_factory=lambda: np.zeros(1))

    def buy(self, spot: Quantity, steps: Quantity = slice(None)) -> Quantity:
        return (spot * self.spot_factor + self.import_rate[steps]) * (1 + self.gst)

    def sell(self, spot: Quantity, steps: Quantity = slice(None)) -> Quantity:
        return spot * self.spot_factor + self.export_rate[steps]

    @property
    def follows_spot(self) -> bool:
        return self.spot_factor != 0


@dataclass(frozen=True, eq=False)
class BlockSteps:
    """How a stepped rate sees some steps.

    Attributes:
        is_export: it counts exports, and not imports.
        share: how much of each step lies in its windows.
        scale: the share of the blocks that each step's cycle has; below 1 if it is billed in part.
        edges_kwh: where each block ends, counted from the start of a whole cycle.
        rises_per_kwh: what passing each edge adds to the cost of a kWh, with any GST. A lower
            feed-in rate is a rise too.
    """

    is_export: bool
    share: Floats
    cycles: Cycles
    scale: Floats
    edges_kwh: Floats
    rises_per_kwh: Floats

    @classmethod
    def of(
        cls,
        period: Period,
        share: Floats,
        calendar: TariffCalendar,
        cost_factor: float,
        as_billed: bool,
    ) -> BlockSteps:
        """`cost_factor` turns a price into a cost: one plus GST, or -1 for exports."""
        cycles, scale = calendar.cycles(period, period.blocks_per, as_billed), np.ones(len(share))
        if as_billed and period.blocks_per != "day":
            billed = _totals(cycles.first, calendar.in_season(period) * calendar.step_s / 86_400)
            whole = cycles.stop - cycles.first
            scale = np.where(abs(billed - whole) < _CLOCK_CHANGE_DAYS, 1.0, billed / whole)
        edges_kwh = np.cumsum([block.kwh for block in period.blocks])
        rises = np.diff(period.prices_per_kwh) * cost_factor
        return cls(cost_factor < 0, share, cycles, scale, edges_kwh[rises != 0], rises[rises != 0])

    def surcharge(self, energy_kwh: Floats) -> Floats:
        """What each step's energy costs beyond the first block's price."""
        counted_kwh = energy_kwh * self.share
        so_far_kwh = pd.Series(counted_kwh).groupby(self.cycles.first).cumsum().to_numpy()
        beyond_kwh = so_far_kwh - np.outer(self.edges_kwh, self.scale)
        return np.asarray(self.rises_per_kwh @ beyond_kwh.clip(0, counted_kwh))


@dataclass(frozen=True, eq=False)
class DemandSteps:
    """How a demand charge sees some steps.

    Attributes:
        half_hour: a label shared by the steps of one half hour; negative outside the window.
        month: a label shared by the steps that have one peak, which is mostly a month's.
        days: for how many days that peak is billed. A price by the month has 30 to every month.
        price_per_kw_day: with GST.
    """

    half_hour: Floats
    month: Floats
    days: Floats
    price_per_kw_day: float

    @classmethod
    def of(
        cls, charge: DemandCharge, calendar: TariffCalendar, gst: float, as_billed: bool
    ) -> DemandSteps:
        """Each peak is priced for its whole cycle or, `as_billed`, for these intervals only."""
        cycles, in_season = (
            calendar.cycles(charge, charge.measured_over),
            calendar.in_season(charge),
        )
        label = np.where(in_season, cycles.first, cycles.stop - 0.5)
        weight = np.ones(len(calendar))
        if charge.price_per_kw_month:
            months = calendar.cycles(charge, "month")
            weight = _MONTH_DAYS / (months.stop - months.first)
        days = np.minimum(cycles.stop - cycles.first, charge.season_days) * weight
        if as_billed:
            days = _totals(label, weight * calendar.step_s / 86_400)
        half_hour = calendar.local.as_unit("s").asi8 // _HALF_HOUR_S
        price = charge.price_per_kw_day or (charge.price_per_kw_month or 0.0) / _MONTH_DAYS
        inside = calendar.cover(charge) >= 0.5
        return cls(np.where(inside, half_hour, -1.0), label, days, price * (1 + gst))

    def __getitem__(self, steps: slice | Quantity) -> DemandSteps:
        return replace(
            self, half_hour=self.half_hour[steps], month=self.month[steps], days=self.days[steps]
        )

    def peaks_kw(self, grid_kw: Floats) -> pd.Series:
        """The highest half hour of import within the window, for each label of `month`."""
        inside = self.half_hour >= 0
        imports = pd.Series(np.maximum(grid_kw[inside], 0.0))
        means = imports.groupby([self.month[inside], self.half_hour[inside]]).mean()
        return means.groupby(level=0).max()

    def spread(self, peak_kw: Floats) -> Floats:
        """The charge on each step's peak, shared evenly among the steps that have that peak."""
        steps = _totals(self.month, np.ones(len(peak_kw)))
        return np.asarray(peak_kw * self.days * self.price_per_kw_day / steps)


def _totals(labels: Quantity, values: Floats) -> Floats:
    """For each entry, the sum of the values that share its label."""
    _, group = np.unique(labels, return_inverse=True)
    return np.asarray(np.bincount(group, values)[group], float)
