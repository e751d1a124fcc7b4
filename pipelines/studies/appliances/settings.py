"""The keys of a scenario of kind `appliances`."""

from typing import Literal

from pydantic import Field, field_validator

from coordination.load_factor.homes import Household
from coordination.load_factor.programme import PAPER_WEIGHTS, ApplianceWeights, Search
from dispatch.model.parameters import NonNegative, Share
from dispatch.model.tariffs import Tariff
from feeders.options import ReadOptions
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePath, Section

_MOST_DAYS = 366


class SharedPV(Section):
    """The community's PV: a series that is forecast, or else a shape that is known in advance."""

    peak_kw: NonNegative = 0.0
    """The output at a `shape` of 1. If set, the shape serves where the data lacks `series`."""
    shape: tuple[Share, ...] = Field((0.0,) * 24, min_length=24, max_length=24)
    """The share of `peak_kw` in each local hour."""
    series: str | None = None
    """The name of a series of the data, in kW."""
    scale: NonNegative = 1.0
    """Multiplies that series."""


class AppliancesScenario(PeriodScenario):
    """A community schedules its appliances. `start` and `end` are local dates."""

    kind: Literal["appliances"] = "appliances"
    homes: tuple[Household, ...]
    """Up to 50 homes, which share one meter."""
    appliances: FilePath | None = None
    """A table of habits. Without it, a home that lists none gets the bundled ones."""
    table_options: ReadOptions = ReadOptions()
    """How to read that table."""
    pv: SharedPV = SharedPV()
    """The plant that the homes share."""
    tariff: Tariff
    """The meter's: any without a demand charge."""
    weights: ApplianceWeights = ApplianceWeights()
    """What is added to the bill. `paper` is 100 for `load_factor` and `imports`, 10 for `heavy`
    and 1 for `consumption`."""
    search: Search = Search()
    """When each day's solve stops."""
    seed: int = Field(0, ge=0)
    """Of the habits."""
    data: DataSource = DataSource(synthetic_days=60)
    """The PV series, and spot prices for a wholesale tariff."""
    model: str = "default"
    """The forecaster of both."""
    timezone: str | None = None
    """The wall clock; by default the region's, or else market time."""
    days: int = Field(3, ge=1, le=_MOST_DAYS)
    """The last days of any data, unless `start` or `end` is set."""

    @field_validator("weights", mode="before")
    @classmethod
    def _by_name(cls, weights: object) -> object:
        return PAPER_WEIGHTS if weights == "paper" else weights
