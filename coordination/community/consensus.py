"""The coordinator of the day-ahead stage: ADMM on meter profiles, and on nothing else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feeders.arrays import Floats

Ask = Callable[[Floats, Floats, float], Floats]
"""Sends a price profile, each home's requested profile and the penalty rho to the homes, and
returns their meter profiles. A row with NaN is a home that did not answer."""

MOST_ROUNDS = 200
_HIGH_RHO_ROUNDS, _EASING_ROUNDS = 25, 75
_BILL_RHO = 1.0  # dollars per kWh for each kW: at this, differences in tariff move a home
_TOLERANCE = 5e-3
_SMALL_KW = 0.1  # a home's part in a flow that counts as small


class Consensus(NamedTuple):
    """`mean_squares_kw2` holds the mean square of the total flow, at the start and by round."""

    meter_kw: Floats
    mean_squares_kw2: list[float]
    converged: bool


def negotiate(
    ask: Ask, meter_kw: Floats, weight: float, most_rounds: int = MOST_ROUNDS
) -> Consensus:
    """Lead the homes from their declared profiles to the least of their bills plus `weight`
    times the squared total flow. A home that does not answer keeps its last profile.

    The coordinator's problem (16) has a closed form, in which all homes get one price and the same
    correction, and (17) takes the usual full step. The penalty rho starts at the scale of the
    total flow's cost, which shapes that flow in a few rounds. It then eases to the scale of a
    tariff, so that the homes share the work at the least bills. The number of rounds does not
    grow with the homes.
    """
    meter_kw, movers = meter_kw.copy(), len(meter_kw)
    total_kw = meter_kw.sum(axis=0)
    price, path = np.zeros(len(total_kw)), [_rms(total_kw) ** 2]
    for number in range(most_rounds):
        eased = np.clip((number - _HIGH_RHO_ROUNDS) / _EASING_ROUNDS, 0, 1)
        rho = max(weight * movers, _BILL_RHO) ** (1 - eased) * _BILL_RHO**eased
        agreed_kw = (price + rho / movers * total_kw) / (2 * weight + rho / movers)
        price, correction_kw = 2 * weight * agreed_kw, (agreed_kw - total_kw) / movers
        answers = ask(price, meter_kw + correction_kw, float(rho))
        answered = np.isfinite(answers).all(axis=1)
        moves_kw = answers[answered] - meter_kw[answered]
        meter_kw[answered], movers = answers[answered], max(int(answered.sum()), 1)
        total_kw = meter_kw.sum(axis=0)
        path.append(_rms(total_kw) ** 2)
        scale_kw = max(_rms(total_kw), _SMALL_KW * len(meter_kw))
        if eased == 1 and max(_rms(total_kw - agreed_kw) / scale_kw, _rms(moves_kw)) <= _TOLERANCE:
            return Consensus(meter_kw, path, True)
    return Consensus(meter_kw, path, False)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0
