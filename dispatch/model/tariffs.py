"""Tariffs: flat, time-of-use, and wholesale pass-through. Windows are in local time."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from dispatch.model.parameters import NonNegative, Parameters, Positive, Share
from dispatch.model.physics import Quantity
from feeders.arrays import Flags, Floats

_DAY_MINUTES = 1440
_WEEKDAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}


def _minutes(clock: str) -> int:
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", clock)
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > _DAY_MINUTES:
        raise ValueError(f"{clock!r} is not a time of day; write it as 07:00 or 21:30")
    return minutes


def _checked(clock: str) -> str:
    _minutes(clock)
    return clock


Clock = Annotated[str, AfterValidator(_checked)]


def instants(dates: pd.DatetimeIndex, clock: str, zone: str | tzinfo | None) -> Floats:
    """A time of day on each date, in seconds since 1970.

    A time that the clock skips is the end of the skip; one that it repeats is the first of the two.
    """
    wall = dates.as_unit("ns") + pd.Timedelta(minutes=_minutes(clock))
    return np.asarray(wall.tz_localize(zone, np.ones(len(wall), bool), "shift_forward").asi8 / 1e9)


class Window(Parameters):
    """Hours of the local day, from `start` up to `end`; they may run over midnight."""

    start: Clock = "00:00"
    end: Clock = "24:00"
    days: Literal["all", "weekdays", "weekends"] = "all"
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if _minutes(self.start) == _minutes(self.end):
            raise ValueError("start equals end; the whole day is 00:00 to 24:00")
        return self

    def cover(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Floats:
        """The share of each interval that lies in the window; `local` is on the wall clock."""
        opens, span, length = _minutes(self.start), self._span_minutes, step.total_seconds() / 60
        since = np.asarray(local.hour * 60 + local.minute + local.second / 60 - opens)

        def open_minutes(until: Floats) -> Floats:
            days, rest = np.divmod(until, _DAY_MINUTES)
            return np.asarray(days * span + np.minimum(rest, span))

        inside = open_minutes(since + length) - open_minutes(since)
        return np.asarray(self._applies(local) * inside / length)

    def holds(self, clock: str) -> bool:
        """Whether a time of day lies within the hours."""
        return (_minutes(clock) - _minutes(self.start)) % _DAY_MINUTES < self._span_minutes

    def openings(
        self, dates: pd.DatetimeIndex, zone: str | tzinfo | None, in_full: bool = False
    ) -> Floats:
        """When it opens on each date and next closes: a row of `instants`, or of NaN.

        With `in_full` it closes later by any time that the clock skips within it.
        """
        overnight = _minutes(self.end) < _minutes(self.start)
        opens = instants(dates, self.start, zone)
        closes = instants(dates + pd.Timedelta(days=int(overnight)), self.end, zone)
        if in_full:
            closes = np.maximum(closes, opens + 60 * self._span_minutes)
        return np.where(self._applies(dates)[:, None], np.column_stack([opens, closes]), np.nan)

    @property
    def _span_minutes(self) -> int:
        return (_minutes(self.end) - _minutes(self.start)) % _DAY_MINUTES or _DAY_MINUTES

    def _applies(self, local: pd.DatetimeIndex) -> Flags:
        return np.isin(local.day_of_week, _WEEKDAYS[self.days]) & np.isin(local.month, self.months)


class Period(Window):
    """A window with its own price. Where periods overlap, the later in the list holds."""

    price_per_kwh: float


class DemandCharge(Window):
    """A charge on each month's highest half hour of import in the window, for every day billed."""

    price_per_kw_day: Positive


@dataclass(frozen=True, eq=False)
class Rates:
    """A tariff over some intervals, in dollars per kWh.

    Buying costs `(spot x spot_factor + import_rate) x (1 + gst)`, and selling pays
    `spot x spot_factor + export_rate`, with the spot price in $/MWh.
    """

    import_rate: Floats
    export_rate: Floats
    spot_factor: float = 0.0
    gst: float = 0.0

    def buy(self, spot: Quantity, steps: Quantity = slice(None)) -> Quantity:
        return (spot * self.spot_factor + self.import_rate[steps]) * (1 + self.gst)

    def sell(self, spot: Quantity, steps: Quantity = slice(None)) -> Quantity:
        return spot * self.spot_factor + self.export_rate[steps]

    @property
    def follows_spot(self) -> bool:
        return self.spot_factor != 0


