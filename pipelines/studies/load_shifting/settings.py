"""The scenario file of a load-shifting study."""

from typing import Literal

import pandas as pd
from pydantic import Field, field_validator

from dispatch.applications.load_shifting.constraints import ShiftConstraints
from dispatch.applications.load_shifting.cycles import Detection
from dispatch.applications.load_shifting.signals import STEP
from dispatch.model.tariffs import Tariff
from feeders.formats.load_shifting import Kind
from forecasting.catalog import make_forecaster
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Section, Span


class SignalSource(Section):
    """A table in `file`; or else the data's series `signal`; or else the tariff's prices."""

    file: FilePath | None = None
    """A table of levels from -2 to 2, with a column for each hour."""
    model: str = Field("default", description="Forecasts the spot price of a wholesale tariff.")
    notice: Span = Field(pd.Timedelta(hours=12), description="How long before a day it is sent.")

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        make_forecaster(model)
        return model

    @field_validator("notice")
    @classmethod
    def _is_within_two_days(cls, notice: Span) -> Span:
        if notice > pd.Timedelta(hours=48) or notice % STEP:
            raise ValueError("the notice must be a multiple of 30min, and 48h at most")
        return notice


class OwnSettings(Section):
    """What differs in one home."""

    appliances: dict[str, Kind] = Field(default_factory=dict)
    """The kinds of this home's columns."""
    constraints: ShiftConstraints = ShiftConstraints()
    """The constraints that differ in this home."""


class LoadShiftingScenario(PeriodScenario):
    """How much of the homes' appliance load can move on a signal."""

    kind: Literal["load-shifting"] = "load-shifting"
    data: DataSource = DataSource(synthetic_days=59)
    """Meters and prices. With prices alone, the homes are synthetic."""
    cycles: FilePath | None = Field(None, description="A table of cycles, in place of detection.")
    home_per_file: bool = False
    """Take each of `data.files` as one home, or as prices. Otherwise a site column, or REFIT's
    file name, tells homes apart."""
    synthetic_homes: int = Field(14, ge=1, le=200)
    """How many homes to make up, if the data has none."""
    step: Span | None = None
    """The length of an interval, which must divide an hour. By default it is the data's, at least
    `1min`, or `5min` for a table of cycles without meter data."""
    timezone: str | None = None
    """The homes' clock; by default the region's, or else the files'."""
    holidays: str | None = None
    """Whose holidays a signal's table follows, such as `AU-NSW`; by default the region's."""
    appliances: dict[str, Kind] = Field(default_factory=dict)
    """The kind of each column whose name does not tell it."""
    detection: Detection = Detection()
    """What counts as a cycle."""
    signal: SignalSource = SignalSource()
    """Where the signal comes from."""
    constraints: ShiftConstraints = ShiftConstraints()
    """What limits a move. Windows are on the local clock."""
    homes: dict[str, OwnSettings] = Field(default_factory=dict)
    """What differs in a home, by its name."""
    tariff: Tariff | None = None
    """By default an illustrative one, whose rates `summary.json` holds: wholesale if the data has
    prices, or else time-of-use."""

    @field_validator("homes", mode="before")
    @classmethod
    def _named_by_text(cls, homes: object) -> object:
        return {str(key): own for key, own in homes.items()} if isinstance(homes, dict) else homes

    def kinds_of(self, home: str) -> dict[str, Kind]:
        return self.appliances | self.homes.get(home, OwnSettings()).appliances

    def constraints_of(self, home: str) -> ShiftConstraints:
        own = self.homes.get(home, OwnSettings()).constraints
        return self.constraints.model_copy(
            update={name: getattr(own, name) for name in own.model_fields_set}
        )
