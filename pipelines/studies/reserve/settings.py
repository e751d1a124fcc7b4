"""The keys of a scenario of kind `reserve`."""

from typing import Annotated, Literal

from pydantic import Field

from dispatch.applications.reserve.comparison import PAPER_FACTORS, Agent
from dispatch.applications.reserve.delivery import ReserveTerms
from dispatch.applications.reserve.environment import PAPER_BATTERY
from dispatch.model.devices import Battery
from dispatch.model.parameters import NonNegative
from feeders.options import ReadOptions
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePaths, Section


class Frequency(Section):
    """Without `files`, the frequency is synthetic."""

    files: FilePaths = Field((), description="Files, archives or folders, in Hz.")
    options: ReadOptions = ReadOptions()
    nominal_hz: Literal[50, 60] = 50


class ReserveScenario(PeriodScenario):
    """`data` holds the reserve prices. `start` and `end` bound the unseen days."""

    kind: Literal["reserve"] = "reserve"
    data: DataSource = DataSource(synthetic_days=108)
    frequency: Frequency = Frequency()
    timezone: str = Field("market", description="Of the market's day, and of times in the files.")
    training_days: int = Field(50, ge=1)
    model: str = "default"
    battery: Battery = PAPER_BATTERY
    terms: ReserveTerms = ReserveTerms()
    agents: Annotated[tuple[Agent, ...], Field(min_length=1)] = ("planner", "paper")
    epochs: int = Field(35, ge=1, le=200)
    seed: int = Field(0, ge=0, lt=2**32)
    sweep: Annotated[tuple[NonNegative, ...], Field(max_length=50)] = PAPER_FACTORS
