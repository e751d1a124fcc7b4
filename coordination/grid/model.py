"""The one grid model: buses, branches, and a single connection to the market."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csgraph, csr_array

from feeders.arrays import Floats, Ints
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.series.track import plain

MOST_BUSES = 20_000
MOST_BRANCHES = 40_000


@dataclass(frozen=True, eq=False)
class Grid:
    """A balanced three-phase grid in which every bus is connected to the market's.

    Attributes:
        buses: by name, `load_kw`, `load_kvar`, and the `shunt_kw` that a shunt draws and the
            `shunt_kvar` that it supplies at 1 p.u.
        branches: by name, `start`, `end`, `r`, `x`, `g`, `b`, `tap`, `shift_deg`, `rating_kva` and
            `length_km` of those in service. `start` and `end` are positions in `buses`;
            impedances are per unit of `base_kva`; the tap is at `start`. An unknown rating or
            length is NaN.
        market_bus: the position of the slack bus, which is held at `market_voltage_pu`.
        aliases: further names of buses, such as those that a closed switch joins to another.
        notes: what the reader left out or assumed.
    """

    name: str
    buses: pd.DataFrame
    branches: pd.DataFrame
    base_kva: float
    market_bus: int
    market_voltage_pu: float = 1.0
    aliases: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_size(self.name, len(self.buses), len(self.branches))
        numbers = self.branches.drop(columns=["rating_kva", "length_km"])
        self._refuse(~np.isfinite(numbers).all(axis=1), "an impedance or tap is not a number on")
        self._refuse(self.branches["x"] == 0, "a power flow needs a reactance, and it is zero on")
        self._refuse(self.branches["tap"] <= 0, "the tap ratio is not positive on")
        self._refuse(self.branches["rating_kva"] <= 0, "the rating is not positive on")
        self._refuse(self.branches["length_km"] < 0, "the length is negative on")
        self._refuse(self.branches["start"] == self.branches["end"], "both ends are one bus on")
        if (unknown := ~np.isfinite(self.buses).all(axis=1)).any():
            names = show_names(self.buses.index[unknown])
            raise InputError(f"{self.name}: a load or shunt is not a number at bus {names}")
        _, island = csgraph.connected_components(self.graph(), directed=False)
        if (cut_off := island != island[self.market_bus]).any():
            raise islanded(self.name, self.buses.index[cut_off])
        if not len(self.branches):
            raise InputError(f"{self.name}: the grid has no branch in service")

    def _refuse(self, faulty: pd.Series, problem: str) -> None:
        if faulty.any():
            raise InputError(f"{self.name}: {problem} branch {show_names(faulty.index[faulty])}")

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return self.branches["start"].to_numpy(np.int64), self.branches["end"].to_numpy(np.int64)

    @property
    def ratings_kva(self) -> Floats:
        """Every branch's rating; a missing one is refused, never taken for unlimited."""
        self.require_ratings()
        return np.array(self.branches["rating_kva"], float)

    def require_ratings(self) -> None:
        if (missing := self.branches["rating_kva"].isna()).any():
            raise InputError(
                f"{self.name}: {missing.sum()} of {len(missing)} branches have no rating "
                f"({show_names(missing.index[missing], 6)}); set default_rating_kva, or "
                "ratings_kva for each"
            )

    def rated(
        self, default_kva: float | None = None, by_branch: Mapping[str, float] | None = None
    ) -> Grid:
        """The grid with `default_kva` where a rating is missing, and those of `by_branch` set."""
        ratings = np.array(self.branches["rating_kva"], float)
        if default_kva is not None:
            ratings[np.isnan(ratings)] = default_kva
        if by_branch:
            known = {name: position for position, name in enumerate(self.branches.index)}
            ratings[self._find("branch", known, by_branch)] = list(by_branch.values())
        return replace(self, branches=self.branches.assign(rating_kva=ratings))

    def scaled(self, factor: float) -> Grid:
        """Every power times `factor`, with the same per-unit flows: 0.001 reads MW as kW."""
        branches = self.branches.assign(rating_kva=self.branches["rating_kva"] * factor)
        base_kva = self.base_kva * factor
        return replace(self, buses=self.buses * factor, branches=branches, base_kva=base_kva)

    def positions(self, names: Iterable[str]) -> Ints:
        """Where the buses of these names are in `buses`."""
        known = {name: position for position, name in enumerate(self.buses.index)}
        return self._find("bus", {**known, **self.aliases}, names)

    def _find(self, what: str, known: Mapping[str, int], names: Iterable[str]) -> Ints:
        places = {plain(name): position for name, position in known.items()}
        wanted = [str(name) for name in names]
        if unknown := [name for name in wanted if plain(name) not in places]:
            raise InputError(
                f"{self.name}: there is no {what} {show_names(unknown)}; there is "
                f"{show_names(known)}"
            )
        return np.array([places[plain(name)] for name in wanted], np.int64)

    def graph(self, weights: ArrayLike = 1.0) -> csr_array:
        """Buses by buses: the least weight of the branches that join each pair."""
        start, end = self.ends
        edges = pd.Series(np.broadcast_to(weights, len(start)), dtype=float)
        least = edges.groupby([np.minimum(start, end), np.maximum(start, end)]).min()
        pairs = [least.index.get_level_values(level).to_numpy(np.int32) for level in (0, 1)]
        return csr_array((least.to_numpy(), tuple(pairs)), shape=(len(self.buses),) * 2)

    def distances_km(self, buses: Ints) -> NDArray[np.float64]:
        """The shortest cable run between each two of `buses`.

        A branch of unknown length counts as nothing, or as 1 km if no length is known.
        """
        lengths = self.branches["length_km"]
        graph = self.graph(lengths.fillna(0.0) if lengths.notna().any() else 1.0)
        return np.asarray(csgraph.dijkstra(graph, directed=False, indices=buses)[:, buses])


def check_size(name: str, buses: int, branches: int) -> None:
    if buses > MOST_BUSES or branches > MOST_BRANCHES:
        raise InputError(
            f"{name}: a grid may have {MOST_BUSES:,} buses and {MOST_BRANCHES:,} branches at most"
        )


def islanded(name: str, buses: Iterable[str]) -> InputError:
    return InputError(
        f"{name}: islanded, with no branch in service that leads to the market's bus: bus "
        f"{show_names(buses)}; connect it, or take it out of service"
    )


def only_market_bus(name: str, candidates: list[str]) -> str:
    """The one slack bus among `candidates`."""
    if len(candidates) != 1:
        found = f"buses {show_names(candidates)} are each marked" if candidates else "none is"
        raise InputError(
            f"{name}: one bus must be the slack, where the grid meets the market, and {found}"
        )
    return candidates[0]


def distinct_names(names: Iterable[str]) -> list[str]:
    """The names, with a repeat numbered: parallel branches are `4-18` and `4-18 (2)`."""
    listed = pd.Series(list(names), dtype=object)
    repeats = listed.groupby(listed).cumcount()
    return [f"{name} ({n + 1})" if n else name for name, n in zip(listed, repeats, strict=True)]
