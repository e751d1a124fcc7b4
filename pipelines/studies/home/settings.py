"""The keys of a scenario of kind `home`."""

from typing import Literal

from dispatch.model.tariffs import RetailPlan
from dispatch.simulation.conditions import Conditions
from feeders.dataset import Dataset
from pipelines.scenario.billed_series import billed_conditions
from pipelines.scenario.sites import SYNTHETIC_HEAT, SeriesChoice
from pipelines.studies.single_site.settings import SiteScenario


class HomeScenario(SiteScenario):
    kind: Literal["home"] = "home"
    household: SeriesChoice = SeriesChoice()
    """Which series of the data are the home's, and its wall clock."""

    def conditions(self, dataset: Dataset) -> Conditions:
        return billed_conditions(self.household, self.site.tariff, dataset, self.step)

    def heading(self, dataset: Dataset) -> str:
        home = "A synthetic home" if dataset.synthetic else "A home"
        if isinstance(self.site.tariff, RetailPlan):
            return f"{home} on {self.site.tariff.name}"
        return f"{home} on a {self.site.tariff.kind} tariff"

    @property
    def caveats(self) -> list[str]:
        return [SYNTHETIC_HEAT] if self.household.has_synthetic_heat else []
