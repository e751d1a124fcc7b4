"""A forecast from one origin: a distribution for every lead, and paths through them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, toeplitz
from scipy.special import ndtr

from feeders.arrays import Floats
from feeders.display.cards import Card, Shown
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError
from forecasting.history import HistoryLike, as_history

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LOWER = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]
LEVELS = np.round([*_LOWER, 0.5, *(1 - level for level in reversed(_LOWER))], 4)
"""The probabilities at which forecasts hold quantiles: dense in the tails, where spikes live."""
MEDIAN = len(_LOWER)
MASSES = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])
"""The probability that each quantile stands for."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Shown):
    """The intervals from `origin` on. Every array that it gives has one value for each lead.

    Attributes:
        quantiles: one row for each of `levels`; rows never cross.
        correlation: that of the errors 0, 1, 2... steps apart, as normal scores.
        label: what is forecast, for reprs and charts.
        tail_map: for a price, two rising rows: values before and after the tail's calibration.
            Between quantiles, the distribution is even on the first row's scale.
    """

    origin: pd.Timestamp
    step: pd.Timedelta
    quantiles: Floats
    correlation: Floats
    label: SeriesLabel = field(default_factory=SeriesLabel)
    tail_map: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def certain(
        cls,
        origin: pd.Timestamp,
        step: pd.Timedelta,
        values: Floats,
        label: SeriesLabel | None = None,
    ) -> Forecast:
        """A forecast with no spread."""
        return cls(
            origin,
            step,
            np.tile(values, (len(LEVELS), 1)),
            np.ones(len(values)),
            label or SeriesLabel(),
        )

    @property
    def levels(self) -> Floats:
        return LEVELS.copy()

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.date_range(self.origin, periods=len(self.median), freq=self.step, name="time")

    @property
    def median(self) -> Floats:
        return np.asarray(self.quantiles[MEDIAN])

    @property
    def mean(self) -> Floats:
        """The expected value, which spikes can put far above the median."""
        return np.asarray(self.median + MASSES @ (self.quantiles - self.median))

    def quantile(self, level: float) -> Floats:
        """The value that each interval stays below with probability `level`."""
        if not 0 <= level <= 1:
            raise InputError(f"a quantile's level lies between 0 and 1, not {level}")
        return self._at(np.full(len(self.median), level))

    def probability_above(self, threshold: float) -> Floats:
        """The chance that each interval exceeds `threshold`: of a spike, for instance."""
        return _share_below(-self._unmapped(self.quantiles)[::-1], -self._unmapped(threshold))

    def probability_below(self, threshold: float) -> Floats:
        """The chance that each interval is under `threshold`: of a negative price, for zero."""
        return _share_below(self._unmapped(self.quantiles), self._unmapped(threshold))

    def paths(self, count: int, seed: int = 0) -> Floats:
        """`count` possible futures, one a row, whose errors are correlated over time."""
        steps = len(self.median)
        mixing = cholesky(toeplitz(self.correlation) + 1e-8 * np.eye(steps))
        return self._at(ndtr(np.random.default_rng(seed).standard_normal((count, steps)) @ mixing))

    def to_frame(self) -> pd.DataFrame:
        """Columns origin, time, forecast (the median), mean, q10 and q90."""
        return pd.DataFrame({"origin": self.origin, "time": self.times, **self.columns()})

    def columns(self) -> dict[str, Floats]:
        """The numbers of `to_frame`."""
        low, high = self.quantile(0.1), self.quantile(0.9)
        return {"forecast": self.median, "mean": self.mean, "q10": low, "q90": high}

    def plot(self, actual: HistoryLike | None = None) -> Figure:
        """The median and the band from q10 to q90, as a Plotly figure.

        `actual` is drawn too, from two horizons before the origin to the forecast's end.
        """
        from feeders.display import charts

        table, horizon = self._table(), len(self.median) * self.step
        seen = pd.Series(np.nan, table.index) if actual is None else as_history(actual).target
        seen = seen.loc[self.origin - 2 * horizon : table.index[-1]].tz_convert(self.origin.tz)
        figure = charts.fan(table.join(seen.rename("actual"), how="outer"), self.label.unit)
        figure.update_traces(visible=actual is not None, selector={"name": "actual"})
        return charts.titled(figure, self._card().caption)

    def _at(self, levels: Floats) -> Floats:
        place = np.interp(levels, LEVELS, np.arange(len(LEVELS)))
        below, leads = place.astype(np.intp), np.arange(len(self.median))
        low = self.quantiles[below, leads]
        high = self.quantiles[np.minimum(below + 1, len(LEVELS) - 1), leads]
        if not self.tail_map.size:
            return np.asarray(low + (place - below) * (high - low))
        start, stop = self._unmapped(low), self._unmapped(high)
        between = remapped(start + (place - below) * (stop - start), self.tail_map)
        return np.where(place == below, low, between.clip(low, high))

    def _unmapped(self, values: Floats | float) -> Floats:
        return remapped(values, self.tail_map[::-1])

    def _card(self) -> Card:
        facts = {"from": self.origin, "for": len(self.median) * self.step, "step": self.step}
        return Card(f"Forecast of {self.label.text}", facts, self.label.synthetic)

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns(), self.times)


def remapped(values: Floats | float, mapping: Floats) -> Floats:
    """Values moved from the first row's scale to the second's; beyond its ends they only shift."""
    if not mapping.size:
        return np.asarray(values)
    return np.asarray(values + np.interp(values, mapping[0], mapping[1] - mapping[0]))


def _share_below(quantiles: Floats, threshold: Floats) -> Floats:
    count, leads = (quantiles < threshold).sum(axis=0), np.arange(quantiles.shape[1])
    upper = np.clip(count, 1, len(LEVELS) - 1)
    low, high = quantiles[upper - 1, leads], quantiles[upper, leads]
    part = (threshold - low) / np.where(high > low, high - low, 1.0)
    share = LEVELS[upper - 1] + part * (LEVELS[upper] - LEVELS[upper - 1])
    return np.where(count == 0, 0.0, np.where(count == len(LEVELS), 1.0, share))
