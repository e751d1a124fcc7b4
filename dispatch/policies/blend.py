"""The default policy: several estimates of value, weighted by the dollars that each has made."""

from typing import NamedTuple

import numpy as np

from dispatch.planners.marginal_value import LEVELS, as_curve, settle_shadows
from dispatch.planners.outlook import BUY, SELL
from dispatch.policies.learned.policy import LearnedValue
from dispatch.policies.stochastic import Stochastic
from dispatch.policies.valuing import Estimate, Valuation
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from feeders.arrays import Floats


class Candidate(NamedTuple):
    """A mix of the experts, and its weight before any day has been scored.

    Attributes:
        mix: each expert's share.
        known, unknown: its prior weight when the current spot price is known, and when it is not.
            Both were chosen by revenue on NSW1 from 2022 to 2024 and VIC1 in 2024.
    """

    mix: dict[str, float]
    known: float
    unknown: float


EXPERTS = ("learned", "recent days", "forecast", "self-consumption")
CANDIDATES = (
    Candidate({"learned": 1.0}, known=8, unknown=2),
    Candidate({"learned": 0.6, "recent days": 0.4}, known=0.5, unknown=6),
    Candidate({"learned": 0.3, "recent days": 0.7}, known=0.1, unknown=4),
    Candidate({"recent days": 1.0}, known=0.1, unknown=1),
    Candidate({"learned": 0.7, "forecast": 0.3}, known=1, unknown=0.2),
    Candidate({"forecast": 1.0}, known=0.2, unknown=0.05),
    Candidate({"self-consumption": 1.0}, known=0.1, unknown=0.05),
)
_MIXES = np.array([[one.mix.get(name, 0.0) for name in EXPERTS] for one in CANDIDATES])
_PRIORS = {
    True: np.array([one.known for one in CANDIDATES]),
    False: np.array([one.unknown for one in CANDIDATES]),
}
_HALF_LIFE_DAYS = 45
_SHARPNESS = 0.4
_LINEAR_PER_KWH = 0.05
_SETTLED_EVERY = 24  # intervals


class Blend(LearnedValue, Stochastic):
    """On a fixed tariff this is the stochastic policy. On the spot price it mixes four experts:
    the learned value, the value on recent days, the stochastic policy and self-consumption.

    Every candidate mix runs a shadow battery, and gains weight on each day that it earns most.
    """

    name = "default"

    def value(self, now: Moment) -> Valuation:
        if not now.rates.follows_spot:
            return Stochastic.value(self, now)
        # Mixed on a compressed scale, so that one expert's spike does not drown the others.
        advice = np.arcsinh(self._advice(now) / _LINEAR_PER_KWH)
        shadows = self._shadows(now)
        shadows["advice"].append(advice)
        if shadows.get("price_known") != now.price_known:
            weights = _PRIORS[now.price_known] * np.exp(_SHARPNESS * shadows["scores"])
            shadows.update(shares=weights @ _MIXES / weights.sum(), price_known=now.price_known)
        blend = np.sinh(shadows["shares"] @ advice) * _LINEAR_PER_KWH
        return Valuation(as_curve(now.physics.battery, blend[:LEVELS]), float(blend[LEVELS]) * 1000)

    def prepare(self, now: Moment) -> None:
        if now.rates.follows_spot:
            super().prepare(now)

    def _advice(self, now: Moment) -> Floats:
        """One row an expert: the value at each level, then the spot price, all in $/kWh."""
        store, advice = now.physics.battery, np.empty((len(EXPERTS), LEVELS + 1))
        estimates = [*self.estimates(now), self.on_prices(now)]
        price = now.price if now.price_known else estimates[0].price_per_mwh
        buy, sell = now.rates.buy(price, now.position), now.rates.sell(price, now.position)
        saved = (buy - store.wear_cost_per_kwh) * store.discharge_efficiency
        estimates.append(Estimate((saved + sell / store.charge_efficiency) / 2, price))
        for expert, (marginal, likely) in enumerate(estimates):
            advice[expert, :LEVELS] = marginal
            advice[expert, LEVELS] = (price if now.price_known else likely) / 1000
        return advice

    def _shadows(self, now: Moment) -> Memory:
        """The shadow batteries, and the advice since `first` that they have yet to act on."""
        if "contest" not in self.memory:
            usable_kwh = max(now.state.battery_kwh - now.physics.battery.reserve_kwh, 0.0)
            self.memory["contest"] = {
                "usable_kwh": np.full(len(_MIXES), usable_kwh),
                "costs": np.zeros(len(_MIXES)),
                "scores": np.zeros(len(_MIXES)),
                "usual_spread": 0.0,
            }
        shadows: Memory = self.memory["contest"]
        waiting = len(shadows.get("advice", ()))
        if shadows.get("first") != now.tick - waiting:  # intervals were missed, or come again
            shadows.update(first=now.tick, advice=[])
        elif waiting >= _SETTLED_EVERY or (waiting and now.tick % now.steps_per_day == 0):
            _settle(now, shadows)
        return shadows


def _settle(now: Moment, shadows: Memory) -> None:
    views = np.sinh(np.einsum("ce,sel->csl", _MIXES, shadows["advice"])) * _LINEAR_PER_KWH
    marginal, spot = np.ascontiguousarray(views[..., :LEVELS]), views[..., LEVELS] * 1000
    steps = slice(now.position - len(shadows["advice"]), now.position)
    actual = now.hindsight(len(shadows["advice"])).table
    expected = actual[None].repeat(len(views), axis=0)
    expected[..., BUY], expected[..., SELL] = (
        now.rates.buy(spot, steps),
        now.rates.sell(spot, steps),
    )
    settle_shadows(now.physics, marginal, expected, actual, shadows["usable_kwh"], shadows["costs"])
    shadows.update(first=now.tick, advice=[])
    if now.tick % now.steps_per_day == 0:
        _score_day(shadows, float(np.median(marginal[:, -1])))
        shadows["price_known"] = None  # so that the shares are worked out anew


def _score_day(shadows: Memory, value_per_kwh: float) -> None:
    """Score the day's dollars against the usual spread, so that no wild day decides alone."""
    held = shadows["usable_kwh"] * value_per_kwh
    gains = held - shadows["costs"]
    gains -= np.median(gains)
    spread = float(np.median(np.abs(gains)))
    typical = shadows["usual_spread"] or spread
    faded = shadows["scores"] * 0.5 ** (1 / _HALF_LIFE_DAYS)
    shadows["scores"] = faded + np.tanh(gains / (3 * typical + spread + 1e-9))
    shadows["usual_spread"] = typical + 0.1 * (min(spread, 3 * typical) - typical)
    shadows["costs"] = held
