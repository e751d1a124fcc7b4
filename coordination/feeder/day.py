"""One day's problem: what happens, what is expected at each step, and the target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from coordination.feeder.model import Feeder
from coordination.feeder.tree import over_day
from coordination.homes import DAY, Homes, average_day, month_of
from coordination.predictions import Prediction, Predictor
from feeders.arrays import Floats
from feeders.clock import Time, parse_time
from feeders.errors import InputError

Target = Literal["monthly-average", "recent-average"] | float | tuple[float, ...]
Reach = Literal["24h", "midnight"]
RECENT = 28 * DAY


class Lookahead(NamedTuple):
    """What a controller knows at one step. The first column is measured, and the rest predicted.

    Load and PV have a row for each home, and the bounds one for each node.
    """

    hours: float
    load_kw: Floats
    pv_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats


class Orders(NamedTuple):
    """What a controller decides for one step: each store's power and each home's PV output."""

    store_kw: Floats
    pv_kw: Floats
    prices: Floats | None = None


@dataclass(frozen=True, eq=False)
class FeederDay:
    """A day from midnight, market time. Every method starts it with the same stored energy."""

    feeder: Feeder
    times: pd.DatetimeIndex
    load_kw: Floats
    pv_kw: Floats
    target_kw: Floats
    predictions: Sequence[Prediction]
    sees_future: bool
    synthetic: bool = False

    @classmethod
    def of(
        cls, feeder: Feeder, predictor: Predictor, date: Time, target: Target | None = None
    ) -> FeederDay:
        """The day of `date`, predicted afresh at each step.

        Args:
            target: the flow wanted at the transformer, in kW, or the homes' average day: of the
                calendar month, as in the thesis, or of the 28 days before. The month includes the
                future, so it is the default only with generated errors.
        """
        homes, generated = predictor.homes, predictor.forecasts.sees_future
        if homes.names != feeder.tree.all_homes:
            raise InputError("the homes must be the tree's: use homes.select(tree.all_homes)")
        times = homes.day_from(parse_time(date).normalize())
        load_kw, pv_kw = homes.measured(times)
        if target is None:
            target = "monthly-average" if generated else "recent-average"
        target_kw = target_profile(feeder, homes, times, target)
        predictions = [predictor.predict(time) for time in times]
        sees_future = generated or target == "monthly-average"
        return cls(
            feeder, times, load_kw, pv_kw, target_kw, predictions, sees_future, homes.synthetic
        )

    @property
    def hours(self) -> float:
        return 24 / len(self.times)

    def in_hindsight(self) -> Lookahead:
        """The whole day as it happened."""
        return Lookahead(
            self.hours, self.load_kw, self.pv_kw, *self.feeder.bounds_kw(self.target_kw)
        )

    def window(self, step: int, reach: Reach = "24h", widened: bool = True) -> Lookahead:
        """The view from `step`. After midnight the target and the limits repeat."""
        load_kw, pv_kw = self.predictions[step].load_kw.copy(), self.predictions[step].pv_kw.copy()
        load_kw[:, 0], pv_kw[:, 0] = self.load_kw[:, step], self.pv_kw[:, step]
        lowest, highest = (np.roll(x, -step, axis=1) for x in self.feeder.bounds_kw(self.target_kw))
        # (20) as the text describes it; the printed formula would start at the extra tolerance.
        widening_kw = np.linspace(0, self.feeder.widening_kw * widened, len(self.times))
        lowest[0] -= widening_kw
        highest[0] += widening_kw
        end = len(self.times) - step if reach == "midnight" else None
        return Lookahead(self.hours, *(part[:, :end] for part in (load_kw, pv_kw, lowest, highest)))


def target_profile(feeder: Feeder, homes: Homes, times: pd.DatetimeIndex, target: Target) -> Floats:
    """The flow wanted at the transformer over the day of `times`."""
    if not isinstance(target, str):
        return over_day(target, len(times), "the target")
    if target == "monthly-average":
        load, pv = month_of(homes.load_kw, times[0]), month_of(homes.pv_kw, times[0])
    elif target == "recent-average":
        recent = slice(times[0] - RECENT, times[0] - homes.step)
        load, pv = homes.load_kw.loc[recent], homes.pv_kw.loc[recent]
    else:
        raise InputError(f"the target is monthly-average, recent-average or kW, not {target!r}")
    target_kw = average_day(load - pv, times).sum(axis=0) + feeder.stores.steady_kw.sum()
    if np.isnan(target_kw).any():
        raise InputError(f"a {target} target needs a whole day of data before {times[0]:%Y-%m-%d}")
    return np.asarray(target_kw)
