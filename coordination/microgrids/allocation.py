"""Cave filling: sharing a microgrid's power among its stores (section 4.4)."""

import numpy as np
from numba import njit

from feeders.arrays import Floats, Ints


@njit(cache=True)
def fill(
    total_kw: Floats, edges: Ints, centre_kw: Floats, least_kw: Floats, most_kw: Floats
) -> Floats:
    """Each store's power: `centre_kw` plus its microgrid's one level, within its bounds.

    That is the split of `total_kw` with the least sum of squared distances from `centre_kw`.
    """
    power_kw = np.empty(len(centre_kw))
    for group in range(len(total_kw)):
        first, stop = edges[group], edges[group + 1]
        below, above = np.inf, -np.inf
        for store in range(first, stop):
            below = min(below, least_kw[store] - centre_kw[store])
            above = max(above, most_kw[store] - centre_kw[store])
        level = min(max(0.0, below), above)
        # The sum is piecewise linear in the level: Newton's method, kept inside a bracket.
        for _ in range(100):
            missing_kw, free = total_kw[group], 0
            for store in range(first, stop):
                wanted_kw = centre_kw[store] + level
                power_kw[store] = min(max(wanted_kw, least_kw[store]), most_kw[store])
                missing_kw -= power_kw[store]
                free += power_kw[store] == wanted_kw
            if abs(missing_kw) < 1e-9 or above - below < 1e-13:
                break
            below, above = (level, above) if missing_kw > 0 else (below, level)
            level += missing_kw / max(free, 1)
            if not (free and below < level < above):
                level = (below + above) / 2
    return power_kw
