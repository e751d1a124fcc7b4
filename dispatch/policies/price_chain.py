"""A price forecast as a Markov chain, whose states are bands of the forecast's quantiles.

A state's price changes from step to step with the forecast. The chance of moving between states
follows from the correlation of the forecast's errors, as in a Gaussian copula.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dispatch.policies.forecasts import HeldForecast, of_recent_days
from dispatch.policies.net_load import slot_steps
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats, Ints
from forecasting.forecast import LEVELS, MASSES

# Each state's first quantile among `LEVELS`. States narrow toward the top, where spikes live.
_FIRST_LEVELS = np.searchsorted(
    LEVELS, (0, 0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995)
)
_CHANCES = np.add.reduceat(MASSES, _FIRST_LEVELS)
_STATES = np.arange(len(_CHANCES))
_LAG_HOURS = 1.0
_LEAST_SPACING_PER_MWH = 1e-3


class PriceChain(NamedTuple):
    """Steps of one interval at first, and then of a slot.

    Attributes:
        leads: the intervals from now to the start of each step.
        prices: by state and step, after a first column for the interval that has just ended.
        transitions: the chances of going from each state to each other, over a short step and a
            long one. `kinds` says which of the two follows each step.
    """

    leads: Ints
    hours: Floats
    prices: Floats
    transitions: Floats
    kinds: Ints

    @classmethod
    def of(cls, now: Moment, held: HeldForecast | None, short: int, steps: int) -> PriceChain:
        """For the next `steps` intervals, of which at least `short` are kept apart."""
        if held is None or held.quantiles.shape[1] - held.age < short:
            held = of_recent_days(now, "price", steps)
        quantiles, earlier = held.quantiles[:, held.age :], held.quantiles[:, max(held.age - 1, 0)]
        lag = min(now.steps_in(_LAG_HOURS), len(held.correlation) - 1)
        correlation = max(float(held.correlation[lag]), 0.0) ** (1 / max(lag, 1))
        merged, steps = slot_steps(now), quantiles.shape[1]
        short = min(short + -(now.tick + short) % merged, steps)
        leads = np.append(np.arange(short), np.arange(short, steps, merged))
        lengths = np.diff(leads, append=steps)
        quantiles = np.column_stack([earlier, np.add.reduceat(quantiles, leads, axis=1) / lengths])
        prices = np.add.reduceat(quantiles * MASSES[:, None], _FIRST_LEVELS) / _CHANCES[:, None]
        transitions = [_transition(round(correlation**length, 3)) for length in (1, merged)]
        return cls(
            leads,
            lengths * now.hours,
            prices + _LEAST_SPACING_PER_MWH * (_STATES - _STATES.mean())[:, None],
            np.array(transitions),
            (leads >= short).astype(np.intp),
        )


def state_chances(now: Moment, prices: Floats, transition: Floats, step: int) -> Floats:
    """The chance of each state in this interval, `step` after the chain's start.

    Args:
        prices: by step and state, from the interval before that start.
    """
    if now.price_known:
        return _between(now.price, prices[step + 1])
    return np.asarray(_between(now.past("price")[-1], prices[step]) @ transition)


def _between(price: float, prices: Floats) -> Floats:
    """Weights on the two states whose prices lie either side of this one."""
    return np.asarray(np.maximum(1 - np.abs(_STATES - np.interp(price, prices, _STATES)), 0))


@lru_cache(maxsize=1024)
def _transition(correlation: float) -> Floats:
    """From a few evenly spread points within each state, so that the states keep their chances."""
    edges = np.append(0, _CHANCES.cumsum()).clip(0, 1)
    within = edges[:-1, None] + _CHANCES[:, None] * (np.arange(8) + 0.5) / 8
    spread = np.sqrt(max(1 - correlation**2, 1e-6))
    below = ndtr((ndtri(edges) - correlation * ndtri(within)[..., None]) / spread).mean(axis=1)
    chances = np.diff(below, axis=1)
    chances[chances < 1e-6] = 0.0  # so that the planner can pass over them
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
