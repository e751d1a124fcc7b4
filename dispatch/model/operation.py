"""What a site's equipment makes of its orders when the actual load and sun arrive."""

import math
from typing import NamedTuple

from dispatch.model.physics import StorePhysics, energy_after, kernel, power_range
from dispatch.model.site import SitePhysics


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
SELF_CONSUMPTION: Orders = 0.0, -math.inf, math.inf, -math.inf, -math.inf, math.inf, math.inf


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
