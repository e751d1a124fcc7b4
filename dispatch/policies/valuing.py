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
from dispatch.planners.outlook import BUY, HEAT, IMPORT_CAP, Outlook, Plan, Status
from dispatch.planners.planning import plan
from dispatch.policies.appliance_prices import is_surprised, with_convex_prices, with_latest_price
from dispatch.policies.forecasts import SiteForecasts
from dispatch.policies.response import respond
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from dispatch.simulation.simulator import LONGEST_HORIZON
from feeders.arrays import Floats, Ints
from feeders.clock import Duration, format_duration, parse_duration
from feeders.errors import InputError
from forecasting.protocol import Forecaster
from forecasting.rolling import REFIT_EVERY

LITTLE_HISTORY = "there was less than a day of history, so self-consumption was used"
_FINE_HOURS = 2.0
_COARSE_HOURS = 0.5
_REPLAN_HOURS = 2.0
_APPLIANCE_GAP = 0.005


class Valuation(NamedTuple):
    """The cost to go at the end of this interval, as a curve, and this interval's likely price."""

    curve: Floats
    price_per_mwh: float


class ValuePolicy(ABC):
    """Trades stored energy against its marginal value.

    With a heat store or a demand charge, a linear programme first plans the heat and the month's
    peak every two hours. The battery is then valued with those as given. Appliances are planned
    before any of that, and are then a load like any other.

    Args:
        models: a forecaster for any of `price`, `load_kw`, `pv_kw` and `heat_kw`. For the others,
            recent days stand for the future.
        horizon: how far ahead it looks. Steps lengthen to half an hour after the first hours.
        refresh: how often it forecasts anew.
        refit_every: how often its models are refitted; 28 days for a forecaster by default.
        time_limit_s: for each linear programme.
        may_fit: if false, `decide` fits nothing, and uses the models that it has or was given.
    """

    name: str

    def __init__(
        self,
        models: Mapping[str, Forecaster] | None = None,
        horizon: Duration = "24h",
        refresh: Duration = "1h",
        refit_every: Duration | None = None,
        time_limit_s: float = 5.0,
        may_fit: bool = True,
    ) -> None:
        self.forecasts = SiteForecasts(
            dict(models or {}), (refit_every or REFIT_EVERY) if may_fit else None
        )
        self.horizon, self.refresh, self.refit_every = horizon, refresh, refit_every
        self.horizon_hours, self.refresh_hours = checked_hours(horizon, refresh)
        self.time_limit_s, self._may_fit = time_limit_s, may_fit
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
        if now.site.has_one_store:
            return self._battery_orders(now)
        site_plan = self._site_plan(now)
        if site_plan["failed"]:
            return Setpoint.self_consumption(site_plan["note"])
        step = now.tick - site_plan["tick"]
        wanted_kwh = site_plan["heat_kwh"][step] - now.state.heat_kwh
        cap_kw = site_plan["cap_kw"][step]
        return self._battery_orders(now)._replace(
            heat_store_kw=float(wanted_kwh / now.hours),
            meter_cap_kw=float(max(cap_kw, now.state.peak_kw)),
            note=site_plan["note"],
        )

    def _battery_orders(self, now: Moment) -> Setpoint:
        if now.site.battery is None:
            price = now.price if now.price_known else float(now.past("price")[-1])
            return respond(now, np.zeros((1, 2)), price)
        curve, price = self.value(now)
        return respond(now, curve, now.price if now.price_known else price)

    def _steps(self, now: Moment, hours: float) -> int:
        return max(math.ceil(hours / now.hours - 1e-9), 1)

    def _is_stale(self, now: Moment, entry: str, hours: float) -> bool:
        """Whether an entry of the memory is absent or older than `hours`."""
        kept = self.memory.get(entry)
        return kept is None or not 0 <= now.tick - kept["tick"] < self._steps(now, hours)

    def _outlook(self, now: Moment, values: Mapping[str, Floats]) -> Outlook:
        """The horizon as the battery sees it: any heat and peak are as planned."""
        outlook = now.outlook(self._steps(now, self.horizon_hours), values)
        if site_plan := self.memory.get("guide"):
            steps = np.arange(len(outlook)) + now.tick - site_plan["tick"]
            steps = np.where(steps < len(outlook), steps, steps - now.steps_per_day).clip(0)
            outlook.table[:, HEAT] = site_plan["heat_made_kw"][steps]
            outlook.table[:, IMPORT_CAP] = site_plan["cap_kw"][steps]
        return outlook

    def _lengthened(self, now: Moment, outlook: Outlook, fine_hours: float) -> Outlook:
        fine_steps = self._steps(now, max(fine_hours, _FINE_HOURS))
        merged = self._steps(now, _COARSE_HOURS)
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
        stale = self._is_stale(now, "appliances", self._replan_hours)
        if stale or is_surprised(now, self.memory["appliances"]):
            steps = self._steps(now, self.horizon_hours)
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
        if self._is_stale(now, "guide", self._replan_hours):
            steps = self._steps(now, self.horizon_hours)
            full = now.outlook(steps, self.forecasts.expected(now, steps, self.memory))
            # The forecast is far rougher than the first schedule found, so that one will do.
            best, repeats = self._programme(now, full, gap=math.inf)
            self.memory["guide"] = {
                "tick": now.tick,
                "heat_kwh": best.heat_kwh,
                "heat_made_kw": (best.heat_pump_kw * now.physics.cop).clip(0).repeat(repeats),
                "cap_kw": _caps_kw(full, best.grid_kw.repeat(repeats), now.state.peak_kw),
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


def _caps_kw(outlook: Outlook, grid_kw: Floats, peak_kw: float) -> Floats:
    """In the demand window, the peak that the plan accepts; elsewhere no cap."""
    caps_kw = np.full(len(outlook), np.inf)
    if demand := outlook.demand:
        peaks_kw = demand.peaks_kw(grid_kw).reindex(demand.month).to_numpy()
        peaks_kw = np.fmax(peaks_kw, np.where(demand.month == demand.month[0], peak_kw, 0.0))
        caps_kw = np.where(demand.half_hour >= 0, peaks_kw, caps_kw)
    return caps_kw
