"""The tree of congestion points between the transformer and the homes."""

from __future__ import annotations

from collections import Counter
from typing import Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from dispatch.model.parameters import NonNegative, Parameters
from feeders.arrays import Floats
from feeders.errors import InputError
from feeders.messages import show_names

MARKET = "market"
"""The name of the root, where the target applies."""
MOST_POINTS = 1000
DEEPEST = 50

Limit = NonNegative | tuple[NonNegative, ...]


class CongestionPoint(Parameters):
    """A cable or station that limits the sum of all that lies below it.

    Attributes:
        name: what the results and the points below call it.
        parent: the point that it hangs on, or `market` for the transformer.
        limit_kw: one value, or one for each step of the day.
        export_limit_kw: the limit on reverse flow, if it differs.
        homes: those that hang directly on this point.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    limit_kw: Limit
    export_limit_kw: Limit | None = None
    parent: str = MARKET
    homes: tuple[str, ...] = ()

    def bounds_kw(self, steps: int) -> tuple[Floats, Floats]:
        """The lowest and highest flow in each step of a day."""
        back = self.limit_kw if self.export_limit_kw is None else self.export_limit_kw
        what = f"the limit of {self.name}"
        return -over_day(back, steps, what), over_day(self.limit_kw, steps, what)


class Tree(Parameters):
    """What lies between the transformer and the homes.

    Attributes:
        points: the congestion points, in any order: up to 1,000, nested up to 50 deep.
        homes: those that hang directly on the transformer.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    points: tuple[CongestionPoint, ...] = Field((), max_length=MOST_POINTS)
    homes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        for what, names in (("point", self.nodes), ("home", self.all_homes)):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"the {what} {show_names(twice)} is named more than once")
        if not self.all_homes:
            raise ValueError("the tree has no homes")
        self.paths()
        return self

    @property
    def nodes(self) -> list[str]:
        """The market, then the points."""
        return [MARKET, *(point.name for point in self.points)]

    @property
    def all_homes(self) -> list[str]:
        return [*self.homes, *(home for point in self.points for home in point.homes)]

    @property
    def zones(self) -> np.ndarray:
        """For each of `all_homes`, the position in `nodes` of the node that it hangs on."""
        counts = [len(self.homes), *(len(point.homes) for point in self.points)]
        return np.repeat(np.arange(len(counts)), counts)

    def paths(self) -> list[list[int]]:
        """For each node, the positions of the nodes from it up to the market."""
        position = {name: number for number, name in enumerate(self.nodes)}
        paths = [[0]]
        for point in self.points:
            path = [position[point.name]]
            while path[-1]:
                below = self.points[path[-1] - 1]
                if below.parent not in position:
                    raise InputError(f"{below.name} hangs on {below.parent}, which is not a point")
                if position[below.parent] in path:
                    raise InputError(f"{below.name} and {below.parent} lie on a loop")
                if len(path) > DEEPEST:
                    raise InputError(f"points may nest {DEEPEST} deep at most")
                path.append(position[below.parent])
            paths.append(path)
        return paths

    def below(self) -> Floats:
        """One row a node and one column a home: 1 where the home's power flows through it."""
        through = np.zeros((len(self.nodes), len(self.nodes)))
        for node, path in enumerate(self.paths()):
            through[path, node] = 1.0
        return through[:, self.zones]


def over_day(values: float | tuple[float, ...], steps: int, what: str) -> Floats:
    """One value for each step of a day, from one value or from that many."""
    if isinstance(values, tuple) and len(values) != steps:
        raise InputError(f"{what} has {len(values)} values, but a day has {steps} steps")
    return np.full(steps, values, float)


def ieee_european_lv() -> Tree:
    """The first 54 loads of the IEEE European LV test feeder, under six congestion points.

    Each point is the cable into the bus that names it. The thesis shows its points only in a
    drawing, so these are the feeder's main branches, rated at 3 to 3.6 kW a home.
    """

    def loads(*numbers: int) -> tuple[str, ...]:
        return tuple(f"LOAD{number}" for number in numbers)

    branches = [
        (104, MARKET, 20, loads(*range(7, 13))),
        (105, MARKET, 150, loads(19, 21)),
        (117, "bus 105", 15, loads(*range(13, 18))),
        (287, "bus 105", 45, loads(18, 20, 22, 23, 25, 29, 30, 31, *range(33, 38))),
        (288, "bus 105", 75, loads(24, 26, 27, 28, 32, 38, 44, 46, 48, 49)),
        (673, "bus 288", 40, loads(*range(39, 44), 45, 47, *range(50, 55))),
    ]
    points = [
        CongestionPoint(name=f"bus {bus}", parent=parent, limit_kw=limit_kw, homes=homes)
        for bus, parent, limit_kw, homes in branches
    ]
    return Tree(points=tuple(points), homes=loads(*range(1, 7)))
