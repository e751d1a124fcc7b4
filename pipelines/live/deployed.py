"""One site as it is run live, and what is known about it at one moment."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

import pandas as pd

from dispatch.model.site import Site
from dispatch.policies.catalog import make_policy
from dispatch.policies.forecasts import default_model
from dispatch.policies.valuing import ValuePolicy
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.policy import Policy
from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.errors import InputError
from forecasting.history import History
from forecasting.place import Place
from forecasting.protocol import Forecaster
from pipelines.batches.keys import later_defaults
from pipelines.live.connection import Deployment
from pipelines.live.feed import Feed
from pipelines.live.settings import STEP, Live
from pipelines.scenario.sites import Control
from pipelines.studies.home.settings import HomeScenario
from pipelines.studies.single_site.settings import SiteScenario

_UNUSED_LIVE = {"title", "data", "start", "end", "rippr", "errors"}
_OLDEST_FORMATS = 1, 1  # of the policies and forecasters that still load


@dataclass(frozen=True)
class DeployedSite:
    """A site's scenario, on the market's step, under the first of its policies.

    Attributes:
        model: `live.model`, or a market scenario's first, or else `default`.
        notes: what is wrong with the scenario's file, if these are the last good settings.
        savings_by_hour: the latest of `savings_so_far`.
    """

    scenario: SiteScenario
    feed: Feed
    model: str
    deployment: Deployment
    notes: tuple[str, ...] = ()
    savings_by_hour: dict[pd.Timestamp, dict[str, Any] | None] = field(default_factory=dict)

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
        return bool(self.feed.price_series) and self.control.current_price == "known"

    @property
    def has_load(self) -> bool:
        return isinstance(self.scenario, HomeScenario)

    @property
    def caveats(self) -> list[str]:
        """Notes that every plan carries, and that do not make it degraded."""
        return self.scenario.caveats + self.feed.skipped_lines

    @property
    def timezone(self) -> str | tzinfo:
        """The site's wall clock, found without reading its series."""
        if isinstance(self.scenario, HomeScenario) and self.scenario.household.timezone:
            return self.scenario.household.timezone
        try:
            return Place.of_region(self.feed.region).timezone or MARKET_TZ
        except InputError:  # the store is damaged, and the cycle says so
            return MARKET_TZ

    @property
    def identities(self) -> tuple[str, str]:
        """Hashes that change whenever what was learned for this site would no longer hold.

        The first leaves out the daily charge, on which no decision depends. Version 1 of the saved
        files has the second.
        """
        rest = self.model, self.feed.region, self.feed.source.options.site, _OLDEST_FORMATS
        present, earlier = (
            hashlib.sha256(repr((settings, *rest)).encode()).hexdigest()
            for settings in self._settings
        )
        return present, earlier

    @cached_property
    def _settings(self) -> list[str]:
        tariff = self.site.tariff.model_copy(update={"daily_charge": 0.0})
        site = self.site.model_copy(update={"tariff": tariff})
        return [
            one.model_dump_json(exclude=later_defaults(one) | dict.fromkeys(_UNUSED_LIVE, True))
            for one in (self.scenario.model_copy(update={"site": site}), self.scenario)
        ]

    def named_model(self, series: str) -> str | None:
        """The forecaster that the scenario names for a series, if any."""
        named: Mapping[Any, str] = self.control.models
        is_chosen = self.live.model or self.model != "default"
        return named.get(series, self.model if is_chosen else None)

    def model_for(self, series: str, history: History) -> str | None:
        """A series' one forecaster, on which the setpoint and the plan both rest.

        It is the one that a backtest's policy would use; None where recent days stand in.
        """
        policy = self.new_policy()
        if named := self.named_model(series):
            return named
        if not isinstance(policy, ValuePolicy):
            return self.model  # a rule needs none, but its plan does
        return (
            default_model(history.input_names, self.has_load)
            if policy.forecasts.picks_models
            else None
        )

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
        return found.with_histories(histories)


def label(series: str) -> str:
    """A series of `Conditions` as users and the store name it."""
    return series.removesuffix("_kw")


def _padded_to(history: History, until: pd.Timestamp) -> History:
    if history.origin < until:
        index = pd.date_range(history.start, until - STEP, freq=STEP)
        history = replace(history, target=history.target.reindex(index))
    return history.until(until)
