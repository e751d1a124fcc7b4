"""The default policy: several estimates of worth, weighted by the dollars that each has made."""

from functools import cached_property

import numpy as np

from dispatch.planners.curves import fill_marginal_values
from dispatch.planners.marginal_value import LEVELS, as_curve, edges_kwh, settle_shadows
from dispatch.planners.outlook import BUY, OVERLOAD_PER_KWH, SELL
from dispatch.policies.learned.policy import LearnedValue
from dispatch.policies.protocol import Memory
from dispatch.policies.receding import RecedingHorizon
from dispatch.policies.valuing import Valuation
from dispatch.simulation.timeline import Moment
from feeders.arrays import Floats

ADVISERS = ("learned", "recent days", "receding horizon", "self-consumption")
# Each candidate is a mix of the advisers, then its prior weight: when the spot price is known,
# when it is not, and on a tariff that does not follow it.
_MIXES, _PRIORS = np.hsplit(
    np.array(
        [
            [1.0, 0.0, 0.0, 0.0, 8.0, 2.0, 1.0],
            [0.6, 0.4, 0.0, 0.0, 0.5, 6.0, 1.0],
            [0.3, 0.7, 0.0, 0.0, 0.1, 4.0, 1.0],
            [0.0, 1.0, 0.0, 0.0, 0.1, 1.0, 2.0],
            [0.7, 0.0, 0.3, 0.0, 1.0, 0.2, 1.0],
            [0.0, 0.0, 1.0, 0.0, 0.2, 0.05, 2.0],
            [0.0, 0.0, 0.0, 1.0, 0.1, 0.05, 0.2],
        ]
    ),
    [len(ADVISERS)],
)
_HALF_LIFE_DAYS = 45
_SHARPNESS = 0.4
_LINEAR_PER_KWH = 0.05


class Blend(LearnedValue):
    """Every candidate runs an imaginary battery, and gains weight on each day that it earns most.

    The candidates mix four advisers: the learned value, the value on recent days, receding-horizon
    control (on the forecasters, if any are given), and self-consumption.
    """

    name = "default"

    def value(self, now: Moment) -> Valuation:
        advice = self._advice(now)
        # Mixed on a compressed scale, so that one adviser's spike does not drown the others.
        mixed = _MIXES @ np.arcsinh(advice / _LINEAR_PER_KWH)
        contest = self._contest(now)
        contest.update(tick=now.tick, views=np.sinh(mixed) * _LINEAR_PER_KWH)
        blend = np.sinh(self._weights(now, contest) @ mixed) * _LINEAR_PER_KWH
        # Only the receding horizon knows what must be kept to stay under an import cap.
        kept = advice[ADVISERS.index("receding horizon"), :-1]
        worth = np.where(kept > OVERLOAD_PER_KWH / 4, kept, blend[:-1])
        return Valuation(as_curve(now.physics.battery, worth), float(blend[-1]) * 1000)

    def _advice(self, now: Moment) -> Floats:
        """One row an adviser: the worth at each level, then the spot price, all in $/kWh."""
        store, advice = now.physics.battery, np.empty((len(ADVISERS), LEVELS + 1))
        for row, (worth, price) in zip(advice, self.estimates(now), strict=False):
            row[:-1], row[-1] = worth, price
        self._receding.memory = self.memory
        curve, advice[2, -1] = self._receding.value(now)
        fill_marginal_values(curve, edges_kwh(store), advice[2, :-1])
        advice[3, -1] = advice[0, -1]
        if now.price_known:
            advice[:, -1] = now.price
        buy, sell = (rate(advice[3, -1], now.position) for rate in (now.rates.buy, now.rates.sell))
        saved = (buy - store.wear_cost_per_kwh) * store.discharge_efficiency
        advice[3, :-1] = (saved + sell / store.charge_efficiency) / 2
        advice[:, -1] /= 1000
        return advice

    def _contest(self, now: Moment) -> Memory:
        """The imaginary batteries, moved through the interval that has just ended."""
        if "contest" not in self.memory:
            usable_kwh = max(now.state.battery_kwh - now.physics.battery.reserve_kwh, 0.0)
            self.memory["contest"] = {
                "usable_kwh": np.full(len(_MIXES), usable_kwh),
                "costs": np.zeros(len(_MIXES)),
                "scores": np.zeros(len(_MIXES)),
                "usual_spread": 0.0,
            }
        contest: Memory = self.memory["contest"]
        if contest.get("tick") == now.tick - 1:
            views, then = contest["views"], now.position - 1
            table = now.hindsight(1).table.repeat(len(views) + 1, axis=0)
            table[:-1, BUY] = now.rates.buy(views[:, -1] * 1000, then)
            table[:-1, SELL] = now.rates.sell(views[:, -1] * 1000, then)
            worth = views[:, :-1].copy()
            settle_shadows(now.physics, worth, table, contest["usable_kwh"], contest["costs"])
            if now.tick % now.steps_per_day == 0:
                _score_day(contest, float(np.median(worth)))
        return contest

    def _weights(self, now: Moment, contest: Memory) -> Floats:
        case = int(not now.price_known) if now.rates.follows_spot else 2
        scores = contest["scores"]
        weights = _PRIORS[:, case] * np.exp(_SHARPNESS * (scores - scores.max()))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _receding(self) -> RecedingHorizon:
        return RecedingHorizon(self.forecasts.models, self.horizon, self.refresh, self.refit_every)


def _score_day(contest: Memory, worth_per_kwh: float) -> None:
    """Score the day's dollars against the usual spread, so that no wild day decides alone."""
    held = contest["usable_kwh"] * worth_per_kwh
    gains = held - contest["costs"]
    gains -= np.median(gains)
    spread = float(np.median(np.abs(gains)))
    usual = contest["usual_spread"] or spread
    faded = contest["scores"] * 0.5 ** (1 / _HALF_LIFE_DAYS)
    contest["scores"] = faded + np.tanh(gains / (3 * usual + spread + 1e-9))
    contest["usual_spread"] = usual + 0.1 * (min(spread, 3 * usual) - usual)
    contest["costs"] = held
