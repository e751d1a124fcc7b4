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
    """How to read them. Of several columns, name one in `columns.frequency`."""
    nominal_hz: Literal[50, 60] = 50
    """The grid's nominal frequency."""


class ReserveScenario(PeriodScenario):
    """A battery bids on a reserve market. `start` and `end` bound the unseen days, which by
    default are all those after the training days."""

    kind: Literal["reserve"] = "reserve"
    data: DataSource = DataSource(synthetic_days=108)
    """What a MW held in reserve earned in each hour. `seed` seeds both synthetic series."""
    frequency: Frequency = Frequency()
    """The grid's frequency, which the battery follows each second."""
    timezone: str = "market"
    """Of times without an offset in both inputs. Days start at its midnight, on standard time."""
    training_days: int = Field(50, ge=1)
    """The days just before the unseen ones; fewer, with a note, if the data is short."""
    model: str = "default"
    """The forecaster of the price."""
    battery: Battery = PAPER_BATTERY
    """The battery that bids; by default the paper's."""
    terms: ReserveTerms = ReserveTerms()
    """The droop, the sizes of bid and the cost of failing."""
    agents: Annotated[tuple[Agent, ...], Field(min_length=1)] = ("planner", "paper")
    """The learning bidders. The first is charted and swept."""
    epochs: int = Field(35, ge=1, le=200)
    """The passes over the training days."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Of the agents' training."""
    sweep: Annotated[tuple[NonNegative, ...], Field(max_length=50)] = PAPER_FACTORS
    """Other reputation factors to report on. The `paper` agent is trained again for each."""
