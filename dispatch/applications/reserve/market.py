"""The days on which a battery bids: prices, their day-ahead forecasts, and the frequency."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from feeders.arrays import Flags, Floats
from feeders.errors import InputError
from feeders.messages import show_count, show_names
from feeders.options import parse_timezone
from feeders.series.track import DAY
from forecasting.day_ahead import day_ahead, first_start
from forecasting.history import History
from forecasting.place import Place

HOURS = 24
HIGHEST_PRICE = 1e6
HOUR = pd.Timedelta(hours=1)
_MOST_MISSING = 0.05


@dataclass(frozen=True, eq=False)
class ReserveMarket:
    """Whole days in order, a row each; `market[:50]` is the first fifty.

    Attributes:
        starts: when each day starts.
        price_per_mw: what each hour paid for a MW held in reserve.
        forecast_per_mw: the forecast of it, from the prices of earlier days.
        deviation_hz: each second's frequency above the nominal one.
    """

    starts: pd.DatetimeIndex
    price_per_mw: Floats
    forecast_per_mw: Floats
    deviation_hz: Floats

    def __post_init__(self) -> None:
        if not len(self):
            raise InputError("a reserve market needs at least one day")
        for name in "price_per_mw", "forecast_per_mw":
            prices = getattr(self, name)
            if prices.shape != (len(self), HOURS) or not _are_prices(prices).all():
                raise InputError(f"{name} needs 24 values a day, from 0 to {HIGHEST_PRICE:,.0f}")
        if self.deviation_hz.shape != (len(self), DAY) or not np.isfinite(self.deviation_hz).all():
            raise InputError("deviation_hz needs a number for each second of each day")

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, days: slice) -> ReserveMarket:
        rows = self.price_per_mw, self.forecast_per_mw, self.deviation_hz
        return ReserveMarket(self.starts[days], *(each[days] for each in rows))

    @cached_property
    def hours(self) -> pd.DatetimeIndex:
        return _hours(self.starts)


def reserve_market(
    price_per_mw: pd.Series,
    deviation_hz: pd.Series,
    model: str = "default",
    timezone: str = "market",
    notes: list[str] | None = None,
) -> ReserveMarket:
    """Every day that has both hourly prices and a one-second frequency, with `model`'s forecasts.

    Earlier prices are the forecaster's history. A day starts at midnight, standard time, in
    `timezone`. `notes` gains the gaps.
    """
    starts = usable_days(price_per_mw, deviation_hz, model, timezone, notes)
    return market_on(starts, price_per_mw, deviation_hz, model, timezone)


def usable_days(
    price_per_mw: pd.Series,
    deviation_hz: pd.Series,
    model: str,
    timezone: str,
    notes: list[str] | None = None,
) -> pd.DatetimeIndex:
    """The starts of the days that can be forecast, and have every price and 95% of the seconds."""
    notes, history = [] if notes is None else notes, _history(price_per_mw)
    _check_seconds(deviation_hz)
    first = max(first_start(history, model), deviation_hz.index[0].floor("h"))
    last = min(history.origin, deviation_hz.index[-1].ceil("h")) - HOURS * HOUR
    starts = _midnights(first, last, timezone)
    if len(starts) and (starts[0] - history.start) % HOUR:
        raise InputError(f"midnight in {timezone} is not the start of one of the prices' hours")
    priced = ~np.isnan(_prices(history.target, starts)).any(axis=1)
    missing = np.array([np.isnan(_day(deviation_hz, start)).sum() for start in starts], int)
    measured = missing <= _MOST_MISSING * DAY
    for kept, lack in (priced, "a price"), (measured, f"over {_MOST_MISSING:.0%} of the frequency"):
        if len(left := starts[~kept]):
            listed = show_names(left.strftime("%Y-%m-%d"), 5)
            notes.append(f"{show_count(len(left), 'day')} left out for lack of {lack}: {listed}")
    if not (usable := priced & measured).any():
        raise InputError(
            "no day has all its prices and its frequency: prices can be forecast from "
            f"{first_start(history, model):%Y-%m-%d} and end on {history.origin:%Y-%m-%d}, and the "
            f"frequency runs from {deviation_hz.index[0]:%Y-%m-%d} to "
            f"{deviation_hz.index[-1]:%Y-%m-%d}"
        )
    if idle := missing[usable].sum():
        notes.append(f"frequency: {show_count(idle, 'second')} in gaps, where the battery idles")
    return starts[usable]


def market_on(
    starts: pd.DatetimeIndex,
    price_per_mw: pd.Series,
    deviation_hz: pd.Series,
    model: str,
    timezone: str,
) -> ReserveMarket:
    """The market on some of the `usable_days`.

    An auction's prices are published the day before they apply, so all those up to a day's start
    are known when its bids are due.
    """
    zone = parse_timezone(timezone)
    history = History(price_per_mw, "price", place=Place(getattr(zone, "key", None)))
    return ReserveMarket(
        starts,
        _prices(history.target, starts),
        day_ahead(history, starts, model).clip(0, HIGHEST_PRICE),
        np.array([np.nan_to_num(_day(deviation_hz, start)) for start in starts]),
    )


def _are_prices(values: Floats) -> Flags:
    return (values >= 0) & (values <= HIGHEST_PRICE)


def _history(price_per_mw: pd.Series) -> History:
    history = History(price_per_mw, "price")
    if history.step != HOUR:
        raise InputError("reserve prices must be hourly")
    known = history.target.dropna()
    if len(odd := known[~_are_prices(known.to_numpy())]):
        raise InputError(
            f"the reserve price at {odd.index[0].isoformat()} is {odd.iloc[0]:g}; it must be from "
            f"0 to {HIGHEST_PRICE:,.0f}, and a price of energy will not do"
        )
    return history


def _check_seconds(deviation_hz: pd.Series) -> None:
    index = deviation_hz.index
    aware = isinstance(index, pd.DatetimeIndex) and index.tz is not None and len(index) > 0
    if not aware or (index[-1] - index[0]).total_seconds() != len(index) - 1:
        raise InputError("the frequency needs a time-zone-aware index with a row for each second")
    if abs(deviation_hz.mean()) > 5:
        raise InputError("deviation_hz is the frequency less the nominal one; subtract 50 or 60")


def _midnights(first: pd.Timestamp, last: pd.Timestamp, timezone: str) -> pd.DatetimeIndex:
    """On standard time, so that every day has 24 hours."""
    local = first.tz_convert(parse_timezone(timezone))
    offset = local.utcoffset() - (local.dst() or pd.Timedelta(0))
    start = (first.tz_convert("UTC") + offset).ceil("D") - offset
    days = max((last - start) // (HOURS * HOUR) + 1, 0)
    starts = pd.date_range(start, periods=days, freq="24h", unit="ns")
    return starts.tz_convert(datetime.timezone(offset))


def _hours(starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
    offsets = pd.to_timedelta(np.tile(np.arange(HOURS), len(starts)), "h")
    return (starts.repeat(HOURS) + offsets).rename("time")


def _prices(price_per_mw: pd.Series, starts: pd.DatetimeIndex) -> Floats:
    return np.asarray(price_per_mw.reindex(_hours(starts)), float).reshape(-1, HOURS)


def _day(deviation_hz: pd.Series, start: pd.Timestamp) -> Floats:
    first = round((start - deviation_hz.index[0]).total_seconds())
    held, day = deviation_hz.to_numpy()[max(first, 0) : first + DAY], np.full(DAY, np.nan, "f4")
    day[max(-first, 0) :][: len(held)] = held
    return day
