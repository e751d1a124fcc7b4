"""The keys of a scenario of kind `grid-battery`."""

from typing import Literal

from dispatch.simulation.conditions import Conditions
from feeders.dataset import Dataset
from forecasting.history import history_of
from pipelines.studies.single_site.settings import SiteScenario


class GridBatteryScenario(SiteScenario):
    kind: Literal["grid-battery"] = "grid-battery"

    def conditions(self, dataset: Dataset) -> Conditions:
        return Conditions(history_of(dataset, "price", self.step))

    def heading(self, dataset: Dataset) -> str:
        market = dataset.region or (
            "a synthetic market" if dataset.synthetic else "the spot market"
        )
        return f"A grid battery in {market}"
