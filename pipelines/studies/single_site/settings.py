"""The keys that home and grid-battery scenarios share."""

from abc import abstractmethod
from typing import Annotated, Literal

import pandas as pd
from pydantic import Field

from dispatch.model.site import Site
from dispatch.simulation.conditions import Conditions
from feeders.dataset import Dataset
from forecasting.history import History
from forecasting.perturbation.generators import BlendedError, SmoothError
from forecasting.protocol import Forecaster
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sites import Control
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Section, Span

DAY = pd.Timedelta(days=1)


class ErrorSweep(Section):
    """Receding-horizon control on forecasts with a chosen error, over the end of the test."""

    generator: Literal["blended", "smooth"] = "blended"
    """`blended` fades every series into its average day; `smooth` spoils all but the price."""
    levels: tuple[Annotated[float, Field(ge=0, le=1)], ...] = (0.0, 0.25, 0.5, 0.75, 1.0)
    """The average day's weight at the last lead, or `smooth`'s normalised RMSE. Empty for none."""
    last: Span = 28 * DAY
    """How much of the end of the test the sweep covers."""

    def forecaster(self, truth: History, level: float) -> Forecaster:
        if self.generator == "smooth" and truth.kind != "price":
            return SmoothError(truth, level, strict=False)
        return BlendedError(truth, level if self.generator == "blended" else 0.0)


class SiteScenario(PeriodScenario):
    """`start` and `end` bound the test. By default it is the last year, less 28 days of history."""

    data: DataSource = DataSource()
    """Where the series come from."""
    step: Span | None = None
    """The length of an interval; by default the data's own."""
    rippr: FilePath | None = None
    """A file of RIPPR settings from `gridcast tune`."""
    site: Site
    """The devices, the connection and the tariff."""
    control: Control = Control()
    """The policies to compare, and their forecasters."""
    errors: ErrorSweep = ErrorSweep()
    """A sweep of generated forecast errors."""

    @abstractmethod
    def conditions(self, dataset: Dataset) -> Conditions:
        """The series that the site meets."""

    @abstractmethod
    def heading(self, dataset: Dataset) -> str:
        """The report's title, if the scenario has none."""

    @property
    def caveats(self) -> list[str]:
        return []
