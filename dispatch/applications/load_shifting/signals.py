"""The signal that asks homes to use less, at -1 and -2, or more, at 1 and 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dispatch.model.tariffs import Tariff
from feeders.arrays import Floats, Ints
from feeders.clock import MARKET_TZ, Duration, Time, parse_duration, parse_time
from feeders.errors import InputError
from feeders.formats.load_shifting import LEVELS
from feeders.series.track import epoch
from forecasting.day_ahead import LONGEST_DAY, by_local_day, first_start, firsts_of_days
from forecasting.history import History
from forecasting.inputs.calendar import calendar
from forecasting.place import Place

STEP = pd.Timedelta(minutes=30)


@dataclass(frozen=True, eq=False)
class ShiftSignal:
    """A level for each interval of a regular index. Outside it, and in its gaps, the level is 0.

    Attributes:
        notice: each local day's levels are sent this long before it begins. Without it they are
            all known from the start, as a printed table is.
    """

    level: pd.Series
    notice: Duration | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        level = History(self.level.rename("the signal")).target.fillna(0.0)
        if (strange := level.abs() > max(LEVELS)).any():
            raise InputError(
                f"the signal is {level[strange].iloc[0]:g} at {strange.idxmax().isoformat()}; "
                "its levels run from -2, use much less, to 2, use much more"
            )
        object.__setattr__(self, "level", level)

    @classmethod
    def from_pattern(cls, pattern: Floats, start: Time, end: Time, place: Place) -> ShiftSignal:
        """From levels by month, type of day (working, Saturday, other) and local hour."""
        times = _whole_days(start, end, STEP, place.timezone)
        days = calendar(place, times[0], STEP, len(times))
        return cls(pd.Series(pattern[times.month - 1, days.day_type, times.hour], times))

    @classmethod
    def from_tariff(
        cls, tariff: Tariff, start: Time, end: Time, timezone: str | None = None
    ) -> ShiftSignal:
        """From the published prices of a tariff that does not follow the spot price."""
        times = _whole_days(start, end, STEP, timezone)
        if tariff.rates(times[:1], STEP).follows_spot:
            raise InputError("the signal of a wholesale tariff needs forecasts of the spot price")
        return cls(_levels(tariff, pd.Series(0.0, times)))

    @classmethod
    def from_forecasts(
        cls,
        tariff: Tariff,
        prices: History,
        start: Time,
        end: Time,
        model: str = "default",
        notice: Duration = "12h",
    ) -> ShiftSignal:
        """From each day's prices to buy, on the spot prices forecast `notice` before it begins."""
        times = _whole_days(start, end, prices.step, prices.place.timezone)
        spot = by_local_day(prices, times, model, notice)
        return cls(_levels(tariff, pd.Series(spot, times)), notice, prices.place.timezone)

    def with_hindsight(self, tariff: Tariff, prices: History) -> ShiftSignal:
        """The signal that perfect forecasts would have given, sent at the same times."""
        actual = prices.target.reindex(self.level.index).ffill().bfill()
        return ShiftSignal(_levels(tariff, actual), self.notice, self.timezone)

    def on(self, index: pd.DatetimeIndex) -> tuple[Floats, Ints]:
        """For each interval, its level, and how many intervals' levels are known as it starts."""
        times, step = self.level.index, index[1] - index[0]
        rows = np.asarray((index + step / 2 - times[0]) // (times[1] - times[0]))
        within = rows.clip(0, len(times) - 1)
        levels = np.where(rows == within, self.level.to_numpy()[within], 0.0)
        if self.notice is None:
            return levels, np.full(len(index), len(index))
        firsts = firsts_of_days(times.tz_convert(self.timezone or MARKET_TZ))
        sent = epoch(times[firsts] - parse_duration(self.notice))
        day = firsts.searchsorted(within, side="right") - 1
        return levels, sent[day].searchsorted(epoch(index), side="right")


def first_signal(prices: History, model: str, notice: Duration) -> pd.Timestamp:
    """The first local midnight that a model has enough history to forecast from."""
    earliest = first_start(prices, model, LONGEST_DAY, notice)
    days = _whole_days(earliest - STEP, earliest + LONGEST_DAY, STEP, prices.place.timezone)
    return parse_time(days[firsts_of_days(days)[1]])


def _levels(tariff: Tariff, spot: pd.Series) -> pd.Series:
    """The cheapest fifth of a day's distinct prices is 2, and the dearest -2.

    Ranking distinct prices keeps a spike from hiding the rest of the day, and gives each period of
    a time-of-use tariff one level however long it is. A day of one price asks for nothing.
    """
    local = spot.index
    buy = pd.Series(tariff.rates(local, local[1] - local[0]).buy(spot.to_numpy()), local).round(9)
    day = np.asarray(local.date)
    rank = buy.groupby(day).rank(method="dense") - 1
    share = rank / rank.groupby(day).transform("max")
    return (2 - np.floor(share * len(LEVELS)).clip(upper=len(LEVELS) - 1)).fillna(0.0)


def _whole_days(
    start: Time, end: Time, step: pd.Timedelta, timezone: str | None
) -> pd.DatetimeIndex:
    """The intervals, on the local clock, of every local day that the period touches."""
    zone, first, last = timezone or MARKET_TZ, parse_time(start), parse_time(end) - pd.Timedelta(1)
    around = pd.date_range(first.floor("h") - LONGEST_DAY, last + LONGEST_DAY, freq=step, unit="ns")
    dates = (local := around.tz_convert(zone)).date
    return local[(dates >= first.tz_convert(zone).date()) & (dates <= last.tz_convert(zone).date())]
