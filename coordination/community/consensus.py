"""The coordinator of the day-ahead stage: ADMM on meter profiles, and on nothing else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats

Ask = Callable[[Floats, Floats, float], Floats]
"""Sends a price profile, each home's requested profile and the penalty rho to the homes, and
returns their meter profiles. A row with NaN is a home that did not answer."""

MOST_ROUNDS = 200
_RELAXATION = 1.6  # over-relaxation saves about a third of the rounds
_FIRST_RHO_SHARE = 0.4  # of the weight times the homes; less lowers the bills, in more rounds
_LEAST_FIRST_RHO = 0.3  # dollars per kWh for each kW: at this, differences in tariff move a home
_IMBALANCE = 10.0  # rho doubles or halves when one residual is this many times the other
_TOLERANCE = 5e-3
_SMALL_KW = 0.1  # a home's part in a flow that counts as small
_SMALL_PER_KWH = 0.4  # a price that counts as small


class Residuals(NamedTuple):
    """How far a round is from the optimum. ADMM stops when both are within the tolerance.

    Attributes:
        primal: between the homes' total flow and the coordinator's, as a share of that flow.
        dual: between the price and those at which the answers are optimal, as a share of it.
    """

    primal: float
    dual: float


class Consensus(NamedTuple):
    """`mean_squares_kw2` holds the mean square of the total flow, at the start and by round."""

    meter_kw: Floats
    mean_squares_kw2: list[float]
    converged: bool
    residuals: list[Residuals]


def negotiate(
    ask: Ask, meter_kw: Floats, weight: float, most_rounds: int = MOST_ROUNDS
) -> Consensus:
    """Lead the homes from their declared profiles to the least of their bills plus `weight`
    times the squared total flow. A home that does not answer keeps its last profile.

    The coordinator's problem (16) has a closed form, in which all homes get one price and the same
    correction, and (17) takes the usual full step. The penalty rho starts at the scale of the
    total flow's cost, so the number of rounds does not grow with the homes.
    """
    meter_kw, requested_kw, movers = meter_kw.copy(), meter_kw, len(meter_kw)
    price, path = np.zeros(meter_kw.shape[1]), [_rms(meter_kw.sum(axis=0)) ** 2]
    rho, residuals = max(_FIRST_RHO_SHARE * weight * movers, _LEAST_FIRST_RHO), []
    for _ in range(most_rounds):
        relaxed_kw = requested_kw + _RELAXATION * (meter_kw - requested_kw)
        total_kw = relaxed_kw.sum(axis=0)
        agreed_kw = (price + rho / movers * total_kw) / (2 * weight + rho / movers)
        price, requested_kw = 2 * weight * agreed_kw, relaxed_kw + (agreed_kw - total_kw) / movers
        answers = ask(price, requested_kw, rho)
        answered = np.isfinite(answers).all(axis=1)
        meter_kw[answered], movers = answers[answered], max(int(answered.sum()), 1)
        requested_kw[~answered] = meter_kw[~answered]
        total_kw = meter_kw.sum(axis=0)
        path.append(_rms(total_kw) ** 2)
        primal = _rms(total_kw - agreed_kw) / max(_rms(total_kw), _SMALL_KW * len(meter_kw))
        dual = rho * _rms((meter_kw - requested_kw)[answered]) / (_rms(price) + _SMALL_PER_KWH)
        residuals.append(Residuals(primal, dual))
        if max(primal, dual) <= _TOLERANCE:
            return Consensus(meter_kw, path, True, residuals)
        if max(primal, dual) > _IMBALANCE * min(primal, dual) and answered.any():
            rho *= 2 if primal > dual else 0.5
    return Consensus(meter_kw, path, False, residuals)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0
