"""Device agents. Each hears only its own price, and answers with a power profile.

One object holds the agents of a whole feeder as rows, the stores and then each home's load and PV,
so that they can be computed together. No row depends on another.
"""

from typing import Protocol

import numpy as np

from coordination.feeder.day import Lookahead, Orders
from coordination.feeder.model import Feeder
from dispatch.model.physics import power_range
from dispatch.planners.proximal import proximal_step
from feeders.arrays import Floats

RHO = 0.04
"""The proximal penalty: the price gap that moves an agent's plan by 1 kW in one round."""


class DeviceAgents(Protocol):
    def observe(self, window: Lookahead, energy_kwh: Floats) -> None:
        """Start a step: each agent takes its own measurement and forecast."""

    def offers(self, shifts: Floats) -> Floats:
        """The power that each agent would draw now at each shift of its price, from -1 to 1.

        It never rises with the price. `shifts` has one row, or one for each agent.
        """

    def orders(self, drawn_kw: Floats) -> Orders:
        """The setpoints by which the agents draw what they offered."""


class _Agents:
    """What both kinds share: the present step's limits, and a private number for each roof."""

    def __init__(self, feeder: Feeder, seed: int = 0) -> None:
        self._stores, self._on_off = feeder.stores, feeder.curtailment == "on-off"
        self._count = len(self._stores.home)
        self._private = np.random.default_rng(seed).uniform(size=(len(feeder.tree.all_homes), 1))

    def observe(self, window: Lookahead, energy_kwh: Floats) -> None:
        self._window, self._energy_kwh = window, energy_kwh

    def orders(self, drawn_kw: Floats) -> Orders:
        stores_kw, homes_kw = np.split(drawn_kw, [self._count])
        return Orders(stores_kw - self._stores.steady_kw, self._window.load_kw[:, 0] - homes_kw)

    def _split(self, shifts: Floats) -> tuple[Floats, Floats]:
        rows = np.broadcast_to(shifts, (self._count + len(self._private), shifts.shape[-1]))
        return rows[: self._count], rows[self._count :]

    def _drawn_kw(self, store_kw: Floats, pv_share: Floats) -> Floats:
        window, stores = self._window, self._stores
        least_kw, most_kw = power_range(stores.physics, self._energy_kwh, window.hours)
        stores_kw = store_kw.clip(least_kw[:, None], most_kw[:, None]) + stores.steady_kw[:, None]
        return np.vstack([stores_kw, window.load_kw[:, :1] - window.pv_kw[:, :1] * pv_share])


class RuleAgents(_Agents):
    """The thesis's decision rules, on prices from 0 to 1 around a flat 0.5."""

    def offers(self, shifts: Floats) -> Floats:
        store_price, roof_price = self._split((1 + shifts) / 2)
        physics, steady_kw = self._stores.physics, self._stores.steady_kw[:, None]
        charge_kw, discharge_kw = physics.charge_kw[:, None], physics.discharge_kw[:, None]
        # (26), with the sign of the discharge ramp corrected, and (27).
        battery_kw = charge_kw * _falling(store_price, 0.26, 0.36)
        battery_kw -= discharge_kw * (1 - _falling(store_price, 0.64, 0.74))
        heating_kw = (steady_kw + charge_kw) * _falling(store_price, 0.40, 0.60) - steady_kw
        # (24), whose printed inequalities are reversed: a roof runs if it earns its running cost.
        running = roof_price * self._window.pv_kw[:, :1] > 0.2 * self._private
        store_kw = np.where(self._stores.is_battery[:, None], battery_kw, heating_kw)
        return self._drawn_kw(store_kw, running.astype(float))


class LookAheadAgents(_Agents):
    """Each plans its whole window for the least of its own loss plus its bill.

    Prices are in kWh of loss per kWh drawn. An agent moves only part of the way from its last
    answer, which keeps many agents from jumping together to the same cheap hour.
    """

    def __init__(self, feeder: Feeder, seed: int = 0) -> None:
        super().__init__(feeder, seed)
        self._store_kw = np.zeros((self._count, 1))
        self._curtailed_kw = np.zeros((len(self._private), 1))
        one_kw = np.ones((self._count, 1))
        self._charging_loss = self._stores.loss_kw(one_kw)
        self._discharging_loss = self._stores.loss_kw(-one_kw)

    def observe(self, window: Lookahead, energy_kwh: Floats) -> None:
        super().observe(window, energy_kwh)
        steps = window.load_kw.shape[1]
        self._store_kw = moved_on(self._store_kw, steps)
        self._curtailed_kw = moved_on(self._curtailed_kw, steps)
        physics = self._stores.physics
        self._bounds_kwh = (
            physics.reserve_kwh[:, None].repeat(steps, axis=1),
            physics.capacity_kwh[:, None].repeat(steps, axis=1),
        )

    def keep(self, least_kwh: Floats, most_kwh: Floats) -> None:
        """Plan to end the present step within these energies, as far as the stores can."""
        self._bounds_kwh[0][:, 0], self._bounds_kwh[1][:, 0] = least_kwh, most_kwh

    def profiles(self, prices: Floats) -> Floats:
        """Each agent's plan for the window, at its own row of prices."""
        window, (store_price, roof_price) = self._window, self._split(prices)
        self._store_kw = proximal_step(
            self._stores.physics,
            window.hours,
            self._energy_kwh,
            self._store_kw,
            RHO,
            store_price + self._charging_loss,
            store_price - self._discharging_loss,
            bounds_kwh=self._bounds_kwh,
        ).store_kw
        self._curtailed_kw = (self._curtailed_kw - (1 + roof_price) / RHO).clip(0, window.pv_kw)
        homes_kw = window.load_kw - window.pv_kw + self._curtailed_kw
        return np.vstack([self._store_kw + self._stores.steady_kw[:, None], homes_kw])

    def offers(self, shifts: Floats) -> Floats:
        """As the price falls, the planned curtailment comes first, so that no more of it is used
        than the step needs. Then heat pumps leave their plans, then batteries, then all PV."""
        store_shift, roof_shift = self._split(shifts)
        physics, is_battery = self._stores.physics, self._stores.is_battery[:, None]
        span_kw = (physics.charge_kw + physics.discharge_kw)[:, None]
        beyond = _beyond(store_shift, np.where(is_battery, 0.35, 0.1))
        planned = self._curtailed_kw[:, :1] / np.maximum(self._window.pv_kw[:, :1], 1e-12)
        curtailed = planned * _falling(roof_shift, -0.1, 0.0) + _falling(roof_shift, -1.0, -0.6)
        share = np.maximum(1 - curtailed, 0.0)
        share = (share > self._private).astype(float) if self._on_off else share
        return self._drawn_kw(self._store_kw[:, :1] - 4 * span_kw * beyond, share)


def moved_on(profile: Floats, steps: int) -> Floats:
    """A profile one step later, as the start for a window of `steps`."""
    return profile[..., np.minimum(np.arange(1, steps + 1), profile.shape[-1] - 1)]


def _falling(price: Floats, full: float, none: float) -> Floats:
    return np.asarray(np.clip((none - price) / (none - full), 0, 1))


def _beyond(shift: Floats, deadband: Floats | float) -> Floats:
    return np.asarray(shift - np.clip(shift, -deadband, deadband))
