"""Policies that need no forecast. They leave appliances to their habits."""

from dataclasses import dataclass, field

from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory


@dataclass
class NoBattery:
    """The baseline: the battery is off, and a thermostat keeps any heat store full."""

    memory: Memory = field(default_factory=dict, init=False)
    name = "no-battery"
    sees_future = False

    def decide(self, now: Moment) -> Setpoint:
        return Setpoint.fixed(0.0)


@dataclass
class SelfConsumption:
    """Charge from surplus sun and discharge to cover the load, whatever the price."""

    memory: Memory = field(default_factory=dict, init=False)
    name = "self-consumption"
    sees_future = False

    def decide(self, now: Moment) -> Setpoint:
        return Setpoint.self_consumption()
