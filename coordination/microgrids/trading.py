"""Trades that bring every microgrid within its range: the min-cost flow of section 4.2.1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from feeders.arrays import Floats

_TIER = 3.0  # dearer than any preference, so preferences never change the order of the tiers
_NOTHING_KW = 1e-10


@dataclass(frozen=True, eq=False)
class Preferences:
    """Whom microgrids would rather trade with. Costs lie between 0 and 1.

    Attributes:
        pair_cost: symmetric, by microgrid and microgrid.
        reluctance: the cost of calling on each microgrid's own flexibility.
    """

    pair_cost: Floats
    reluctance: Floats


@dataclass(frozen=True, eq=False)
class Trades:
    """Changes to what the microgrids draw.

    Attributes:
        peer_kw: what the row's microgrid sends to the column's; antisymmetric.
        market_kw: what each buys from the market.
    """

    peer_kw: Floats
    market_kw: Floats

    @classmethod
    def only_market(cls, market_kw: Floats) -> Trades:
        return cls(np.zeros((len(market_kw), len(market_kw))), market_kw)

    def __add__(self, other: Trades) -> Trades:
        return Trades(self.peer_kw + other.peer_kw, self.market_kw + other.market_kw)

    @property
    def drawn_kw(self) -> Floats:
        return np.asarray(self.market_kw + self.peer_kw.sum(axis=0))


def trade(
    level_kw: Floats, low_kw: Floats, high_kw: Floats, preferences: Preferences | None = None
) -> Trades:
    """The trades that move each `level_kw` into its range.

    Surpluses meet shortfalls first, then the others' flexibility, and the market last.
    """
    surplus_kw, short_kw = np.maximum(level_kw - high_kw, 0), np.maximum(low_kw - level_kw, 0)
    settled_kw = level_kw - surplus_kw + short_kw
    if not (surplus_kw.any() or short_kw.any()):
        return Trades.only_market(surplus_kw)
    if surplus_kw.sum() >= short_kw.sum():
        sign, amounts = 1, (surplus_kw, short_kw, np.maximum(high_kw - settled_kw, 0))
    else:
        sign, amounts = -1, (short_kw, surplus_kw, np.maximum(settled_kw - low_kw, 0))
    placed = _in_proportion(*amounts) if preferences is None else _by_cost(*amounts, preferences)
    return Trades(sign * (placed - placed.T), sign * (placed.sum(axis=1) - amounts[0]))


def _in_proportion(excess_kw: Floats, opposite_kw: Floats, spare_kw: Floats) -> Floats:
    """Without preferences every split within a tier costs the same, so take the fairest."""
    rest_kw = excess_kw.sum() - opposite_kw.sum()
    taken_kw = opposite_kw + spare_kw * min(rest_kw / max(spare_kw.sum(), _NOTHING_KW), 1.0)
    return np.outer(excess_kw / excess_kw.sum(), taken_kw)


def _by_cost(
    excess_kw: Floats, opposite_kw: Floats, spare_kw: Floats, preferences: Preferences
) -> Floats:
    sources, count = np.flatnonzero(excess_kw), len(excess_kw)
    pairs = preferences.pair_cost[sources]
    market = np.full((len(sources), 1), 2 * _TIER)
    cost = np.hstack([pairs, pairs + preferences.reluctance + _TIER, market])
    sent = cheapest_transport(
        excess_kw[sources], np.concatenate([opposite_kw, spare_kw, [np.inf]]), cost
    )
    placed = np.zeros((count, count))
    placed[sources] = sent[:, :count] + sent[:, count:-1]
    return placed


@njit(cache=True)
def cheapest_transport(supply: Floats, room: Floats, cost: Floats) -> Floats:
    """Send every row's supply to columns with room for it, by successive shortest paths."""
    rows, columns = cost.shape
    sent, reduced = np.zeros((rows, columns)), cost.copy()
    room, usable = room.copy(), room > _NOTHING_KW
    for source in range(rows):
        left = supply[source]
        while left > _NOTHING_KW:
            end, row_of, column_of = _shortest_path(source, reduced, sent, room, usable)
            amount, row = min(left, room[end]), row_of[end]
            while row != source:
                amount = min(amount, sent[row, column_of[row]])
                row = row_of[column_of[row]]
            left, room[end], row = left - amount, room[end] - amount, row_of[end]
            sent[row, end] += amount
            while row != source:
                column = column_of[row]
                sent[row, column] -= amount
                row = row_of[column]
                sent[row, column] += amount
    return sent


@njit(cache=True)
def _shortest_path(
    source: int, reduced: Floats, sent: Floats, room: Floats, usable: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Dijkstra's search for the nearest column with room, which leaves `reduced` non-negative.

    It gives that column, the row before each column, and the column before each row.
    """
    rows, columns = reduced.shape
    to_row, to_column = np.full(rows, np.inf), reduced[source].copy()
    row_of, column_of = np.full(columns, source), np.full(rows, -1)
    waiting, to_row[source] = usable.copy(), 0.0
    while True:
        end = -1
        for column in range(columns):
            if waiting[column] and (end < 0 or to_column[column] < to_column[end]):
                end = column
        waiting[end], reached = False, to_column[end]
        if room[end] > _NOTHING_KW:
            break
        for row in range(rows):
            if to_row[row] == np.inf and sent[row, end] > _NOTHING_KW:
                to_row[row], column_of[row] = reached, end
                for column in range(columns):
                    if waiting[column] and reached + reduced[row, column] < to_column[column]:
                        to_column[column], row_of[column] = reached + reduced[row, column], row
    for row in range(rows):
        for column in range(columns):
            reduced[row, column] += min(to_row[row], reached) - min(to_column[column], reached)
    return end, row_of, column_of
