"""Receding-horizon control on a point forecast."""

import numpy as np

from dispatch.planners.dynamic import final_curve, opening_curve
from dispatch.planners.marginal_value import open_ending
from dispatch.planners.outlook import BUY, SELL
from dispatch.policies.forecasts import corrected
from dispatch.policies.valuing import Valuation, ValuePolicy
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import is_stale


class RecedingHorizon(ValuePolicy):
    """Re-plans every interval on the forecast's mean, corrected by the latest price.

    The correction reaches an hour past the next refresh. The value of the horizon beyond that is
    worked out once for each forecast, which makes a re-plan take microseconds.
    """

    name = "receding-horizon"

    def value(self, now: Moment) -> Valuation:
        if is_stale(now, self.memory.get("forecast"), self.refresh_hours):
            self._refresh(now)
        kept = self.memory["forecast"]
        step = now.tick - kept["tick"]
        head, prices = kept["head"][step + 1 :].copy(), np.zeros(1)
        if now.rates.follows_spot:
            prices = corrected(now, kept["price"], step)
            later = slice(now.position + 1, now.position + len(prices))
            head[:, BUY] = now.rates.buy(prices[1:], later)
            head[:, SELL] = now.rates.sell(prices[1:], later)
        return Valuation(opening_curve(now.physics, head, kept["tail"]), float(prices[0]))

    def _refresh(self, now: Moment) -> None:
        steps = now.steps_in(self.horizon_hours)
        expected = self.forecasts.expected(now, steps, self.memory)
        outlook = self._outlook(now, expected)
        final = final_curve(now.physics.battery, open_ending(now.physics.battery, outlook.table))
        table = self._lengthened(now, outlook, self.refresh_hours + 1).table
        head = min(now.steps_in(self.refresh_hours + 1), steps)
        self.memory["forecast"] = {
            "tick": now.tick,
            "price": np.array(expected.get("price", np.zeros(steps))[:head], float),
            "head": table[:head],
            "tail": opening_curve(now.physics, table[head:], final),
        }
