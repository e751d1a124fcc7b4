"""The keys of a scenario of kind `home`."""

from typing import Literal

from dispatch.model.tariffs import Wholesale
from dispatch.simulation.conditions import Conditions
from feeders.dataset import Dataset
from pipelines.scenario.sites import SYNTHETIC_HEAT, SeriesChoice
from pipelines.studies.single_site.settings import SiteScenario


class HomeScenario(SiteScenario):
    kind: Literal["home"] = "home"
    household: SeriesChoice = SeriesChoice()

    def conditions(self, dataset: Dataset) -> Conditions:
        with_price = isinstance(self.site.tariff, Wholesale)
        return self.household.conditions(dataset, self.step, with_price)

    def heading(self, dataset: Dataset) -> str:
        home = "A synthetic home" if dataset.synthetic else "A home"
        return f"{home} on a {self.site.tariff.kind} tariff"

    @property
    def caveats(self) -> list[str]:
        return [SYNTHETIC_HEAT] if self.household.has_synthetic_heat else []
