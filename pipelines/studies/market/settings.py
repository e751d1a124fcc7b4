"""The keys of a scenario of kind `market`."""

from typing import Literal

import pandas as pd

from dispatch.model.devices import Battery
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Section, Span

DAY = pd.Timedelta(days=1)


class ForecastSettings(Section):
    """The backtest. The first of `models` is charted, and all are ranked."""

    models: tuple[str, ...] = ("default", "rippr", "elm", "seasonal-naive", "persistence")
    horizon: Span = DAY
    every: Span = DAY / 4
    refit_every: Span = 56 * DAY


class DispatchSettings(Section):
    """The battery's policies. The receding horizon plans on `model`, renewed every `refresh`."""

    policies: tuple[str, ...] = ("default", "receding-horizon")
    model: str = "rippr"
    refresh: Span = DAY / 12
    current_price: Literal["known", "unknown"] = "known"


class MarketScenario(PeriodScenario):
    """`start` and `end` bound the test. By default it follows 28 days of training."""

    kind: Literal["market"] = "market"
    data: DataSource = DataSource()
    step: Span | None = None
    rippr: FilePath | None = None
    forecast: ForecastSettings = ForecastSettings()
    dispatch: DispatchSettings = DispatchSettings()
    battery: Battery = Battery(power_kw=50_000, capacity_kwh=80_000, efficiency=0.91)
