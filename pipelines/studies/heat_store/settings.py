"""The keys of a scenario of kind `heat-store`."""

from typing import Literal

from dispatch.applications.heat_sizing.costs import Costs
from dispatch.applications.heat_sizing.district import District
from dispatch.applications.heat_sizing.sizing import Method
from pipelines.scenario.periods import PeriodScenario
from pipelines.scenario.sources import DataSource


class HeatStoreScenario(PeriodScenario):
    """Without files in `data`, the weather is a typical year of Sand Point, Alaska."""

    kind: Literal["heat-store"] = "heat-store"
    data: DataSource = DataSource()
    """Files of weather. Only a table has dates that `start` and `end` can cut by."""
    district: District = District()
    """The houses, and what heats them."""
    costs: Costs = Costs()
    """The prices of building and running it."""
    method: Method = Method()
    """How the size is found."""
