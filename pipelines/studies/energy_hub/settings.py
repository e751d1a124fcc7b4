"""The keys of a scenario of kind `energy-hub`."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from dispatch.applications.energy_hub.hjb import Mesh
from dispatch.model.parameters import Positive, Share
from dispatch.model.site import Site
from dispatch.model.tariffs import Clock, Window
from dispatch.simulation.conditions import Conditions
from pipelines.scenario.sites import SeriesChoice
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import Instant, Scenario, Section, Span


class Laundry(Section):
    """A wash that is added to the first day's load at `actual`, but forecast at `expected`."""

    energy_kwh: Positive = 1.6
    expected: Clock = "12:00"
    actual: Clock = "18:00"

    def power_kw(self, conditions: Conditions, start: str) -> np.ndarray:
        """Two hours of even power, every day."""
        end = f"{(int(start[:-3]) + 2) % 24}{start[-3:]}"
        local = conditions.local(0, len(conditions.index))
        return Window(start=start, end=end).cover(local, conditions.step) * self.energy_kwh / 2


class HubScenario(Scenario):
    """Each of `days` is solved on its own, with the actual series as the forecast.

    Attributes:
        days: a name and a start for each; the data must hold the day before too. Without any, the
            last whole day.
        fine_for, long_step: the solver's steps lengthen after this long.
        starting_socs: charges to start both stores at, in every pairing, on the first day.
    """

    kind: Literal["energy-hub"] = "energy-hub"
    data: DataSource = DataSource()
    step: Span | None = None
    days: dict[str, Instant] = Field(default_factory=dict, max_length=31)
    household: SeriesChoice = SeriesChoice()
    site: Site
    mesh: Mesh = Mesh()
    fine_for: Span | None = None
    long_step: Span = pd.Timedelta(minutes=10)
    laundry: Laundry | None = Laundry()
    starting_socs: tuple[Share, ...] = Field((0.2, 0.6, 1.0), max_length=11)
