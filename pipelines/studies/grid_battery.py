"""A battery that trades on the spot price, under each policy."""

from typing import Literal

from dispatch.conditions import Conditions
from feeders.dataset import Dataset
from forecasting.history import history_of
from pipelines.site_study import SiteScenario, ingest, run
from pipelines.study import Study


class GridBatteryScenario(SiteScenario):
    kind: Literal["grid-battery"] = "grid-battery"

    def conditions(self, dataset: Dataset) -> Conditions:
        return Conditions(history_of(dataset, "price", self.step))

    def heading(self, dataset: Dataset) -> str:
        market = dataset.region or (
            "a synthetic market" if dataset.synthetic else "the spot market"
        )
        return f"A grid battery in {market}"


STUDY = Study(GridBatteryScenario, run, check=ingest)
