"""Stopping at the end of a block, part of the way through an interval."""

from dispatch.simulation.control import Setpoint
from dispatch.simulation.moment import Moment


def within_blocks(now: Moment, setpoint: Setpoint) -> Setpoint:
    """The setpoint, trading no more than this interval's prices hold for.

    If the next block's price is worth trading at too, the next interval will.
    """
    if not now.rates.blocks:
        return setpoint
    room, net_kw = now.headroom, float(now.past("load_kw")[-1] - now.past("pv_kw")[-1])
    most_kw = room.import_kwh / now.hours + max(-net_kw, 0.0)
    least_kw = -room.export_kwh / now.hours - max(net_kw, 0.0)
    return setpoint._replace(
        battery_kw=min(max(setpoint.battery_kw, least_kw), most_kw),
        lowest_kw=min(setpoint.lowest_kw, most_kw),
        highest_kw=max(setpoint.highest_kw, least_kw),
    )
