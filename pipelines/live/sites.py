"""The jobs of a scenario that describes one site with a battery."""

from functools import partial

import pandas as pd

from dispatch.model.site import Site
from dispatch.model.tariffs import Wholesale
from dispatch.model.timetable import Timetable
from feeders.clock import count_steps
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from pipelines.live.appliances import STEP_HOURS
from pipelines.live.cycle import run_cycle
from pipelines.live.deployed import DeployedSite
from pipelines.live.feed import Feed
from pipelines.live.jobs import Job
from pipelines.live.scorecard import scorecard
from pipelines.live.settings import STEP, Live
from pipelines.live.training import refit, refit_needed, tune_rippr
from pipelines.scenario.rippr_settings import load_settings
from pipelines.scenario.sites import Control
from pipelines.scenario.study import Scenario
from pipelines.studies.grid_battery.settings import GridBatteryScenario
from pipelines.studies.home.settings import HomeScenario
from pipelines.studies.market.settings import MarketScenario
from pipelines.studies.single_site.settings import SiteScenario


def site_jobs(scenario: Scenario, live: Live) -> list[Job]:
    deployed = deployed_site(scenario, live)
    return [
        Job("cycle", "*/5 * * * *", partial(run_cycle, deployed), limit="4min"),
        Job("refit", "2 1 * * *", partial(refit, deployed), "3h", partial(_at_start, deployed)),
        Job("tune", "2 22 * * SAT", partial(tune_rippr, deployed), limit="3h"),
        Job("scorecard", "32 0 * * *", partial(scorecard, deployed), limit="23h"),
    ]


def deployed_site(scenario: Scenario, live: Live) -> DeployedSite:
    """The site that a scenario describes."""
    model = "default"
    if isinstance(scenario, MarketScenario):
        model, scenario = next(iter(scenario.forecast.models), model), _as_grid_battery(scenario)
    if not isinstance(scenario, SiteScenario):
        raise InputError(
            f"a scenario of kind {scenario.kind} has no jobs to serve; "
            "those of kind grid-battery, home and market have"
        )
    if scenario.site.battery is None:
        raise InputError("site: there is no battery to dispatch")
    for store in filter(None, (scenario.site.battery, scenario.site.heat_store)):
        store.require_linear()
    with_price = scenario.kind != "home" or isinstance(scenario.site.tariff, Wholesale)
    feed = Feed(live, scenario.data, with_price)
    deployed = DeployedSite(scenario.model_copy(update={"step": STEP}), feed, live.model or model)
    if (policy := deployed.new_policy()).sees_future:
        raise InputError(f"{policy.name} needs the future, so it cannot be served")
    if count_steps(deployed.control.horizon, STEP, "the horizon") < 2:
        raise InputError("the horizon must be at least 10min")
    for name in (deployed.model, *deployed.control.models.values()):
        make_forecaster(name, load_settings(scenario.rippr))
    return deployed


def _at_start(deployed: DeployedSite, now: pd.Timestamp) -> str | None:
    files, scenario = deployed.feed.check(), deployed.scenario
    if isinstance(scenario, HomeScenario) and not deployed.feed.synthetic:
        if not scenario.data.files:
            raise InputError("data.files: a home on real prices needs its meter's files")
        scenario.household.conditions(files, STEP, with_price=False)
    # A year holds both changes of the clock, and every season's windows.
    Timetable(
        deployed.site.appliances,
        now.floor(STEP).tz_convert(deployed.timezone),
        366 * 24,
        STEP_HOURS,
    )
    return refit_needed(deployed, now)


def _as_grid_battery(market: MarketScenario) -> GridBatteryScenario:
    trading, policy = market.dispatch, next(iter(market.dispatch.policies), "default")
    control = Control.model_construct(
        policies=(policy,),
        models={"price": trading.model} if policy in ("receding-horizon", "sampled-paths") else {},
        horizon=market.forecast.horizon,
        refresh=trading.refresh,
        current_price=trading.current_price,
    )
    site = Site(battery=market.battery)
    return GridBatteryScenario.model_construct(
        data=market.data, rippr=market.rippr, site=site, control=control
    )
