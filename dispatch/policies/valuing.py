"""What the optimising policies share. Each only has to say what stored energy is worth."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.planners.marginal_value import open_ending
from dispatch.planners.outlook import BUY, HEAT, LOAD, Outlook, Plan, Status
from dispatch.planners.planning import plan
from dispatch.policies.allowances import within_blocks
from dispatch.policies.appliance_prices import is_surprised, with_convex_prices, with_latest_price
from dispatch.policies.forecasts import SiteForecasts
from dispatch.policies.import_caps import ImportCaps, plan_caps
from dispatch.policies.net_load import NET_SIGNS, NetLoad, draw_paths, slot_of
from dispatch.policies.response import respond
from dispatch.policies.sharing import SharedForecasts
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory, is_stale
from dispatch.simulation.simulator import LONGEST_HORIZON
from feeders.arrays import Floats, Ints
from feeders.clock import Duration, format_duration, parse_duration
from feeders.errors import InputError
from forecasting.protocol import Forecaster

LITTLE_HISTORY = "there was less than a day of history, so self-consumption was used"
_FINE_HOURS = 2.0
_COARSE_HOURS = 0.5
_REPLAN_HOURS = 2.0
_REDRAW_HOURS = 3.0
# Paths go on past the forecast, so that energy left at its end has a use.
_BEYOND_HOURS = 12.0
_APPLIANCE_GAP = 0.005


class Valuation(NamedTuple):
    """The cost to go at the end of this interval, as a curve, and this interval's likely price."""

    curve: Floats
    price_per_mwh: float


class Estimate(NamedTuple):
    """A `Valuation` with the marginal value at each of the `LEVELS` in place of a curve."""

    marginal: Floats
    price_per_mwh: float


