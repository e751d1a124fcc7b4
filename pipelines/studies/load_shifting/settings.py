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
    constraints: ShiftConstraints = ShiftConstraints()


class LoadShiftingScenario(PeriodScenario):
    """With no `tariff`, an illustrative one: wholesale if the data has prices, else time-of-use."""

    kind: Literal["load-shifting"] = "load-shifting"
    data: DataSource = DataSource(synthetic_days=59)
    cycles: FilePath | None = Field(None, description="A table of cycles, in place of detection.")
    home_per_file: bool = Field(False, description="Each of `data.files` is a home, or prices.")
    synthetic_homes: int = Field(14, ge=1, le=200)
    step: Span | None = None
    timezone: str | None = None
    holidays: str | None = None
    appliances: dict[str, Kind] = Field(default_factory=dict)
    detection: Detection = Detection()
    signal: SignalSource = SignalSource()
    constraints: ShiftConstraints = ShiftConstraints()
    homes: dict[str, OwnSettings] = Field(default_factory=dict)
    tariff: Tariff | None = None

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
