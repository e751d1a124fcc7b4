"""Fitting and using the model of value.

The first labels are the value in hindsight, from a backward sweep over past prices. The model is
then replayed over the same past and refitted on what stored energy really earned in its hands.
"""

from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dispatch.planners.marginal_value import LEVELS, hindsight_values, realised_values
from dispatch.planners.outlook import BUY, SELL
from dispatch.policies.learned.features import features
from dispatch.policies.learned.loss import LARGEST_OUTPUT, DecisionLoss, TradeOptions
from dispatch.policies.learned.network import new_weights, predict, train
from dispatch.policies.learned.scaling import NO_INPUTS, InputScaling
from dispatch.policies.learned.typical import TypicalDay
from dispatch.policies.valuing import Estimate
from dispatch.simulation.moment import Moment
from feeders.arrays import Floats

Model = dict[str, Any]


class _Round(NamedTuple):
    """A round of training: its labels, its share of the steps, and its learning rate."""

    in_hindsight: bool
    share: float
    rate: float


_ROUNDS = [_Round(True, 1.0, 3e-3), _Round(False, 0.5, 1.5e-3), _Round(False, 0.5, 1.5e-3)]
_LATER_ROUNDS = [_Round(False, 0.6, 2e-3)]
_STEPS = 500
# A grid battery with this much data gets an ensemble and longer training. Homes come in batches,
# and gain little from either.
_RICH_ROWS = 12_000
_MEMBERS = 3
_UNSETTLED_HOURS = 12
_SOFTNESS = {True: 0.1, False: 0.2}


def past_features(now: Moment, typical: TypicalDay, price_known: bool) -> Floats:
    """The features of the intervals just before `now`, one for each row of `typical`."""
    positions = np.arange(now.position - len(typical.spot), now.position)
    return features(now, positions, typical, now.past("price")[positions] if price_known else None)


def fit(
    now: Moment, typical: TypicalDay, own: Floats, price_known: bool, last: Model | None
) -> Model:
    """Learn from the intervals just before `now`, whose `past_features` are `own`.

    If the `last` model is of the same shape, it stands in for the first round.
    """
    count, rng = len(typical.spot), np.random.default_rng(0)
    positions, spot = np.arange(now.position - count, now.position), now.past("price")[-count:]
    offsets, table = _offsets(now, typical, own, price_known), now.past_inputs()
    scaling = InputScaling.of(table.names, table.values[positions - 1])
    centre = own.mean(axis=0)
    inputs = np.hstack([own - centre, scaling.applied(table, positions - 1)])
    actual = now.hindsight(count).table
    trades = TradeOptions.of(now.physics, now.rates, actual, typical.scale)
    # The value near the end still depends on what comes next.
    settled = inputs[: count - round(_UNSETTLED_HOURS / now.hours)]
    is_rich = count >= _RICH_ROWS and not now.has_flows
    members, steps = (_MEMBERS, 2 * _STEPS) if is_rich else (1, _STEPS)
    weights, rounds = new_weights(inputs.shape[1], LEVELS + 1, members, rng), _ROUNDS
    if last and (last["weights"]["w0"].shape, _scaling(last).names) == (
        weights["w0"].shape,
        scaling.names,
    ):
        weights = {name: array.copy() for name, array in last["weights"].items()}
        rounds = _LATER_ROUNDS
    with threadpool_limits(1):  # small matrices, and the same sums on any machine
        for in_hindsight, share, rate in rounds:
            if in_hindsight:
                marginal = hindsight_values(now.physics, [actual])
            else:
                believed, price = _in_dollars(predict(weights, inputs) + offsets, typical)
                expected = actual.copy()
                if not price_known:
                    expected[:, BUY] = now.rates.buy(price, positions)
                    expected[:, SELL] = now.rates.sell(price, positions)
                marginal = realised_values(now.physics, believed, expected, actual)
            labels = np.column_stack([marginal, spot / 1000]) / typical.scale[:, None]
            loss = DecisionLoss(
                trades, labels.astype(np.float32), offsets, price_known, _SOFTNESS[price_known]
            )
            train(weights, settled, loss.gradient, round(share * steps), rate, rng)
    return {"weights": weights, "centre": centre, "inputs": scaling._asdict()}


def estimate(now: Moment, typical: TypicalDay, model: Model | None) -> Estimate:
    """The value at each level and the spot price, from the row of `typical` for `now`."""
    price = np.array([now.price]) if now.price_known else None
    own = features(now, np.array([now.position]), typical, price)
    outputs = _offsets(now, typical, own, now.price_known)
    if model and len(model["centre"]) == own.shape[1]:
        inputs = own - model["centre"]
        if (scaling := _scaling(model)).names:
            latest = scaling.applied(now.past_inputs(), slice(-1, None))
            inputs = np.concatenate([inputs, latest], axis=1)
        outputs = outputs + predict(model["weights"], inputs)
    marginal, prices = _in_dollars(outputs, typical)
    return Estimate(marginal[0], float(prices[0]))


def _scaling(model: Model) -> InputScaling:
    return InputScaling(**model["inputs"]) if "inputs" in model else NO_INPUTS


def _offsets(now: Moment, typical: TypicalDay, inputs: Floats, price_known: bool) -> Floats:
    """The estimates before any learning. Against a known price, the usual value is drawn toward
    the last hour's prices; otherwise a day that is dear throughout would look like one peak."""
    if price_known and now.rates.follows_spot:
        return np.asarray(typical.outputs + (inputs[:, :1] - typical.outputs[:, -1:]) / 2)
    return typical.outputs


def _in_dollars(outputs: Floats, typical: TypicalDay) -> tuple[Floats, Floats]:
    """Values in $/kWh and spot prices in $/MWh."""
    bounded = np.minimum(np.maximum(outputs, -LARGEST_OUTPUT), LARGEST_OUTPUT)
    dollars = np.sinh(bounded) * typical.scale[:, None]
    marginal = np.minimum(
        np.maximum(dollars[:, :-1], typical.lowest[:, None]), typical.highest[:, None]
    )
    return marginal, dollars[:, -1] * 1000
