"""Peak shaving along paths of the net load: the caps that can be held, and the energy they take.

Paths are rows, in kW, on steps of `hours`. Energies are measured from the battery's reserve.
"""

import numpy as np
from numba import njit

from dispatch.model.physics import StorePhysics, energy_gained, kernel
from feeders.arrays import Flags, Floats

_BISECTIONS = 10


@njit(cache=True, error_model="numpy")
def lowest_caps(
    store: StorePhysics,
    net_kw: Floats,
    hours: Floats,
    window: Flags,
    limit_kw: float,
    usable_kwh: float,
) -> Floats:
    """For each path, the lowest cap on imports that could be held throughout the window."""
    caps_kw = np.zeros(len(net_kw))
    for path in range(len(net_kw)):
        low_kw = high_kw = 0.0
        for step in range(len(hours)):
            if window[step]:
                low_kw = max(low_kw, net_kw[path, step] - store.discharge_kw)
                high_kw = max(high_kw, net_kw[path, step])
        cap_kw = low_kw
        for _ in range(_BISECTIONS):
            if _holds(store, net_kw[path], hours, window, cap_kw, limit_kw, usable_kwh):
                high_kw = cap_kw
            else:
                low_kw = cap_kw
            if high_kw <= low_kw:
                break
            cap_kw = (low_kw + high_kw) / 2
        caps_kw[path] = high_kw
    return caps_kw


@njit(cache=True, error_model="numpy")
def shortfall_chances(
    store: StorePhysics, net_kw: Floats, hours: Floats, caps_kw: Floats, levels: int
) -> Floats:
    """By step and charge level: the share of paths that need that kWh, held at the step's end,
    to keep under the later caps."""
    usable_kwh = store.capacity_kwh - store.reserve_kwh
    chances = np.zeros((len(hours), levels))
    for path in range(len(net_kw)):
        needed_kwh = 0.0
        for step in range(len(hours) - 1, -1, -1):
            filled = needed_kwh / usable_kwh * levels
            for level in range(min(int(np.ceil(filled)), levels)):
                chances[step, level] += min(filled - level, 1.0) / len(net_kw)
            needed_kwh -= _most_gain(store, caps_kw[step] - net_kw[path, step], hours[step])
            needed_kwh = min(max(needed_kwh, 0.0), usable_kwh)
    return chances


@kernel
def _holds(
    store: StorePhysics,
    net_kw: Floats,
    hours: Floats,
    window: Flags,
    cap_kw: float,
    limit_kw: float,
    usable_kwh: float,
) -> bool:
    for step in range(len(hours)):
        allowed_kw = min(cap_kw, limit_kw) if window[step] else limit_kw
        usable_kwh += _most_gain(store, allowed_kw - net_kw[step], hours[step])
        if usable_kwh < 0 and window[step]:
            return False
        usable_kwh = min(max(usable_kwh, 0.0), store.capacity_kwh - store.reserve_kwh)
    return True


@kernel
def _most_gain(store: StorePhysics, room_kw: float, hours: float) -> float:
    """What the store gains by taking all the room under a cap, or loses by making room."""
    power_kw = min(max(room_kw, -store.discharge_kw), store.charge_kw)
    return float(energy_gained(store, power_kw, hours))
