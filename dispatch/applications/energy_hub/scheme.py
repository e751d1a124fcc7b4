"""One step of the semi-Lagrangian scheme (22), on a mesh of battery rows and heat columns.

Trying every pair of controls at every node takes 10^8 trials a step on the paper's mesh. Within
one cell of the battery's axis, though, the best battery control moves one way with the slope of
the value function. So the controls best for a row's least and greatest slope bracket all the
others, and only those between need a trial. The result is that of the full search.
"""

import numpy as np
from numba import njit

from feeders.arrays import Floats

# Infinite costs mark controls that are not allowed, so the flags that assume none stay off.
_FAST = {"nsz", "reassoc", "contract", "arcp"}
_EDGE = 1e-9


@njit(cache=True, fastmath=_FAST)
def step_back(later: Floats, costs: Floats, battery_feet: Floats, heat_feet: Floats) -> Floats:
    """The value function one step earlier.

    Args:
        costs: the step's cost, by heat control and battery control.
        battery_feet: where each row lands under each battery control, in cells; rising.
        heat_feet: where each column lands under each heat control, in cells; rising.
    """
    rows, columns = later.shape
    sooner, moved = np.full((rows, columns), np.inf), np.empty((rows, columns))
    slopes = np.empty(columns)
    for heat in range(len(costs)):
        first, stop = _inside(heat_feet[:, heat], columns)
        for column in range(first, stop):
            cell = min(max(int(heat_feet[column, heat]), 0), columns - 2)
            share = heat_feet[column, heat] - cell
            for row in range(rows):
                moved[row, column] = later[row, cell] * (1 - share) + later[row, cell + 1] * share
        for row in range(rows if first < stop else 0):
            best = sooner[row, first:stop]
            _try_battery(best, moved, first, costs[heat], battery_feet[row], slopes[: len(best)])
    return sooner


@njit(cache=True)
def _inside(feet: Floats, nodes: int) -> tuple[int, int]:
    """The run of rising feet that land on the mesh."""
    first, stop = 0, len(feet)
    while first < stop and feet[first] < -_EDGE:
        first += 1
    while first < stop and feet[stop - 1] > nodes - 1 + _EDGE:
        stop -= 1
    return first, stop


@njit(cache=True, fastmath=_FAST)
def _try_battery(
    best: Floats, moved: Floats, first: int, costs: Floats, feet: Floats, slopes: Floats
) -> None:
    """Lower `best`, part of a row, by the battery's controls, one cell of feet at a time."""
    control, stop = _inside(feet, len(moved))
    while control < stop:
        cell = min(max(int(feet[control]), 0), len(moved) - 2)
        low, high = moved[cell, first:], moved[cell + 1, first:]
        least, greatest = np.inf, -np.inf
        for column in range(len(best)):
            slopes[column] = high[column] - low[column]
            least, greatest = min(least, slopes[column]), max(greatest, slopes[column])
        start, end, at_greatest, at_least = control, control, np.inf, np.inf
        while control < stop and (feet[control] < cell + 1 or cell == len(moved) - 2):
            share = feet[control] - cell
            if costs[control] + share * greatest < at_greatest:
                start, at_greatest = control, costs[control] + share * greatest
            if costs[control] + share * least < at_least:
                end, at_least = control, costs[control] + share * least
            control += 1
        for trial in range(min(start, end), max(start, end) + 1):
            cost, share = costs[trial], feet[trial] - cell
            for column in range(len(best)):
                best[column] = min(best[column], cost + low[column] + share * slopes[column])
