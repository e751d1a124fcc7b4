"""One site as it is run live, and what is known about it at one moment."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo

import pandas as pd

from dispatch.model.site import Site
from dispatch.policies.catalog import make_policy
from dispatch.simulation.conditions import SERIES, Conditions
from dispatch.simulation.policy import Policy
from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from forecasting.history import History
from forecasting.place import Place
from forecasting.protocol import Forecaster
from pipelines.batches.keys import later_defaults
from pipelines.live.feed import Feed
from pipelines.live.settings import STEP, Live
from pipelines.scenario.sites import Control
from pipelines.studies.home.settings import HomeScenario
from pipelines.studies.single_site.settings import SiteScenario

_UNUSED_LIVE = {"title", "data", "start", "end", "rippr", "errors"}


@dataclass(frozen=True)
class DeployedSite:
    """A site's scenario, on the market's step, under the first of its policies.

    Attributes:
        model: the forecaster whose forecasts are published and scored.
    """

    scenario: SiteScenario
    feed: Feed
    model: str

    @property
    def live(self) -> Live:
        return self.feed.live

    @property
    def site(self) -> Site:
        return self.scenario.site

    @property
    def control(self) -> Control:
        return self.scenario.control

    @property
    def sees_price(self) -> bool:
        """Whether the policy is told the price of the interval that it acts in."""
        return self.feed.with_price and self.control.current_price == "known"

    @property
    def timezone(self) -> str | tzinfo:
        """The site's wall clock, found without reading its series."""
        named = (
            self.scenario.household.timezone if isinstance(self.scenario, HomeScenario) else None
        )
        return named or Place.of_region(self.feed.region).timezone or MARKET_TZ

    @property
    def identity(self) -> str:
        """Changes whenever what was learned for this site would no longer hold."""
        unused = later_defaults(self.scenario) | dict.fromkeys(_UNUSED_LIVE, True)
        settings = self.scenario.model_dump_json(exclude=unused)
        formats = 1, 1  # the oldest policy and forecaster formats that still load
        facts = settings, self.model, self.feed.region, self.feed.source.options.site, formats
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def new_policy(
        self, models: Mapping[str, Forecaster] | None = None, may_fit: bool = True
    ) -> Policy:
        control = self.control
        timing = control.horizon, control.refresh, control.refit_every
        return make_policy(control.policies[0], models, *timing, may_fit=may_fit)

    def conditions(self, dataset: Dataset, until: pd.Timestamp) -> Conditions:
        """Every series up to `until`. One that stops short ends in a gap."""
        found = self.scenario.conditions(dataset)
        histories = {name: _padded_to(one, until) for name, one in found.histories.items()}
        price, load, pv, heat = map(histories.get, SERIES)
        return Conditions(price, load, pv, heat, found.place)


def label(series: str) -> str:
    """A series of `Conditions` as users and the store name it."""
    return series.removesuffix("_kw")


def _padded_to(history: History, until: pd.Timestamp) -> History:
    if history.origin < until:
        index = pd.date_range(history.start, until - STEP, freq=STEP)
        history = replace(history, target=history.target.reindex(index))
    return history.until(until)
