"""Receding-horizon control on many possible futures."""

import numpy as np

from dispatch.planners.marginal_value import as_curve, hindsight_values
from dispatch.policies.forecasts import corrected
from dispatch.policies.valuing import Valuation, ValuePolicy
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import is_stale

_PATHS = 28
_LEVELS = 20


class SampledPaths(ValuePolicy):
    """Plans each of 28 sampled futures, and acts on the mean value of stored energy over them.

    So a rare spike counts by its chance and its size, which a single forecast cannot show. A
    series without a forecaster takes recent days as its samples.
    """

    name = "sampled-paths"

    def value(self, now: Moment) -> Valuation:
        if is_stale(now, self.memory.get("paths"), self.refresh_hours):
            self._refresh(now)
        kept = self.memory["paths"]
        step = now.tick - kept["tick"]
        price = float(corrected(now, kept["price"], step)[0])
        return Valuation(as_curve(now.physics.battery, kept["worth"][step]), price)

    def _refresh(self, now: Moment) -> None:
        steps, head = now.steps_in(self.horizon_hours), now.steps_in(self.refresh_hours)
        paths = self.forecasts.paths(now, steps, _PATHS, self.memory)
        if "price" in paths:
            paths["price"] = corrected(now, paths["price"], 0)
        outlooks = (
            self._outlook(now, {name: rows[path] for name, rows in paths.items()})
            for path in range(_PATHS)
        )
        tables = (self._lengthened(now, one, self.refresh_hours).table for one in outlooks)
        self.memory["paths"] = {
            "tick": now.tick,
            "worth": hindsight_values(now.physics, tables, _LEVELS, head),
            "price": np.median(paths["price"][:, :head], 0) if "price" in paths else np.zeros(head),
        }