class _Tariff(Parameters):
    daily_charge: NonNegative = 0.0
    demand_charge: DemandCharge | None = None


class Flat(_Tariff):
    """One price to buy and one to sell, as printed on the bill, with any tax included."""

    kind: Literal["flat"] = "flat"
    buy_per_kwh: float
    sell_per_kwh: float = 0.0

    def rates(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Rates:
        return Rates(np.full(len(local), self.buy_per_kwh), np.full(len(local), self.sell_per_kwh))


class TimeOfUse(_Tariff):
    """Prices by period, with any tax included; `buy_per_kwh` and `sell_per_kwh` hold otherwise."""

    kind: Literal["time-of-use"] = "time-of-use"
    buy_per_kwh: float
    buy_periods: tuple[Period, ...] = ()
    sell_per_kwh: float = 0.0
    sell_periods: tuple[Period, ...] = ()

    def rates(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Rates:
        return Rates(
            _by_period(self.buy_per_kwh, self.buy_periods, local, step),
            _by_period(self.sell_per_kwh, self.sell_periods, local, step),
        )


class Wholesale(_Tariff):
    """The spot price passed through. All charges are before GST, which exports do not attract.

    Attributes:
        network_per_kwh: the network's charge on imports, outside `network_periods`.
        other_per_kwh: market, environmental and retail charges on imports.
        export_per_kwh: added to the price of exports outside `export_periods`; a charge is
            negative and a reward positive.
    """

    kind: Literal["wholesale"] = "wholesale"
    loss_factor: Positive = 1.0
    network_per_kwh: float = 0.0
    network_periods: tuple[Period, ...] = ()
    other_per_kwh: float = 0.0
    export_per_kwh: float = 0.0
    export_periods: tuple[Period, ...] = ()
    gst: Share = 0.1

    def rates(self, local: pd.DatetimeIndex, step: pd.Timedelta) -> Rates:
        network = _by_period(self.network_per_kwh, self.network_periods, local, step)
        export = _by_period(self.export_per_kwh, self.export_periods, local, step)
        return Rates(network + self.other_per_kwh, export, self.loss_factor / 1000, self.gst)


Tariff = Annotated[Flat | TimeOfUse | Wholesale, Field(discriminator="kind")]
SPOT = Wholesale(gst=0.0)
"""The bare spot price, both ways."""


def _by_period(
    otherwise: float, periods: tuple[Period, ...], local: pd.DatetimeIndex, step: pd.Timedelta
) -> Floats:
    # An interval that straddles an edge pays the mean over its parts.
    edges = [_minutes(clock) * 60 for period in periods for clock in (period.start, period.end)]
    part = pd.Timedelta(seconds=int(np.gcd.reduce([int(step.total_seconds()), *edges])))
    prices = np.full((step // part, len(local)), otherwise)
    for number, row in enumerate(prices):
        for period in periods:
            row[period.cover(local + number * part, part) > 0.5] = period.price_per_kwh
    return np.asarray(prices.mean(axis=0))


@dataclass(frozen=True, eq=False)
class DemandSteps:
    """How a demand charge sees some steps.

    Attributes:
        half_hour: a label shared by the steps of one half hour; negative outside the window.
        month: a label shared by the steps of one billing month.
        days: how many days of that month are billed.
        price_per_kw_day: with GST.
    """

    half_hour: Floats
    month: Floats
    days: Floats
    price_per_kw_day: float

    @classmethod
    def of(
        cls, charge: DemandCharge, local: pd.DatetimeIndex, step: pd.Timedelta, gst: float = 0.0
    ) -> DemandSteps:
        """The intervals of `local`, each priced as part of a whole month."""
        half_hour = local.as_unit("s").asi8 // 1800
        return cls(
            np.where(charge.cover(local, step) >= 0.5, half_hour, -1.0),
            np.asarray(local.year * 12 + local.month, float),
            np.asarray(local.days_in_month, float),
            charge.price_per_kw_day * (1 + gst),
        )

    def __getitem__(self, steps: slice | Quantity) -> DemandSteps:
        return DemandSteps(
            self.half_hour[steps], self.month[steps], self.days[steps], self.price_per_kw_day
        )

    def peaks_kw(self, grid_kw: Floats) -> pd.Series:
        """Each month's highest half hour of import within the window."""
        inside = self.half_hour >= 0
        imports = pd.Series(np.maximum(grid_kw[inside], 0.0))
        means = imports.groupby([self.month[inside], self.half_hour[inside]]).mean()
        return means.groupby(level=0).max()
