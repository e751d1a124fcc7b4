"""Prosumers, who use their own PV and battery first and bring the rest to the market."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import Field

from coordination.peer_market.offers import RETAILER, Offers
from coordination.prosumers import Prosumer, check_names
from dispatch.model.devices import Battery
from dispatch.model.parameters import NonNegative, Share
from dispatch.model.site import Site
from dispatch.model.tariffs import Flat
from dispatch.policies.rules import SelfConsumption
from dispatch.simulation.conditions import Conditions
from dispatch.simulation.replaying import replay
from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.messages import show_names

MOST_MEMBERS = 200
_NOTHING_KW = 1e-9


class Member(Prosumer):
    """A home that trades from a bus.

    Attributes:
        bus: the name of its bus in the grid.
        battery: it serves the member's own load, and does not trade.
        ask_per_kwh: the least that it sells for; below this it would rather curtail.
        ask_slope: how much that rises, in $/kWh, with each kW that it sells.
        flexible_share: the part of its purchase that it forgoes above `bid_per_kwh`.
        bid_per_kwh: the most that it pays for that part.
        distance_cost_per_kwh_km: its dislike of far partners among the members.
        partner_cost_per_kwh: its dislike of members by name, or if negative, its liking.
    """

    bus: str
    battery: Battery | None = None
    ask_per_kwh: float = 0.0
    ask_slope: NonNegative = 0.002
    flexible_share: Share = 0.0
    bid_per_kwh: float = 0.6
    distance_cost_per_kwh_km: NonNegative = 0.01
    partner_cost_per_kwh: dict[str, float] = Field(default_factory=dict)

    def net_kw(self, load_kw: pd.Series, pv_kw: pd.Series) -> Floats:
        """What is left to buy, or if negative to sell, after the PV and the battery: (1)."""
        site = Site(battery=self.battery, tariff=Flat(buy_per_kwh=0.0))
        result = replay(site, Conditions(load_kw=load_kw, pv_kw=pv_kw), SelfConsumption())
        return np.array(result.schedule["grid_kw"], float)


class Membership:
    """The members' standing terms, from which each interval's offers are made."""

    def __init__(self, members: Sequence[Member], distance_km: Floats) -> None:
        def each(term: str) -> Floats:
            return np.array([getattr(member, term) for member in members], float)

        self._ask, self._slope, self._bid = map(each, ["ask_per_kwh", "ask_slope", "bid_per_kwh"])
        self._firm = 1 - each("flexible_share")
        names, peers = [member.name for member in members], slice(-RETAILER)
        self._cost = np.zeros(distance_km.shape)  # (6), with distance and partner as the criteria
        self._cost[peers, peers] = each("distance_cost_per_kwh_km")[:, None]
        self._cost *= distance_km
        for row, member in zip(self._cost, members, strict=False):
            for name, cost in member.partner_cost_per_kwh.items():
                row[names.index(name)] += cost

    def offers(self, net_kw: Floats, buy_per_kwh: float, sell_per_kwh: float) -> Offers:
        selling, buying = net_kw < -_NOTHING_KW, net_kw > _NOTHING_KW
        amount_kw = abs(net_kw) * (selling | buying)
        return Offers(
            np.append(selling.astype(np.int64) - buying, [1, -1]),
            np.append(amount_kw * self._firm * buying, [0.0, 0.0]),
            np.append(amount_kw, [np.inf, np.inf]),
            np.append(np.where(selling, self._ask, self._bid), [buy_per_kwh, sell_per_kwh]),
            np.append(self._slope * selling, [0.0, 0.0]),
            self._cost,
        )


def check_members(members: Sequence[Member]) -> None:
    check_names(members, MOST_MEMBERS, "member")
    names = {member.name for member in members}
    for member in members:
        if unknown := [name for name in member.partner_cost_per_kwh if name not in names]:
            raise InputError(f"{member.name} names {show_names(unknown)}, who is not a member")
