"""Setpoints, and what a site's equipment makes of them when the actual load and sun arrive."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

from dispatch.model.physics import StorePhysics, energy_after, power_range
from dispatch.model.site import SitePhysics
from dispatch.planners.stage_cost import kernel


class Setpoint(NamedTuple):
    """Orders for one interval, given before its load and sun are known.

    The inverter holds the meter at zero as far as it can with a battery power between `lowest_kw`
    and `highest_kw`. Equal bounds fix the power; infinite ones are plain self-consumption.

    Attributes:
        battery_kw: the power expected, for equipment that takes only one number.
        soak_kw: the battery may go up to this power to save PV that would be curtailed.
        meter_floor_kw: PV is curtailed to keep the meter from falling below this. Zero stops
            exports, and infinity turns the PV off.
        meter_cap_kw: the battery holds imports below this, as it does for the site's own limit.
        heat_store_kw: the heat to put in the store; by default a thermostat keeps it full.
        note: why a safe rule stood in for the policy, if it did.
        appliance_kw: the mean power of each appliance; by default they keep to their habits.
            Windows, deadlines and a run in progress overrule it.
    """

    battery_kw: float
    lowest_kw: float
    highest_kw: float
    soak_kw: float = -math.inf
    meter_floor_kw: float = -math.inf
    meter_cap_kw: float = math.inf
    heat_store_kw: float = math.inf
    note: str = ""
    appliance_kw: tuple[float, ...] = ()

    @property
    def orders(self) -> Orders:
        """All but the note and the appliances' power, as the kernels take it."""
        return _orders_of(self)

    @classmethod
    def fixed(cls, battery_kw: float) -> Setpoint:
        return cls(float(battery_kw), float(battery_kw), float(battery_kw))

    @classmethod
    def self_consumption(cls, note: str = "") -> Setpoint:
        """Store surplus sun and cover the load. It needs no forecast, so it is the safe rule."""
        return cls(0.0, -math.inf, math.inf, note=note)


class Flows(NamedTuple):
    """What happened in an interval. Energies are at its end."""

    battery_kw: float
    energy_kwh: float
    pv_kw: float
    grid_kw: float
    heat_pump_kw: float
    heat_store_kw: float
    heat_kwh: float


Orders = tuple[float, float, float, float, float, float, float]
"""What a setpoint says of the stores and the meter."""
ORDERS = tuple(name for name in Setpoint._fields if name not in ("note", "appliance_kw"))
_orders_of = attrgetter(*ORDERS)


@kernel
def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@kernel
def _stored(store: StorePhysics, energy_kwh: float, power_kw: float, hours: float) -> float:
    """The energy after an interval, without the rounding that would put it outside its band."""
    after_kwh = energy_after(store, energy_kwh, power_kw, hours)
    return _clip(after_kwh, min(energy_kwh, store.reserve_kwh), max(energy_kwh, store.capacity_kwh))


@kernel
def operate(
    site: SitePhysics,
    orders: Orders,
    energy_kwh: float,
    heat_kwh: float,
    load_kw: float,
    sun_kw: float,
    heat_kw: float,
    hours: float,
    available: float,
) -> Orders:
    """The `Flows` of one interval. The devices' and the connection's limits overrule the orders."""
    _, lowest_kw, highest_kw, soak_kw, floor_kw, cap_kw, heat_store_kw = orders
    least_kw, most_kw = power_range(site.battery, energy_kwh, hours)
    least_kw, most_kw = least_kw * available, most_kw * available
    cap_kw = min(cap_kw, site.import_limit_kw)

    least_heat_kw, most_heat_kw = power_range(site.heat_store, heat_kwh, hours)
    spare_kw = max(cap_kw - load_kw + sun_kw - max(min(lowest_kw, 0.0), least_kw), 0.0)
    heat_store_kw = min(heat_store_kw, most_heat_kw, spare_kw * site.cop - heat_kw)
    made_kw = _clip(heat_kw + max(heat_store_kw, least_heat_kw), 0.0, site.heat_pump_kw * site.cop)
    heat_store_kw = max(made_kw - heat_kw, least_heat_kw)
    load_kw += made_kw / site.cop

    net_kw = load_kw - sun_kw
    floor_kw = _clip(floor_kw if site.curtailable else -math.inf, -site.export_limit_kw, cap_kw)
    battery_kw = max(_clip(-net_kw, lowest_kw, highest_kw), min(soak_kw, floor_kw - net_kw))
    shaded_kw = load_kw if site.curtailable else max(net_kw, -site.export_limit_kw)
    battery_kw = _clip(battery_kw, -site.export_limit_kw - shaded_kw, cap_kw - net_kw)
    battery_kw = _clip(battery_kw, least_kw, most_kw)
    pv_kw = _clip(load_kw + battery_kw - floor_kw, 0.0, sun_kw)
    return (
        battery_kw,
        _stored(site.battery, energy_kwh, battery_kw, hours),
        pv_kw,
        load_kw + battery_kw - pv_kw,
        made_kw / site.cop,
        heat_store_kw,
        _stored(site.heat_store, heat_kwh, heat_store_kw, hours),
    )
