"""What a policy orders for an interval."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

from dispatch.model.operation import SELF_CONSUMPTION, Orders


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
        return cls(*SELF_CONSUMPTION, note=note)


ORDERS = tuple(name for name in Setpoint._fields if name not in ("note", "appliance_kw"))
_orders_of = attrgetter(*ORDERS)
