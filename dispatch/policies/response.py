"""From the value of stored energy to a setpoint: the last step of every optimising policy."""

import math

import numpy as np
from numba import njit

from dispatch.model.operation import Orders
from dispatch.model.physics import energy_kept, kernel, power_to_gain
from dispatch.model.site import SitePhysics
from dispatch.planners.curves import best_gain
from dispatch.planners.outlook import BUY, HEAT, HOURS, IMPORT_CAP, LOAD, PV_OUTPUT, SELL
from dispatch.planners.stage_cost import MOST_CORNERS, ZERO, best_grid_kw, fill_corners, meter_at
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats

# Where using the battery now or later is worth the same, now is safer: the sun may refill it.
_SOONER = 1e-6


def respond(now: Moment, curve: Floats, price_per_mwh: float, cap_kw: float = math.inf) -> Setpoint:
    """The best orders, given the cost to go at the end of this interval and its expected price.

    The load and sun are expected to stay as they last were. They matter only to `battery_kw`,
    and at prices where the inverter cannot simply follow the meter.
    """
    step = (
        now.hours,
        now.rates.buy(price_per_mwh, now.position),
        now.rates.sell(price_per_mwh, now.position),
        now.past("load_kw")[-1] + (0.0 if now.planned_kw is None else now.planned_kw[0]),
        now.past("pv_kw")[-1],
        now.past("heat_kw")[-1],
        1.0,
        cap_kw,
    )
    return Setpoint(*best_orders(now.physics, curve, now.state.battery_kwh, np.array([step])))


@kernel
def _best_power(
    site: SitePhysics, curve: Floats, energy_kwh: float, step: Floats, corners: Floats
) -> float:
    store, hours = site.battery, step[0, HOURS]
    usable_kwh = energy_kept(store, energy_kwh, hours) - store.reserve_kwh
    gain_kwh = best_gain(curve, corners, fill_corners(site, step, ZERO, corners), usable_kwh)
    return float(power_to_gain(store, gain_kwh, hours))


@njit(cache=True, error_model="numpy")
def best_orders(site: SitePhysics, curve: Floats, energy_kwh: float, step: Floats) -> Orders:
    """The orders for the first row of an outlook."""
    corners, meter = np.empty((MOST_CORNERS, 3)), meter_at(site, step, ZERO)
    power_kw = _best_power(site, curve, energy_kwh, step, corners)
    floor_kw, cap_kw = 0.0 if meter.sell < 0 else -math.inf, step[0, IMPORT_CAP]
    if meter.buy < 0 or meter.sell > meter.buy:
        if meter.buy < 0 and best_grid_kw(meter, power_kw) >= 0:
            floor_kw = math.inf
        return power_kw, power_kw, power_kw, -math.inf, floor_kw, cap_kw, math.inf

    # Energy has one price while importing, another while exporting, and none while curtailing.
    alone = SitePhysics(site.battery, site.heat_store, 0.0, 1.0, math.inf, math.inf, True)
    trade, powers = step[:1].copy(), np.empty(3)
    trade[0, LOAD] = trade[0, PV_OUTPUT] = trade[0, HEAT] = 0.0
    trade[0, IMPORT_CAP] = math.inf
    sooner = _SOONER if meter.buy > meter.sell else 0.0
    for case, price in enumerate((meter.buy + sooner, meter.sell - sooner, -sooner)):
        trade[0, BUY] = trade[0, SELL] = price
        powers[case] = _best_power(alone, curve, energy_kwh, trade, corners)
    lowest_kw, highest_kw, soak_kw = powers[0], powers[1], powers[2]
    if meter.sell < 0 and site.curtailable:
        highest_kw = min(highest_kw, max(soak_kw, 0.0))
    return power_kw, lowest_kw, max(lowest_kw, highest_kw), soak_kw, floor_kw, cap_kw, math.inf
