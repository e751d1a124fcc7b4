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
    """`peak_kw` times the `shape` of each local hour, or else `scale` times a `series` in kW."""

    peak_kw: NonNegative = 0.0
    shape: tuple[Share, ...] = Field((0.0,) * 24, min_length=24, max_length=24)
    series: str | None = None
    scale: NonNegative = 1.0


class AppliancesScenario(PeriodScenario):
    """Without `start` and `end` it runs for the last `days` of any data.

    Attributes:
        appliances: a table of habits. Without it, a home that lists none gets the bundled ones.
        model: the forecaster of the price and of a PV series.
    """

    kind: Literal["appliances"] = "appliances"
    homes: tuple[Household, ...]
    appliances: FilePath | None = None
    table_options: ReadOptions = ReadOptions()
    pv: SharedPV = SharedPV()
    tariff: Tariff
    weights: ApplianceWeights = ApplianceWeights()
    search: Search = Search()
    seed: int = Field(0, ge=0)
    data: DataSource = DataSource(synthetic_days=60)
    model: str = "default"
    timezone: str | None = None
    days: int = Field(3, ge=1, le=_MOST_DAYS)

    @field_validator("weights", mode="before")
    @classmethod
    def _by_name(cls, weights: object) -> object:
        return PAPER_WEIGHTS if weights == "paper" else weights
