"""The stored energy, and the room for more, that a feeder keeps in case its forecast is wrong.

Suppose that the load below a node stays at a high quantile of its forecast. Whatever then passes
the node's bound must come out of the stores below it, which refill whenever the bound allows.
Working back from the end of the window gives the least that they must hold after the present step.
A low quantile gives the room that they must leave, even with all PV curtailed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from coordination.feeder.day import FeederDay, Reach
from coordination.feeder.model import Feeder
from feeders.arrays import Floats

LEVELS = np.array([0.7, 0.85, 0.95, 0.99])
"""The high quantiles. The low ones mirror them."""


class Margins(NamedTuple):
    """The energy that all the stores below a node should hold after the present step.

    Attributes:
        floor_kwh, ceiling_kwh: one row for each of `LEVELS`, and one column a node.
        chances: how likely each row's quantile is to be passed, and not the next row's.
    """

    floor_kwh: Floats
    ceiling_kwh: Floats
    chances: Floats

    def by_store(self, feeder: Feeder) -> tuple[Floats, Floats]:
        """Each store's least and most energy, for agents that plan alone.

        Every store below a node keeps the same share of its size. They keep the widest quantile
        that is worth curtailing for, and split the difference where two margins conflict.
        """
        physics, held = feeder.stores.physics, feeder.below[:, feeder.stores.home]
        usable_kwh = physics.capacity_kwh - physics.reserve_kwh
        worthwhile = (1 - LEVELS) * feeder.margin_cost > 1
        floors, ceilings = (
            (kwh[worthwhile] - held @ physics.reserve_kwh) / np.maximum(held @ usable_kwh, 1e-12)
            for kwh in (self.floor_kwh, self.ceiling_kwh)
        )
        least = np.where(held, floors.max(axis=0, initial=0)[:, None], 0).max(axis=0)
        most = np.where(held, ceilings.min(axis=0, initial=1)[:, None], 1).min(axis=0)
        middle = (least + most) / 2
        return (
            physics.reserve_kwh + np.minimum(least, middle) * usable_kwh,
            physics.reserve_kwh + np.maximum(most, middle) * usable_kwh,
        )


def energy_margins(day: FeederDay, step: int, reach: Reach = "24h") -> Margins:
    """The margins that the forecast made at `step` calls for."""
    stores, below, window = day.feeder.stores, day.feeder.below, day.window(step, reach, False)
    spread_kw = day.predictions[step].group_spread_kw(below)[:, : window.load_kw.shape[1]]
    physics, held = stores.physics, below[:, stores.home]
    usable_kwh = held @ (physics.capacity_kwh - physics.reserve_kwh)
    load_kw = below @ window.load_kw + (held @ stores.steady_kw)[:, None]
    error_kw = ndtri(LEVELS)[:, None, None] * spread_kw
    over_kw = load_kw - below @ window.pv_kw + error_kw - window.highest_kw
    under_kw = window.lowest_kw - np.maximum(load_kw - error_kw, 0.0)

    def mean_of(efficiency: Floats) -> Floats:
        weights = held * physics.capacity_kwh + 1e-12
        return np.asarray((weights @ efficiency + 1e-12) / (weights.sum(axis=1) + 1e-12))[:, None]

    def gained_kwh(power_kw: Floats) -> Floats:
        charged_kw = power_kw.clip(0, (held @ physics.charge_kw)[:, None])
        discharged_kw = (-power_kw).clip(0, (held @ physics.discharge_kw)[:, None])
        charged_kw *= mean_of(physics.charge_efficiency)
        discharged_kw /= mean_of(physics.discharge_efficiency)
        return np.asarray((charged_kw - discharged_kw) * window.hours)

    return Margins(
        held @ physics.reserve_kwh + _deepest_draw(-gained_kwh(-over_kw), usable_kwh),
        held @ physics.capacity_kwh - _deepest_draw(gained_kwh(under_kw), usable_kwh),
        -np.diff(1 - LEVELS, append=0.0),
    )


def _deepest_draw(drawn_kwh: Floats, size_kwh: Floats) -> Floats:
    """What a stock of this size must hold after the first step, to meet the later steps' draws.

    Steps run along the last axis, and a negative draw refills the stock.
    """
    needed_kwh = np.zeros(drawn_kwh.shape[:-1])
    for step in range(drawn_kwh.shape[-1] - 1, 0, -1):
        needed_kwh = (needed_kwh + drawn_kwh[..., step]).clip(0, size_kwh)
    return needed_kwh
