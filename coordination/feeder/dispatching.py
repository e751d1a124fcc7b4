"""Run a method through a day, and judge what the devices then did."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from coordination.feeder.central import CentralPlan, plan_centrally
from coordination.feeder.day import FeederDay, Orders, Reach
from coordination.feeder.margins import energy_margins
from coordination.feeder.pricing import LocalPricing
from dispatch.model.physics import energy_after, power_range
from feeders.arrays import Floats
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

Method = Literal[
    "perfect-information",
    "receding-horizon",
    "local-look-ahead",
    "local-rules",
    "receding-horizon-paper",
    "no-control",
]
METHODS: tuple[Method, ...] = get_args(Method)
_CAUTIOUS = "receding-horizon", "local-look-ahead"
NEGLIGIBLE_KW = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class FeederSchedule(Charted):
    """What one method did on one day. It always keeps the limits of the devices.

    Attributes:
        day: without its predictions.
        store_kw, energy_kwh: one row for each of `Feeder.stores`, at the end of each step.
        pv_kw: each home's output.
        prices: each node's local price, under local pricing.
        step_seconds: the time that each plan took; with perfect information there is one.
        timed_out: how many plans were cut short by the time limit.
    """

    day: FeederDay
    method: str
    store_kw: Floats
    energy_kwh: Floats
    pv_kw: Floats
    prices: pd.DataFrame | None
    step_seconds: Floats
    timed_out: int

    @property
    def sees_future(self) -> bool:
        return self.day.sees_future or self.method == "perfect-information"

    @property
    def curtailed_kwh(self) -> float:
        return float((self.day.pv_kw - self.pv_kw).sum() * self.day.hours)

    @property
    def loss_kwh(self) -> float:
        """Curtailed PV and the batteries' conversion losses: (28)."""
        converted_kw = self.day.feeder.stores.loss_kw(self.store_kw).sum()
        return self.curtailed_kwh + float(converted_kw * self.day.hours)

    @cached_property
    def flows_kw(self) -> pd.DataFrame:
        """The flow through each node."""
        feeder, stores = self.day.feeder, self.day.feeder.stores
        flows = feeder.below @ (self.day.load_kw - self.pv_kw)
        flows += feeder.below[:, stores.home] @ (self.store_kw + stores.steady_kw[:, None])
        return pd.DataFrame(flows.T, self.day.times, feeder.tree.nodes)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each broken bound: node, time, flow_kw, bound_kw and excess_kw, which is negative where
        the flow is too low."""
        flows = self.flows_kw.to_numpy()
        allowed = flows.clip(*(x.T for x in self.day.feeder.bounds_kw(self.day.target_kw)))
        broken = np.nonzero(abs(flows - allowed) > NEGLIGIBLE_KW)
        return pd.DataFrame(
            {
                "node": self.flows_kw.columns[broken[1]],
                "time": self.day.times[broken[0]],
                "flow_kw": flows[broken],
                "bound_kw": allowed[broken],
                "excess_kw": (flows - allowed)[broken],
            }
        )

    @property
    def violation_kwh(self) -> float:
        return float(self.violations["excess_kw"].abs().sum() * self.day.hours)

    @property
    def feasible(self) -> bool:
        return bool(self.violations.empty)

    def devices(self) -> pd.DataFrame:
        """Every device's schedule: time, home, device, power_kw, and a store's energy_kwh.

        PV's power is negative, and a heat pump's energy is the electricity that its heat took.
        """
        feeder, stores, times = self.day.feeder, self.day.feeder.stores, self.day.times
        homes = np.array(feeder.tree.all_homes, object)
        kinds = [*np.where(stores.is_battery, "battery", "heat pump"), *["pv"] * len(homes)]
        power_kw = np.vstack([self.store_kw + stores.steady_kw[:, None], -self.pv_kw])
        return pd.DataFrame(
            {
                "time": times[np.tile(np.arange(len(times)), len(kinds))],
                "home": np.append(homes[stores.home], homes).repeat(len(times)),
                "device": np.repeat(kinds, len(times)),
                "power_kw": power_kw.ravel(),
                "energy_kwh": np.append(self.energy_kwh, np.full(self.pv_kw.size, np.nan)),
            }
        )

    def _card(self) -> Card:
        title = f"FeederSchedule, {self.method}{' (sees the future)' if self.sees_future else ''}"
        facts = {"loss (kWh)": self.loss_kwh, "violations (kWh)": self.violation_kwh}
        return Card(title, {"from": self.day.times[0], **facts}, self.day.synthetic)

    def _table(self) -> pd.DataFrame:
        return self.violations

    def _panels(self) -> dict[str, pd.DataFrame]:
        target_kw = pd.DataFrame({"target": self.day.target_kw}, self.day.times)
        return {"Flow (kW)": pd.concat([target_kw, self.flows_kw], axis=1)}


def dispatch_feeder(
    day: FeederDay,
    method: str = "receding-horizon",
    reach: Reach = "24h",
    time_limit_s: float = 5.0,
    seed: int = 0,
) -> FeederSchedule:
    """Dispatch a day, one step at a time. A day that cannot be met still gets a schedule.

    Args:
        method: `receding-horizon` plans centrally, and `local-look-ahead` by prices among
            agents that plan. Both keep margins for forecast errors. The thesis's methods are
            `perfect-information` (PICO), `receding-horizon-paper` (RHCO) and `local-rules` (RHLP).
            `no-control` leaves the stores idle and the PV on.
        reach: each plan looks 24 hours ahead, or only to midnight.
        time_limit_s: for each central plan. The one plan with perfect information gets 12 times
            as long, as in the thesis.
        seed: for the private numbers that keep PV agents from switching together.
    """
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    feeder, stores, steps = day.feeder, day.feeder.stores, len(day.times)
    agents = LocalPricing(feeder, method == "local-look-ahead", seed) if "local" in method else None
    plans: list[CentralPlan] = []
    energy_kwh, rows, prices, seconds = stores.initial_kwh, [], [], []
    for step in range(steps):
        started = time.perf_counter()
        margins = energy_margins(day, step, reach) if method in _CAUTIOUS else None
        if agents:
            orders = agents.act(day.window(step, reach), energy_kwh, margins)
        elif method == "no-control":
            orders = Orders(np.zeros_like(energy_kwh), day.pv_kw[:, step])
        elif method != "perfect-information":
            window = day.window(step, reach)
            plans.append(plan_centrally(feeder, window, energy_kwh, 1, time_limit_s, margins))
            orders = plans[-1].orders(0)
        else:
            plans = plans or [
                plan_centrally(feeder, day.in_hindsight(), energy_kwh, steps, 12 * time_limit_s)
            ]
            orders = plans[0].orders(step)
        seconds.append(time.perf_counter() - started)
        store_kw = orders.store_kw.clip(*power_range(stores.physics, energy_kwh, day.hours))
        energy_kwh = energy_after(stores.physics, energy_kwh, store_kw, day.hours)
        rows.append((store_kw, energy_kwh, orders.pv_kw.clip(0, day.pv_kw[:, step])))
        prices.append(orders.prices)
    store_kw, energy_kwh, pv_kw = (np.array(part).T for part in zip(*rows, strict=True))
    return FeederSchedule(
        replace(day, predictions=()),  # they are large, and a study keeps many schedules
        method,
        store_kw,
        energy_kwh,
        pv_kw,
        pd.DataFrame(prices, day.times, feeder.tree.nodes) if agents else None,
        np.array(seconds[: len(plans) or steps]),
        sum(not plan.optimal for plan in plans),
    )
