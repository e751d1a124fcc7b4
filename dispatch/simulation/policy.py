"""What a policy is."""

from typing import Any, Protocol, runtime_checkable

from dispatch.model.site import SiteState
from dispatch.planners.outlook import Ending
from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment
from dispatch.simulation.simulator import Simulator

Memory = dict[str, Any]
"""Nested dictionaries of JSON values, arrays and forecasters, as an archive stores them."""


def is_stale(now: Moment, entry: Memory | None, hours: float) -> bool:
    """Whether an entry of a memory is absent, or its `tick` is not within the last `hours`."""
    return entry is None or not 0 <= now.tick - entry["tick"] < now.steps_in(hours)


class Policy(Protocol):
    """Called once an interval, in time order. One object serves one site.

    Attributes:
        memory: all that it carries from one interval to the next. A new policy with the same
            settings and this memory goes on exactly as the old one would.
    """

    memory: Memory

    @property
    def name(self) -> str:
        """How results name this policy."""

    @property
    def sees_future(self) -> bool:
        """True for perfect foresight, and for a policy fed by an error generator."""

    def decide(self, now: Moment) -> Setpoint:
        """The orders for the interval that starts now."""


@runtime_checkable
class Foreseeing(Protocol):
    """A policy that is shown the whole replay beforehand, and plans for its ending."""

    def foresee(self, simulator: Simulator, span: range, state: SiteState, ending: Ending) -> None:
        """Plan these intervals on the actual data."""
