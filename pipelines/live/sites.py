"""The jobs of a scenario that describes one site with a battery."""

from dataclasses import replace
from functools import partial

import pandas as pd

from dispatch.model.site import Site
from dispatch.model.timetable import Timetable
from feeders.clock import count_steps
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from pipelines.live.appliances import STEP_HOURS
from pipelines.live.connection import Connection, Deployment
from pipelines.live.connections.weather import WeatherConnection
from pipelines.live.cycle import fall_back, run_cycle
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


def site_jobs(deployed: DeployedSite) -> list[Job]:
    cycle, safe = partial(run_cycle, deployed), partial(fall_back, deployed)
    needed, check = partial(refit_needed, deployed), partial(_check, deployed)
    return [
        Job("cycle", "*/5 * * * *", cycle, limit="4min", check=check, fall_back=safe),
        Job("refit", "2 1 * * *", partial(refit, deployed), limit="3h", needed=needed),
        Job("tune", "2 22 * * SAT", partial(tune_rippr, deployed), limit="3h"),
        Job("scorecard", "32 0 * * *", partial(scorecard, deployed), limit="23h"),
    ]


def deployed_site(
    scenario: Scenario,
    live: Live,
    name: str = "site",
    listeners: tuple[Connection, ...] = (),
    notes: tuple[str, ...] = (),
) -> DeployedSite:
    """The site that a scenario describes, with its connections and `listeners`."""
    model = "default"
    if isinstance(scenario, MarketScenario):
        model, scenario = next(iter(scenario.forecast.models), model), _as_grid_battery(scenario)
    if not isinstance(scenario, SiteScenario):
        raise InputError(
            f"a scenario of kind {scenario.kind} has no jobs to serve; "
            "those of kind community, grid-battery, home and market have"
        )
    if scenario.site.battery is None:
        raise InputError("site: there is no battery to dispatch")
    for store in filter(None, (scenario.site.battery, scenario.site.heat_store)):
        store.require_linear()
    price_series = scenario.site.tariff.price_series if scenario.kind == "home" else "price"
    feed = Feed(live, scenario.data, price_series)
    deployment = Deployment(name, live.out, live.timeout, scenario.site, feed.named_region)
    connections = [*listeners, *live.connections(deployment)]
    if scenario.data.weather:
        connections.append(WeatherConnection(scenario.data.weather, deployment))
    deployed = DeployedSite(
        scenario.model_copy(update={"step": STEP}),
        replace(feed, connections=tuple(connections)),
        live.model or model,
        deployment,
        notes,
    )
    if (policy := deployed.new_policy()).sees_future:
        raise InputError(f"{policy.name} needs the future, so it cannot be served")
    if count_steps(deployed.control.horizon, STEP, "the horizon") < 2:
        raise InputError("the horizon must be at least 10min")
    for forecaster in (deployed.model, *deployed.control.models.values()):
        make_forecaster(forecaster, load_settings(scenario.rippr))
    return deployed


def _check(deployed: DeployedSite, now: pd.Timestamp) -> None:
    feed, scenario = deployed.feed, deployed.scenario
    files = feed.check()
    if isinstance(scenario, HomeScenario) and not (feed.synthetic or feed.is_given("load")):
        if not scenario.data.files:
            raise InputError(
                "data.files: a home on real prices needs its meter's files, or a connection "
                "that gives its load"
            )
        if files is not None:
            scenario.household.conditions(files, STEP, with_price=False)
    # A year holds both changes of the clock, and every season's windows.
    start = now.floor(STEP).tz_convert(deployed.timezone)
    Timetable(deployed.site.appliances, start, 366 * 24, STEP_HOURS)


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
