"""The physics of a store of energy, for numbers or arrays, from Python or from numba.

Power is measured at the terminals, and positive power charges. A `StorePhysics` may hold an array
in each field, one entry a store, to move a whole fleet at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import njit
from numba.extending import register_jitable

Quantity = Any
"""A number, or an array of them."""
Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile without reference counts, which would take most of a small function's time."""
    compiled: Function = njit(function, cache=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
    return compiled


class StorePhysics(NamedTuple):
    """A store as plain numbers. Only the energy above the reserve leaks."""

    capacity_kwh: Quantity
    reserve_kwh: Quantity
    charge_kw: Quantity
    discharge_kw: Quantity
    charge_efficiency: Quantity
    discharge_efficiency: Quantity
    leak_per_hour: Quantity
    wear_cost_per_kwh: Quantity
    standing_loss_kw: Quantity = 0.0
    loss_per_kw2: Quantity = 0.0
    wear_cost_per_kw2h: Quantity = 0.0


NO_STORE = StorePhysics(0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)


@register_jitable
def retention(store: StorePhysics, hours: Quantity) -> Quantity:
    """The share of the energy above the reserve that is left after standing for `hours`."""
    return np.exp(-store.leak_per_hour * hours)


@register_jitable
def energy_kept(store: StorePhysics, energy_kwh: Quantity, hours: Quantity) -> Quantity:
    """Stored energy after standing idle."""
    usable_kwh = np.maximum(energy_kwh - store.reserve_kwh, 0.0)
    lost_kwh = usable_kwh * (1 - retention(store, hours)) + store.standing_loss_kw * hours
    return energy_kwh - np.minimum(lost_kwh, usable_kwh)


@register_jitable
def energy_gained(store: StorePhysics, power_kw: Quantity, hours: Quantity) -> Quantity:
    """What drawing `power_kw` adds to the store; negative when it discharges."""
    charged = np.maximum(power_kw, 0.0) * store.charge_efficiency
    discharged = np.minimum(power_kw, 0.0) / store.discharge_efficiency
    return (charged + discharged - store.loss_per_kw2 * power_kw * power_kw) * hours


@register_jitable
def power_to_gain(store: StorePhysics, gain_kwh: Quantity, hours: Quantity) -> Quantity:
    """The inverse of `energy_gained`."""
    slope = (gain_kwh > 0) * store.charge_efficiency + (gain_kwh <= 0) / store.discharge_efficiency
    rate_kw = gain_kwh / hours
    root = np.sqrt(np.maximum(slope * slope - 4 * store.loss_per_kw2 * rate_kw, 0.0))
    return 2 * rate_kw / (slope + root)


@register_jitable
def energy_after(
    store: StorePhysics, energy_kwh: Quantity, power_kw: Quantity, hours: Quantity
) -> Quantity:
    """Stored energy at the end of an interval."""
    return energy_kept(store, energy_kwh, hours) + energy_gained(store, power_kw, hours)


@register_jitable
def power_range(
    store: StorePhysics, energy_kwh: Quantity, hours: Quantity
) -> tuple[Quantity, Quantity]:
    """The lowest and highest power that can be held for `hours`. The range always holds zero,
    so a store outside its band stays where it is or moves toward the band."""
    kept = energy_kept(store, energy_kwh, hours)
    emptying = power_to_gain(store, np.minimum(store.reserve_kwh - kept, 0.0), hours)
    filling = power_to_gain(store, np.maximum(store.capacity_kwh - kept, 0.0), hours)
    return np.maximum(emptying, -store.discharge_kw), np.minimum(filling, store.charge_kw)


@register_jitable
def wear_cost(store: StorePhysics, power_kw: Quantity, hours: Quantity) -> Quantity:
    """Wear is charged on the energy delivered at the terminals, and on the power squared."""
    delivered = -np.minimum(power_kw, 0.0) * store.wear_cost_per_kwh
    return (delivered + store.wear_cost_per_kw2h * power_kw * power_kw) * hours
