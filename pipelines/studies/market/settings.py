"""The keys of a scenario of kind `market`."""

from typing import Literal

import pandas as pd

from dispatch.model.devices import Battery
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Section, Span

DAY = pd.Timedelta(days=1)


class ForecastSettings(Section):
    """The backtest."""

    models: tuple[str, ...] = ("default", "rippr", "elm", "seasonal-naive", "persistence")
    """The forecasters to rank. The first is charted."""
    horizon: Span = DAY
    """How far ahead forecasts reach, and policies plan."""
    every: Span = DAY / 4
    """The time between the backtest's origins."""
    refit_every: Span = 56 * DAY
    """How often each model is refitted, for the backtest and for the policies that act on it."""


class DispatchSettings(Section):
    """The battery's policies."""

    policies: tuple[str, ...] = ("default", "receding-horizon")
    """The policies to compare with perfect foresight. The first is charted."""
    model: str = "rippr"
    """What `receding-horizon` and `sampled-paths` plan on. `default` and `stochastic` act on the
    default model."""
    refresh: Span = DAY / 12
    """How often `model` forecasts anew. Plans are made every interval."""
    current_price: Literal["known", "unknown"] = "known"
    """Whether a policy sees the price of the interval that it acts in."""


class MarketScenario(PeriodScenario):
    """`start` and `end` bound the test. By default it follows 28 days of training."""

    kind: Literal["market"] = "market"
    data: DataSource = DataSource()
    """The prices, and any weather, other regions and AEMO's forecasts that go with them."""
    step: Span | None = None
    """The step to resample the prices to; by default, their own."""
    rippr: FilePath | None = None
    """A file of RIPPR's settings, from `gridcast tune`."""
    forecast: ForecastSettings = ForecastSettings()
    """The backtest."""
    dispatch: DispatchSettings = DispatchSettings()
    """The battery's policies."""
    battery: Battery = Battery(power_kw=50_000, capacity_kwh=80_000, efficiency=0.91)
    """The battery that trades on the spot price."""
