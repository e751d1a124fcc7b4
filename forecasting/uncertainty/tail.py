"""The upper tail of a price, made to agree with how often each price has really been passed.

Errors are pooled on a relative scale, which cannot know that prices stop at particular values,
such as the $300 strike of cap contracts. So recent forecasts, taken together, are compared with
what came, and each high price is moved to the one that was passed as often as it was expected to
be. This is the marginal calibration of Gneiting, Balabdaoui and Raftery
(doi:10.1111/j.1467-9868.2007.00587.x), by quantile mapping.
"""

import numpy as np

from feeders.arrays import Floats
from forecasting.forecast import MASSES

_FIRST_SHARE, _FULL_SHARE = 0.12, 0.05
"""The mapping fades in between the prices that are passed this often."""
_MOST_TRUST = 0.95  # a calm season must not rule out a spike
_HALF_TRUST_FORECASTS = 20
_FEWEST_OUTCOMES = 100
_KNOTS = 80


def tail_map(quantiles: Floats, actual: Floats) -> Floats:
    """Two rising rows: prices, and what they should become. Empty if there is too little to go on.

    Args:
        quantiles: (forecast, level, lead).
        actual: (forecast, lead); NaN where it is not known.
    """
    is_settled = ~np.isnan(actual)
    if (count := is_settled.sum()) < _FEWEST_OUTCOMES:
        return np.empty(0)
    outcomes = np.sort(actual[is_settled].round(4))  # scores do not give $300 back exactly
    values = quantiles.transpose(0, 2, 1)[is_settled]
    is_high = values > outcomes[count // 2]
    order = np.argsort(high := values[is_high])
    masses = np.broadcast_to(MASSES / count, values.shape)[is_high][order]
    if not len(high):
        return np.empty(0)
    high, below = high[order], 1 - masses[::-1].cumsum()[::-1]

    shares = 1 - np.geomspace(_FIRST_SHARE, 1e-4, _KNOTS)
    knots = [*np.interp(shares, below, high), *np.quantile(outcomes, shares)]
    prices = np.unique([outcomes[count // 2], *knots, high[-1]])
    expected = np.interp(prices, high, below)
    seen = np.searchsorted(outcomes, prices, side="right") / count
    forecasts = is_settled.any(axis=1).sum()
    trust = _MOST_TRUST * forecasts / (forecasts + _HALF_TRUST_FORECASTS)
    trust *= np.interp(expected, [1 - _FIRST_SHARE, 1 - _FULL_SHARE], [0, 1])
    wanted = np.maximum.accumulate(expected + trust * (seen - expected))
    moved = np.interp(expected, wanted, prices)
    moved += 1e-6 * (prices - moved)  # it must keep rising, or it has no inverse
    return np.array([prices, moved])
