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
from pipelines.live.feed import Feed
from pipelines.live.jobs import Job
from pipelines.live.plant import Plant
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


def jobs(scenario: Scenario, live: Live) -> list[Job]:
    plant = plant_of(scenario, live)
    return [
        Job("cycle", "*/5 * * * *", partial(run_cycle, plant), limit="4min"),
        Job("refit", "2 1 * * *", partial(refit, plant), "3h", partial(_at_start, plant)),
        Job("tune", "2 22 * * SAT", partial(tune_rippr, plant), limit="3h"),
        Job("scorecard", "32 0 * * *", partial(scorecard, plant), limit="23h"),
    ]


def plant_of(scenario: Scenario, live: Live) -> Plant:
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
    plant = Plant(scenario.model_copy(update={"step": STEP}), feed, live.model or model)
    if (policy := plant.new_policy()).sees_future:
        raise InputError(f"{policy.name} needs the future, so it cannot be served")
    if count_steps(plant.control.horizon, STEP, "the horizon") < 2:
        raise InputError("the horizon must be at least 10min")
    for name in (plant.model, *plant.control.models.values()):
        make_forecaster(name, load_settings(scenario.rippr))
    return plant


def _at_start(plant: Plant, now: pd.Timestamp) -> str | None:
    files, scenario = plant.feed.check(), plant.scenario
    if isinstance(scenario, HomeScenario) and not plant.feed.synthetic:
        if not scenario.data.files:
            raise InputError("data.files: a home on real prices needs its meter's files")
        scenario.household.conditions(files, STEP, with_price=False)
    # A year holds both changes of the clock, and every season's windows.
    Timetable(
        plant.site.appliances, now.floor(STEP).tz_convert(plant.timezone), 366 * 24, STEP_HOURS
    )
    return refit_needed(plant, now)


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
