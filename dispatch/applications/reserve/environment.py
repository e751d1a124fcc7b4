"""The Gymnasium environment: one step is one hour of the market."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import pandas as pd
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from dispatch.applications.reserve.delivery import ReserveTerms, deliver, minute_calls
from dispatch.applications.reserve.market import HIGHEST_PRICE, HOURS, ReserveMarket
from dispatch.model.devices import Battery
from dispatch.model.physics import StorePhysics
from feeders.arrays import Floats, Ints
from feeders.errors import InputError

Observation = NDArray[np.float32]
Bidder = Callable[[Observation], int]

SINCE_REST, BID_SINCE_REST, HOUR_OF_DAY, FORECAST = range(4)
"""Positions in an observation; the forecasts take the last 24."""
LONGEST_RUN = 48
PAPER_BATTERY = Battery(power_kw=1_000, capacity_kwh=1_512)
"""1,200 V times 1,400 Ah, of which 5% to 95% may be used."""


class ReserveEnv(gymnasium.Env[Observation, Any]):
    """A battery on a reserve market. The actions are the `bid_shares` of `terms`, then rest.

    An observation holds only what is known when the day's bids are due, so not the charge: the
    hours since the last rest (48 at most), the sum of the shares bid since then, the hour of the
    day, and the day's 24 price forecasts, turned so that this hour's comes first.

    The reward is (4), less the battery's wear. An episode is a random day from a random charge,
    unless the options of `reset` give its first `day`, its number of `days` or its `soc`.
    """

    def __init__(
        self,
        market: ReserveMarket,
        battery: Battery = PAPER_BATTERY,
        terms: ReserveTerms | Mapping[str, Any] | None = None,
    ) -> None:
        self.market, self.battery = market, battery
        self.terms = ReserveTerms.model_validate(terms or {})
        self._store = StorePhysics(*map(float, battery.physics))
        self.power_kw = biddable_kw(battery)
        self.shares = np.array([*self.terms.bid_shares, 0.0])
        self.rest = len(self.shares) - 1
        self._activation: NDArray[Any] = np.empty((len(market) * HOURS, 60, 60), np.float32)
        self._calls = np.empty((len(market) * HOURS, 60, 2))
        for day, deviation_hz in enumerate(market.deviation_hz):  # by day, to spare memory
            hours = slice(day * HOURS, (day + 1) * HOURS)
            self._activation[hours] = self.terms.activation(deviation_hz).reshape(HOURS, 60, 60)
            self._calls[hours] = minute_calls(self._activation[hours])
        highest = np.array([LONGEST_RUN, LONGEST_RUN, HOURS - 1, *[HIGHEST_PRICE] * HOURS], "f4")
        self.observation_space = gymnasium.spaces.Box(np.zeros_like(highest), highest)
        self.action_space = gymnasium.spaces.Discrete(len(self.shares))
        # With a spec of its own, it can be made again without being registered.
        self.spec = EnvSpec("Reserve-v0", partial(type(self), market, battery, terms))
        self._hour = self._end = self._since_rest = 0
        self._bid_since_rest = self._energy_kwh = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        given = dict(options or {})
        days = given.pop("days", 1)
        day = given.pop("day", self.np_random.integers(max(len(self.market) - days + 1, 1)))
        soc = given.pop("soc", self.np_random.uniform(0.35, 0.65))
        inside = day in range(len(self.market)) and days - 1 in range(len(self.market) - int(day))
        if given or not inside or not 0 <= soc <= 1:
            raise InputError(
                f"the options are a day and days within the market's {len(self.market)}, and a "
                f"soc from 0 to 1, not {options}"
            )
        self._hour, self._end = int(day) * HOURS, int(day + days) * HOURS
        self._since_rest, self._bid_since_rest = 0, 0.0
        self._energy_kwh = float(soc * self.battery.capacity_kwh)
        return self._observation(), {"energy_kwh": self._energy_kwh}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._hour == self._end:
            raise gymnasium.error.ResetNeeded("call reset to start an episode")
        if action not in range(len(self.shares)):
            raise InputError(f"an action is a whole number from 0 to {self.rest}, not {action!r}")
        share = self.shares[int(action)]
        columns = self._outcome(self._hour, np.array([share]), self._energy_kwh)
        info = {name: column.item() for name, column in columns.items()}
        self._hour, self._energy_kwh = self._hour + 1, info["energy_kwh"]
        if not share:
            self._since_rest, self._bid_since_rest = 0, 0.0
        elif self._since_rest < LONGEST_RUN:
            self._since_rest += 1
            self._bid_since_rest += share
        return self._observation(), info.pop("reward"), False, self._hour == self._end, info

    def actions_of(self, bidder: Bidder) -> Ints:
        """What `bidder` does in each hour, in one episode of all the days."""
        options = {"day": 0, "days": len(self.market), "soc": self.battery.initial_soc}
        observation, actions = self.reset(options=options)[0], []
        for _ in range(len(self.market) * HOURS):
            actions.append(bidder(observation))
            observation = self.step(actions[-1])[0]
        return np.array(actions)

    def settle(self, actions: Ints) -> pd.DataFrame:
        """What `step` would give for an action in every hour, with the charge carried over."""
        hours = len(self.market) * HOURS
        if len(actions) != hours or not 0 <= np.min(actions) <= np.max(actions) <= self.rest:
            raise InputError(f"each of the {hours} hours needs an action from 0 to {self.rest}")
        columns = self._outcome(0, self.shares[actions], float(self.battery.initial_kwh))
        return pd.DataFrame(columns, self.market.hours)

    def _outcome(self, first: int, shares: Floats, energy_kwh: float) -> dict[str, Floats]:
        hours, bids_kw = slice(first, first + len(shares)), shares * self.power_kw
        minutes, wear, energy = deliver(
            self._store, energy_kwh, bids_kw, self._activation[hours], self._calls[hours]
        ).T
        price_per_mw = self.market.price_per_mw.ravel()[hours]
        paid = self.terms.payments(price_per_mw, bids_kw / 1_000, minutes / 60, wear)
        return {"bid_kw": bids_kw, "energy_kwh": energy, "unavailable_minutes": minutes, **paid}

    def _observation(self) -> Observation:
        day, hour = divmod(self._hour, HOURS)
        # Past the last day, its forecast stands in for the next one's.
        forecast = self.market.forecast_per_mw[min(day, len(self.market) - 1)]
        counts = self._since_rest, self._bid_since_rest, hour
        return np.concatenate([counts, forecast[hour:], forecast[:hour]], dtype=np.float32)


def biddable_kw(battery: Battery) -> float:
    """The reserve is symmetric, so the weaker direction limits it."""
    store = battery.physics
    if not store.discharge_kw:
        raise InputError("a battery that cannot discharge cannot hold a reserve")
    return float(min(store.charge_kw, store.discharge_kw))
