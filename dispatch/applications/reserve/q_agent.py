"""The paper's agent: Q-learning with the network and the settings of its Table 4.

The output layer is linear, since the softmax of the table cannot hold action values.
"""

import numpy as np
from scipy.special import expit
from sklearn.neural_network import MLPRegressor

from dispatch.applications.reserve.environment import FORECAST, SINCE_REST, Observation, ReserveEnv
from dispatch.applications.reserve.market import HOURS
from feeders.arrays import Floats

_HIDDEN = 20
_LEARNING_RATE = 0.01
_DISCOUNT = 0.5
_EPSILON_DECAY = 0.998
_USUAL_RUN_H = 4


class QAgent:
    """Bids by the hours since its last rest and the hour's forecast price, once trained on `env`.

    The paper gives no scaling. Prices and rewards are in units of the mean training price, as the
    sigmoids would otherwise saturate.
    """

    def __init__(self, env: ReserveEnv, epochs: int = 35, seed: int = 0) -> None:
        price_per_mw = float(env.market.price_per_mw.mean()) or 1.0
        self._units = np.array([_USUAL_RUN_H, price_per_mw])
        self._reward_unit = price_per_mw * env.power_kw / 1_000
        self._network = MLPRegressor(
            hidden_layer_sizes=(_HIDDEN,),
            activation="logistic",
            alpha=0,
            learning_rate_init=_LEARNING_RATE,
            random_state=np.random.RandomState(seed),
        )
        # scikit-learn makes the weights at the first fit.
        self._network.partial_fit(np.zeros((1, 2)), np.zeros((1, len(env.shares))))
        rng = np.random.default_rng(seed)
        for episode in range(epochs * len(env.market)):
            self._learn_day(env, episode % len(env.market), _EPSILON_DECAY**episode, rng)

    def __call__(self, observation: Observation) -> int:
        return int(self._values(observation).argmax())

    def _state(self, observations: Observation) -> Floats:
        return np.asarray(observations[..., [SINCE_REST, FORECAST]] / self._units - 1)

    def _values(self, observations: Observation) -> Floats:
        """The network's `predict`, without its checks, which take ten times as long."""
        weights, biases = self._network.coefs_, self._network.intercepts_
        hidden = expit(self._state(observations) @ weights[0] + biases[0])
        return np.asarray(hidden @ weights[1] + biases[1])

    def _learn_day(
        self, env: ReserveEnv, day: int, epsilon: float, rng: np.random.Generator
    ) -> None:
        seen = [env.reset(seed=int(rng.integers(2**32)), options={"day": day})[0]]
        actions, rewards = rng.integers(len(env.shares), size=HOURS), np.empty(HOURS)
        for hour, explores in enumerate(rng.random(HOURS) < epsilon):
            if not explores:
                actions[hour] = self(seen[-1])
            observation, rewards[hour], *_ = env.step(actions[hour])
            seen.append(observation)
        trace = np.array(seen)
        values = self._values(trace)
        later = _DISCOUNT * values[1:].max(axis=1)
        values[np.arange(HOURS), actions] = rewards / self._reward_unit + later
        self._network.partial_fit(self._state(trace[:-1]), values[:-1])
