"""Positions for drawing a grid that has no map."""

import numpy as np
from scipy.sparse import csgraph

from coordination.grid.model import Grid
from feeders.arrays import Floats


def tree_layout(grid: Grid) -> tuple[Floats, Floats]:
    """For each bus, its branches from the market's bus, and a lane that keeps feeders apart."""
    order, parent = csgraph.breadth_first_order(grid.graph(), grid.market_bus, directed=False)
    leaves = np.zeros(len(order))
    for bus in order[:0:-1]:
        leaves[bus] = max(leaves[bus], 1)
        leaves[parent[bus]] += leaves[bus]
    depth, first_lane, given = np.zeros((3, len(order)))
    for bus in order[1:]:
        above = parent[bus]
        depth[bus], first_lane[bus] = depth[above] + 1, first_lane[above] + given[above]
        given[above] += leaves[bus]
    return depth, -(first_lane + leaves / 2)
