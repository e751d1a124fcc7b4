"""The default policy: several estimates of value, weighted by the dollars that each has made."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dispatch.planners.curves import fill_marginal_values
from dispatch.planners.marginal_value import LEVELS, as_curve, edges_kwh, settle_shadows
from dispatch.planners.outlook import BUY, OVERLOAD_PER_KWH, SELL
from dispatch.policies.learned.policy import LearnedValue
from dispatch.policies.receding import RecedingHorizon
from dispatch.policies.valuing import Valuation
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from feeders.arrays import Floats


class Candidate(NamedTuple):
    """A mix of the experts, and its weight before any day has been scored.

    Attributes:
        mix: each expert's share.
        known, unknown: its prior weight when the current spot price is known, and when it is not.
            Both were chosen by revenue on NSW1 from 2022 to 2024 and VIC1 in 2024.
        fixed: the same on a fixed tariff, revised after a first run of the solar home bench.
    """

    mix: dict[str, float]
    known: float
    unknown: float
    fixed: float


EXPERTS = ("learned", "recent days", "receding horizon", "self-consumption")
CANDIDATES = (
    Candidate({"learned": 1.0}, known=8, unknown=2, fixed=1),
    Candidate({"learned": 0.6, "recent days": 0.4}, known=0.5, unknown=6, fixed=1),
    Candidate({"learned": 0.3, "recent days": 0.7}, known=0.1, unknown=4, fixed=1),
    Candidate({"recent days": 1.0}, known=0.1, unknown=1, fixed=2),
    Candidate({"learned": 0.7, "receding horizon": 0.3}, known=1, unknown=0.2, fixed=1),
    Candidate({"receding horizon": 1.0}, known=0.2, unknown=0.05, fixed=2),
    Candidate({"self-consumption": 1.0}, known=0.1, unknown=0.05, fixed=0.2),
)
_MIXES = np.array([[one.mix.get(name, 0.0) for name in EXPERTS] for one in CANDIDATES])
_HALF_LIFE_DAYS = 45
_SHARPNESS = 0.4
_LINEAR_PER_KWH = 0.05


class Blend(LearnedValue):
    """Every candidate runs a shadow battery, and gains weight on each day that it earns most.

    The candidates mix four experts: the learned value, the value on recent days, receding-horizon
    control (on the forecasters, if any are given), and self-consumption.
    """

    name = "default"

    def value(self, now: Moment) -> Valuation:
        advice = self._advice(now)
        # Mixed on a compressed scale, so that one expert's spike does not drown the others.
        mixed = _MIXES @ np.arcsinh(advice / _LINEAR_PER_KWH)
        shadows = self._shadows(now)
        shadows.update(tick=now.tick, views=np.sinh(mixed) * _LINEAR_PER_KWH)
        blend = np.sinh(self._weights(now, shadows) @ mixed) * _LINEAR_PER_KWH
        # Only the receding horizon knows what must be kept to stay under an import cap.
        kept = advice[EXPERTS.index("receding horizon"), :-1]
        marginal = np.where(kept > OVERLOAD_PER_KWH / 4, kept, blend[:-1])
        return Valuation(as_curve(now.physics.battery, marginal), float(blend[-1]) * 1000)

    def _advice(self, now: Moment) -> Floats:
        """One row an expert: the value at each level, then the spot price, all in $/kWh."""
        store, advice = now.physics.battery, np.empty((len(EXPERTS), LEVELS + 1))
        learned, recent, receding, rule = advice
        for row, (marginal, price) in zip((learned, recent), self.estimates(now), strict=True):
            row[:-1], row[-1] = marginal, price
        self._receding.memory = self.memory
        curve, receding[-1] = self._receding.value(now)
        fill_marginal_values(curve, edges_kwh(store), receding[:-1])
        rule[-1] = learned[-1]
        if now.price_known:
            advice[:, -1] = now.price
        buy, sell = (rate(rule[-1], now.position) for rate in (now.rates.buy, now.rates.sell))
        saved = (buy - store.wear_cost_per_kwh) * store.discharge_efficiency
        rule[:-1] = (saved + sell / store.charge_efficiency) / 2
        advice[:, -1] /= 1000
        return advice

    def _shadows(self, now: Moment) -> Memory:
        """The shadow batteries, moved through the interval that has just ended."""
        if "contest" not in self.memory:
            usable_kwh = max(now.state.battery_kwh - now.physics.battery.reserve_kwh, 0.0)
            self.memory["contest"] = {
                "usable_kwh": np.full(len(_MIXES), usable_kwh),
                "costs": np.zeros(len(_MIXES)),
                "scores": np.zeros(len(_MIXES)),
                "usual_spread": 0.0,
            }
        shadows: Memory = self.memory["contest"]
        if shadows.get("tick") == now.tick - 1:
            views, then = shadows["views"], now.position - 1
            table = now.hindsight(1).table.repeat(len(views) + 1, axis=0)
            table[:-1, BUY] = now.rates.buy(views[:, -1] * 1000, then)
            table[:-1, SELL] = now.rates.sell(views[:, -1] * 1000, then)
            marginal = views[:, :-1].copy()
            settle_shadows(now.physics, marginal, table, shadows["usable_kwh"], shadows["costs"])
            if now.tick % now.steps_per_day == 0:
                _score_day(shadows, float(np.median(marginal)))
        return shadows

    def _weights(self, now: Moment, shadows: Memory) -> Floats:
        case = ("known" if now.price_known else "unknown") if now.rates.follows_spot else "fixed"
        priors = np.array([getattr(one, case) for one in CANDIDATES])
        scores = shadows["scores"]
        weights = priors * np.exp(_SHARPNESS * (scores - scores.max()))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _receding(self) -> RecedingHorizon:
        return RecedingHorizon(
            self.forecasts.models,
            self.horizon,
            self.refresh,
            self.refit_every,
            may_fit=self._may_fit,
        )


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
