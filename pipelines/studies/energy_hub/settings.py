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
    """Its energy, drawn evenly over two hours."""
    expected: Clock = "12:00"
    """When the forecast has it start."""
    actual: Clock = "18:00"
    """When it does start."""

    def power_kw(self, conditions: Conditions, start: str) -> np.ndarray:
        """Two hours of even power, every day."""
        end = f"{(int(start[:-3]) + 2) % 24}{start[-3:]}"
        local = conditions.local(0, len(conditions.index))
        return Window(start=start, end=end).cover(local, conditions.step) * self.energy_kwh / 2


class HubScenario(Scenario):
    """Each of `days` is solved on its own, with the actual series as the forecast."""

    kind: Literal["energy-hub"] = "energy-hub"
    data: DataSource = DataSource()
    """The home's series and any prices."""
    step: Span | None = None
    """The length of an interval; by default the data's."""
    days: dict[str, Instant] = Field(default_factory=dict, max_length=31)
    """A name and a start for each day; the data must hold the day before too. Without any, the last
    whole day."""
    household: SeriesChoice = SeriesChoice()
    """Which series are the home's load, PV and demand for heat."""
    site: Site
    """The battery, the heat store, its heater and the tariff."""
    mesh: Mesh = Mesh()
    """How finely the value function is solved."""
    fine_for: Span | None = None
    """After this long, the solver's steps lengthen to `long_step`; by default they never do."""
    long_step: Span = pd.Timedelta(minutes=10)
    """The length of the solver's later steps."""
    laundry: Laundry | None = Laundry()
    """A wash that runs at another time than was forecast; `null` leaves that trial out."""
    starting_socs: tuple[Share, ...] = Field((0.2, 0.6, 1.0), max_length=11)
    """Charges to start both stores at, in every pairing, on the first day."""
