"""A home with PV, a battery and perhaps a heat store, on any tariff."""

from typing import Literal

from dispatch.conditions import Conditions
from dispatch.tariffs import Wholesale
from feeders.dataset import Dataset
from pipelines.site_study import SiteScenario, ingest, run
from pipelines.sites import SYNTHETIC_HEAT, Household
from pipelines.study import Study


class HomeScenario(SiteScenario):
    kind: Literal["home"] = "home"
    household: Household = Household()

    def conditions(self, dataset: Dataset) -> Conditions:
        with_price = isinstance(self.site.tariff, Wholesale)
        return self.household.conditions(dataset, self.step, with_price)

    def heading(self, dataset: Dataset) -> str:
        home = "A synthetic home" if dataset.synthetic else "A home"
        return f"{home} on a {self.site.tariff.kind} tariff"

    @property
    def caveats(self) -> list[str]:
        return [SYNTHETIC_HEAT] if self.household.has_synthetic_heat else []


STUDY = Study(HomeScenario, run, check=ingest)
