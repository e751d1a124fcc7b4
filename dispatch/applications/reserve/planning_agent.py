"""An agent that learns how likely a bid is to fail, and plans each day's bids on that.

The paper's agent learns the worth of an action from noisy rewards, and sees one hour's price. Yet
the reward's formula is known, and so are all 24 forecasts: only the unavailable share of an hour
has to be learned. It depends on neither the price nor the reputation factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from dispatch.applications.reserve.delivery import ReserveTerms
from dispatch.applications.reserve.environment import (
    BID_SINCE_REST,
    FORECAST,
    HOUR_OF_DAY,
    LONGEST_RUN,
    SINCE_REST,
    Observation,
    ReserveEnv,
)
from dispatch.applications.reserve.market import HOURS
from dispatch.policies.learned import network
from feeders.arrays import Floats, Ints

LEVELS = np.linspace(0, 1, 21)
"""The grid of the mean share that has been bid since the last rest."""

_RUNS = np.arange(LONGEST_RUN + 1)
_MEMBERS, _STEPS, _RATE = 3, 1_200, 0.005
_GAIN = 10.0
"""Log-odds for each unit of output. The weights decay, and risks span a factor of a thousand."""
_CAUTION = 1.3
"""A factor on the odds. A plan seeks out the bids whose risk a few weeks happened to understate."""


@dataclass(frozen=True)
class Risk:
    """What training leaves.

    Attributes:
        lost_share: the share of the next hour that a bid is expected to be unavailable, by hours
            since rest, level and action.
        wear_cost: each action's mean wear.
    """

    lost_share: Floats
    wear_cost: Floats


@dataclass
class PlanningAgent:
    """Takes the action that is worth most over the day's forecasts, by dynamic programming."""

    risk: Risk
    terms: ReserveTerms
    power_kw: float
    _planned_on: bytes = field(default=b"", init=False, repr=False)
    _worth: Floats = field(init=False, repr=False)

    def __call__(self, observation: Observation) -> int:
        run, hour = int(observation[SINCE_REST]), int(observation[HOUR_OF_DAY])
        forecast = np.roll(observation[FORECAST:], hour).astype(float)
        if forecast.tobytes() != self._planned_on:
            self._planned_on, self._worth = forecast.tobytes(), self.action_worth(forecast)
        level = observation[BID_SINCE_REST] / max(run, 1)
        return int(np.argmax([np.interp(level, LEVELS, each) for each in self._worth[hour, run].T]))

    def action_worth(self, forecast_per_mw: Floats) -> Floats:
        """The expected reward from each hour on, by hour, hours since rest, level and action.

        The plan runs through a second day at the same prices, so that it leaves the battery ready.
        """
        shares = np.array([*self.terms.bid_shares, 0.0])
        run, below, above_weight = _successors(shares)
        value = np.zeros((len(_RUNS), len(LEVELS)))
        worth = np.empty((len(forecast_per_mw), *self.risk.lost_share.shape))
        bid_mw = shares * self.power_kw / 1_000
        for hour in reversed(list(range(len(worth))) * 2):
            paid = self.terms.payments(
                forecast_per_mw[hour], bid_mw, self.risk.lost_share, self.risk.wear_cost
            )
            later = value[run, below] * (1 - above_weight) + value[run, below + 1] * above_weight
            worth[hour] = paid["reward"] + later
            value = worth[hour].max(axis=-1)
        return worth


def learn_risk(env: ReserveEnv, epochs: int = 35, seed: int = 0) -> Risk:
    """Try runs of bids on all the days, `epochs` times over, and fit a network to the outcomes."""
    rng = np.random.default_rng(seed)
    trials = np.array([row for _ in range(epochs) for row in _explore(env, rng)])
    runs, bid_sums, taken, lost, wear = trials.T
    actions = taken.astype(int)
    bids = actions != env.rest
    shares, lost_by_bids = env.shares[actions[bids]], lost[bids, None].astype(np.float32)
    inputs = _inputs(runs[bids], bid_sums[bids] / np.maximum(runs[bids], 1), shares)
    weights = network.new_weights(inputs.shape[1], 1, _MEMBERS, rng)
    # The gradient of the logistic loss, which keeps small risks in proportion.
    network.train(
        weights,
        inputs,
        lambda out, rows: expit(_GAIN * out) - lost_by_bids[rows],
        _STEPS,
        _RATE,
        rng,
    )
    grid = np.meshgrid(_RUNS, LEVELS, env.shares, indexing="ij")
    odds = _GAIN * network.predict(weights, _inputs(*(axis.ravel() for axis in grid)))
    tries = np.bincount(actions, minlength=len(env.shares))
    return Risk(
        expit(odds.astype(float) + np.log(_CAUTION)).reshape(grid[0].shape) * (env.shares > 0),
        np.bincount(actions, wear, len(env.shares)) / np.maximum(tries, 1),
    )


def _explore(env: ReserveEnv, rng: np.random.Generator) -> Iterator[tuple[float, ...]]:
    """One pass in runs of bids, mostly short, each with its own liking for bid sizes."""
    hours, plan = len(env.market) * HOURS, list[int]()
    while len(plan) < hours:
        length = rng.integers(2, 7 if rng.random() < 0.95 else LONGEST_RUN + 2)
        plan += [*rng.choice(env.rest, length, p=rng.dirichlet([0.15] * env.rest)), env.rest]
    options = {"day": 0, "days": len(env.market)}
    observation, _ = env.reset(seed=int(rng.integers(2**32)), options=options)
    for action in plan[:hours]:
        before = observation[SINCE_REST], observation[BID_SINCE_REST], action
        observation, *_, info = env.step(action)
        yield *before, info["unavailable_minutes"] / 60, info["wear_cost"]


def _inputs(runs: Floats, levels: Floats, shares: Floats) -> Floats:
    """Each of about unit size. The risk rises steeply in the first hours, so each has its own."""
    first_hours = runs[:, None] == np.arange(5)
    sizes = np.log1p(runs) - 1.5, 5 * np.where(runs > 0, levels, shares) - 4, 5 * shares - 4
    return np.column_stack([first_hours, *sizes]).astype(np.float32)


def _successors(shares: Floats) -> tuple[Ints, Ints, Floats]:
    """After each state and action: the run, the level below, and the weight of the level above."""
    run, level, share = np.meshgrid(_RUNS, LEVELS, shares, indexing="ij")
    after = np.where(run < LONGEST_RUN, (run * level + share) / (run + 1), level)
    position = after * (share > 0) * (len(LEVELS) - 1)
    below = np.minimum(position.astype(int), len(LEVELS) - 2)
    return np.minimum(run + 1, LONGEST_RUN) * (share > 0), below, position - below
