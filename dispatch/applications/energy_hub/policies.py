"""The hub's two policies: optimal feedback control, and the paper's balance mode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dispatch.applications.energy_hub.hjb import Mesh, ValueFunction, meter_floor_kw, solve_hub
from dispatch.model.physics import power_range
from dispatch.policies.forecasts import SiteForecasts
from dispatch.policies.valuing import LITTLE_HISTORY, checked_hours
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from feeders.clock import Duration, count_steps, parse_duration
from forecasting.protocol import Forecaster


class HubControl:
    """Solves the HJB equation on a forecast, then acts on it in whatever state the hub reaches.

    Args:
        models: as for the other policies; without one, recent days stand for the future.
        refresh: how often it forecasts and solves anew.
        fine_for: how far ahead the solver keeps the data's step; by default, all the way.
        long_step: its step beyond that.
    """

    name = "hjb"

    def __init__(
        self,
        models: Mapping[str, Forecaster] | None = None,
        horizon: Duration = "24h",
        refresh: Duration = "24h",
        mesh: Mesh | None = None,
        fine_for: Duration | None = None,
        long_step: Duration = "10min",
    ) -> None:
        self.forecasts = SiteForecasts(dict(models or {}), *checked_hours(horizon, refresh))
        self.horizon, self.refresh, self.mesh = horizon, parse_duration(refresh), mesh
        self.fine_for, self.long_step = (
            parse_duration(fine_for or horizon),
            parse_duration(long_step),
        )
        self.memory: Memory = {}

    @property
    def sees_future(self) -> bool:
        return self.forecasts.sees_future

    def decide(self, now: Moment) -> Setpoint:
        if now.position < now.steps_per_day:
            return Setpoint.self_consumption(LITTLE_HISTORY)
        kept = self.memory.get("solution")
        if kept is None or not 0 <= now.tick - kept["tick"] < math.ceil(self.refresh / now.step):
            kept = self.memory["solution"] = self._solve(now)
        age = now.tick - kept["tick"]
        # The forecast's last error is expected to persist for one more interval.
        expected = {
            name: series[age] + (now.past(name)[-1] - series[age - 1] if age else 0.0)
            for name, series in kept["forecast"].items()
        }
        if now.price_known:
            expected["price"] = now.price
        step = now.outlook(1, expected).table[0]
        value = ValueFunction(now.physics, kept["hours"], kept["values"])
        stored_kwh = now.state.battery_kwh, now.state.heat_kwh
        battery_kw, heat_kw = value.controls(age * now.hours, *stored_kwh, step)
        floor_kw = meter_floor_kw(now.physics, step)
        return Setpoint.fixed(battery_kw)._replace(heat_store_kw=heat_kw, meter_floor_kw=floor_kw)

    def _solve(self, now: Moment) -> Memory:
        steps = count_steps(self.horizon, now.step, "the horizon")
        forecast = self.forecasts.expected(now, steps, self.memory)
        merged = max(self.long_step // now.step, 1)
        outlook = now.outlook(steps, forecast).lengthened(self.fine_for // now.step, merged)
        value = solve_hub(now.site, outlook, self.mesh)
        return {
            "tick": now.tick,
            "forecast": forecast,
            "hours": value.hours,
            "values": value.values,
        }


@dataclass
class BalanceMode:
    """The aggregator's rule that the paper compares with.

    Both stores charge at full power while the tariff is in the cheaper half of its daily range.
    Otherwise they share surplus PV equally, each taking what the other cannot, and cover the loads.
    """

    memory: Memory = field(default_factory=dict, init=False)
    name = "balance-mode"
    sees_future = False

    def decide(self, now: Moment) -> Setpoint:
        site, rates = now.physics, now.rates.import_rate[now.position :][: now.steps_per_day]
        if rates[0] < (rates.min() + rates.max()) / 2:
            return Setpoint.fixed(site.battery.charge_kw)
        load_kw, sun_kw, heat_kw = (
            float(np.sum(now.past(name)[-1:])) for name in ("load_kw", "pv_kw", "heat_kw")
        )
        surplus_kw, heat_store_kw = sun_kw - load_kw, -math.inf
        if surplus_kw > 0:
            room_kw = power_range(site.battery, now.state.battery_kwh, now.hours)[1]
            heat_store_kw = float(max(surplus_kw / 2, surplus_kw - room_kw) * site.cop - heat_kw)
        return Setpoint.self_consumption()._replace(heat_store_kw=heat_store_kw)