class ValuePolicy(ABC):
    """Trades stored energy against its marginal value.

    Appliances are planned first, and are then a load like any other. With a heat store, a linear
    programme next plans the heat every two hours. Under a demand charge or an import limit,
    `import_caps` sets a cap on the meter, and adds to the value of the energy that holds it.

    Args:
        models: a forecaster for any of `price`, `load_kw`, `pv_kw` and `heat_kw`.
        horizon: how far ahead it forecasts. Steps lengthen to half an hour after the first hours.
        refresh: how often `models` forecast anew.
        refit_every: how often its models are refitted; 28 days for `models` by default.
        time_limit_s: for each linear programme.
        may_fit: if false, `decide` fits nothing, and uses the models that it has or was given.
        shared: a dictionary, empty at first, for policies on the same data and the same settings
            of each model. Each forecast is then computed once for them all.

    Attributes:
        picks_models: it chooses a forecaster for any series without one. Otherwise recent days
            stand for that series' future.
    """

    picks_models = False
    name: str

    def __init__(
        self,
        models: Mapping[str, Forecaster] | None = None,
        horizon: Duration = "24h",
        refresh: Duration = "1h",
        refit_every: Duration | None = None,
        time_limit_s: float = 5.0,
        may_fit: bool = True,
        shared: SharedForecasts | None = None,
    ) -> None:
        self.horizon_hours, self.refresh_hours = hours = checked_hours(horizon, refresh)
        self.forecasts = SiteForecasts(
            dict(models or {}), *hours, refit_every, may_fit, self.picks_models, shared
        )
        self.time_limit_s = time_limit_s
        self.memory: Memory = {}

    @property
    def sees_future(self) -> bool:
        return self.forecasts.sees_future

    @abstractmethod
    def value(self, now: Moment) -> Valuation:
        """What the battery's energy will be worth when this interval ends."""

    def decide(self, now: Moment) -> Setpoint:
        if now.position < now.steps_per_day:
            return Setpoint.self_consumption(LITTLE_HISTORY)
        if now.site.appliances:
            planned_kw, note = self._appliance_plan(now)
            orders = self.decide(now.given(planned_kw.sum(axis=0)))
            appliance_kw = tuple(planned_kw[:, 0].tolist())
            return orders._replace(appliance_kw=appliance_kw, note=orders.note or note)
        if now.site.heat_store is None:
            return self._battery_orders(now)
        site_plan = self._site_plan(now)
        if site_plan["failed"]:
            return Setpoint.self_consumption(site_plan["note"])
        step = now.tick - site_plan["tick"]
        wanted_kwh = site_plan["heat_kwh"][step] - now.state.heat_kwh
        orders = self._battery_orders(now)
        if now.site.battery is None:
            cap_kw = max(float(site_plan["cap_kw"][step]), min(now.peaks_kw, default=0.0))
            orders = orders._replace(meter_cap_kw=cap_kw)
        return orders._replace(heat_store_kw=float(wanted_kwh / now.hours), note=site_plan["note"])

    def _battery_orders(self, now: Moment) -> Setpoint:
        if now.site.battery is None:
            price = now.price if now.price_known else float(now.past("price")[-1])
            return respond(now, np.zeros((1, 2)), price)
        curve, price = self.value(now)
        price = now.price if now.price_known else price
        cap_kw = math.inf
        if caps := self._import_caps(now):
            curve, cap_kw = caps.added_to(now, curve), caps.allowance_kw(now)
        return within_blocks(now, respond(now, curve, price, cap_kw))

    def _import_caps(self, now: Moment) -> ImportCaps | None:
        if not (now.has_flows and (now.demand or now.physics.import_limit_kw < math.inf)):
            return None
        net_load, kept = self._net_load(now), self.memory.get("caps")
        if not now.demand and net_load.highest_kw < now.physics.import_limit_kw:
            return None
        caps = ImportCaps(**kept) if kept else None
        if caps is None or caps.slot != slot_of(now):
            caps = plan_caps(now, net_load, caps)
            self.memory["caps"] = caps._asdict()
        return caps

    def _redraw_hours(self, now: Moment) -> float:
        """On the spot price, the load matters less, unless there is a demand charge."""
        hours = _REDRAW_HOURS * (2 if now.rates.follows_spot and not now.demand else 1)
        return min(hours, self.forecasts.renewal_hours("load_kw"))

    def _net_load(self, now: Moment) -> NetLoad:
        """Paths of the net load, drawn anew every few hours and with each new forecast."""
        if is_stale(now, self.memory.get("net load"), self._redraw_hours(now)):
            hours = max(self.horizon_hours, 24) + _BEYOND_HOURS
            steps = min(now.steps_in(hours), LONGEST_HORIZON // now.step)
            known_kw = np.zeros(steps)
            if now.planned_kw is not None or now.site.heat_pump:
                heat_kw = self.forecasts.mean(now, "heat_kw", steps, self.memory)
                table = self._outlook(now, {"heat_kw": heat_kw}, steps).table
                pump_kw = np.minimum(table[:, HEAT] / now.physics.cop, now.physics.heat_pump_kw)
                known_kw = table[:, LOAD] + pump_kw
            held = {name: self.forecasts.latest(now, name, self.memory) for name in NET_SIGNS}
            self.memory["net load"] = draw_paths(now, held, known_kw)._asdict()
        return NetLoad(**self.memory["net load"])

    def _outlook(self, now: Moment, values: Mapping[str, Floats], count: int = 0) -> Outlook:
        """The horizon, or `count` intervals, as the battery sees it: any heat is as planned."""
        outlook = now.outlook(count or now.steps_in(self.horizon_hours), values)
        if now.site.heat_store and (site_plan := self.memory.get("guide")):
            made_kw = site_plan["heat_made_kw"]
            steps = np.arange(len(outlook)) + now.tick - site_plan["tick"]
            days_over = np.maximum(steps - len(made_kw), -1) // now.steps_per_day + 1
            outlook.table[:, HEAT] = made_kw[(steps - days_over * now.steps_per_day).clip(0)]
        return outlook

    def _lengthened(self, now: Moment, outlook: Outlook, fine_hours: float) -> Outlook:
        fine_steps = now.steps_in(max(fine_hours, _FINE_HOURS))
        merged = now.steps_in(_COARSE_HOURS)
        # Long steps start on the half hour, as tariff windows do.
        return outlook.lengthened(fine_steps + -(now.tick + fine_steps) % merged, merged)

    @property
    def _replan_hours(self) -> float:
        return min(_REPLAN_HOURS, self.horizon_hours)

    def _programme(self, now: Moment, full: Outlook, gap: float) -> tuple[Plan, Ints]:
        """The whole site's plan on long steps, and how many intervals each of them holds."""
        outlook = self._lengthened(now, full, self._replan_hours)
        ending = replace(
            open_ending(now.physics.battery, outlook.table),
            heat_kwh=now.physics.heat_store.capacity_kwh / 2,
            # Work that is put off past the horizon will still find a cheap hour.
            work_per_kwh=float(np.quantile(outlook.table[:, BUY], 0.25)),
        )
        best = plan(now.site, outlook, now.state, ending, "auto", self.time_limit_s, gap)
        return best, np.round(outlook.hours / now.hours).astype(int)

    def _appliance_plan(self, now: Moment) -> tuple[Floats, str]:
        """Each appliance's power from now on, one a row, and any note on the plan."""
        stale = is_stale(now, self.memory.get("appliances"), self._replan_hours)
        if stale or is_surprised(now, self.memory["appliances"]):
            steps = now.steps_in(self.horizon_hours)
            expected = self.forecasts.expected(now, steps, self.memory)
            if now.rates.follows_spot:
                expected["price"] = with_latest_price(now, expected["price"])
            full = with_convex_prices(now.outlook(steps, expected))
            best, repeats = self._programme(now, full, _APPLIANCE_GAP)
            self.memory["appliances"] = {
                "tick": now.tick,
                "price": expected.get("price"),
                "power_kw": best.appliance_kw.clip(0).repeat(repeats, axis=1),
                "note": best.note,
            }
        kept = self.memory["appliances"]
        return kept["power_kw"][:, now.tick - kept["tick"] :], kept["note"]

    def _site_plan(self, now: Moment) -> Memory:
        if is_stale(now, self.memory.get("guide"), self._replan_hours):
            steps = now.steps_in(self.horizon_hours)
            full = now.outlook(steps, self.forecasts.expected(now, steps, self.memory))
            # The forecast is far rougher than the first schedule found, so that one will do.
            best, repeats = self._programme(now, full, gap=math.inf)
            self.memory["guide"] = {
                "tick": now.tick,
                "heat_kwh": best.heat_kwh,
                "heat_made_kw": (best.heat_pump_kw * now.physics.cop).clip(0).repeat(repeats),
                "cap_kw": _caps_kw(full, best.grid_kw.repeat(repeats), now.peaks_kw),
                "note": best.note,
                "failed": best.status is Status.FALLBACK,
            }
        site_plan: Memory = self.memory["guide"]
        return site_plan


def checked_hours(horizon: Duration, refresh: Duration) -> tuple[float, float]:
    """Both lengths in hours, if they make sense together."""
    ahead, every, hour = parse_duration(horizon), parse_duration(refresh), pd.Timedelta(hours=1)
    if not every <= ahead <= LONGEST_HORIZON:
        raise InputError(
            f"the horizon ({format_duration(ahead)}) must be at least the refresh interval "
            f"({format_duration(every)}) and at most {format_duration(LONGEST_HORIZON)}"
        )
    return ahead / hour, every / hour


def _caps_kw(outlook: Outlook, grid_kw: Floats, so_far_kw: tuple[float, ...]) -> Floats:
    """In each demand window, the peak that a plan accepts; elsewhere no cap."""
    caps_kw = np.full(len(outlook), np.inf)
    for charge, peak_kw in zip(outlook.demand_charges, so_far_kw, strict=True):
        peaks_kw = charge.peaks_kw(grid_kw).reindex(charge.month).to_numpy()
        peaks_kw = np.fmax(peaks_kw, np.where(charge.month == charge.month[0], peak_kw, 0.0))
        caps_kw = np.where(charge.half_hour >= 0, np.minimum(caps_kw, peaks_kw), caps_kw)
    return caps_kw
