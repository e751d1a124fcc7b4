"""Running the market over a period, and settling with each member."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.grid.flows import ACState
from coordination.grid.model import Grid
from coordination.peer_market.consensus import Negotiation, Stopping
from coordination.peer_market.members import Member, Membership, check_members
from coordination.peer_market.offers import RETAILER, central_dispatch
from coordination.peer_market.operator import Operator, Ruling, Security, drawn_kw
from dispatch.model.tariffs import Tariff
from dispatch.simulation.settlement import settle
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ
from feeders.display.cards import Card, Charted
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError

Progress = Callable[[range], Iterable[int]]


@dataclass(frozen=True, eq=False, repr=False)
class MarketResult(Charted):
    """What a period of trading came to.

    Attributes:
        intervals: by time: the exchange with the retailer and between peers, the peers' mean
            price, the rounds and iterations, `converged`, and the grid's worst figures before and
            after penalties. `secure_after` is false if a limit is broken or no flow exists.
        accounts: by member, in kWh and dollars; a credit is negative.
        sold_kwh: what the row's member sold to the column's.
        drawn_kw: by time and member.
        before, after: the grid without penalties and with them.
    """

    intervals: pd.DataFrame
    accounts: pd.DataFrame
    sold_kwh: pd.DataFrame
    drawn_kw: pd.DataFrame
    before: ACState
    after: ACState
    synthetic: bool = False

    @property
    def gap(self) -> float:
        """How far the cost is from a central dispatch's, as a share; NaN if none was solved.

        Each interval counts by its size, so exports at noon cannot cancel imports at night.
        """
        cost, best = self.intervals["cost"], self.intervals["central_cost"]
        return float((cost - best).abs().sum(skipna=False) / max(best.abs().sum(), 1e-12))

    def _card(self) -> Card:
        facts = {"members": len(self.accounts), "intervals": len(self.intervals)}
        traded = {"traded (kWh)": self.sold_kwh.to_numpy().sum()}
        return Card("MarketResult", facts | traded, self.synthetic)

    def _table(self) -> pd.DataFrame:
        return self.accounts

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {
            "Power (kW)": self.intervals[["retailer_kw", "peer_kw"]],
            "Peer price ($/kWh)": self.intervals[["peer_price_per_kwh"]],
        }


def run_market(
    grid: Grid,
    members: Sequence[Member],
    load_kw: pd.DataFrame,
    pv_kw: pd.DataFrame,
    tariff: Tariff,
    *,
    price_per_mwh: Floats | None = None,
    timezone: str | None = None,
    security: Security | None = None,
    stopping: Stopping | None = None,
    compare: bool = False,
    progress: Progress = iter,
) -> MarketResult:
    """Clear each interval in turn, from what is known in it.

    Args:
        load_kw, pv_kw: a column for each member, by name.
        tariff: the retailer's, which takes or supplies whatever the members do not.
        price_per_mwh: the spot price of each interval, for a wholesale tariff.
        compare: solve each interval centrally too, for `MarketResult.gap`.
    """
    check_members(members)
    tariff.require_plain_rates("a peer market")
    names, security = [member.name for member in members], security or Security()
    _check_series(names, load_kw, pv_kw)
    index, step = load_kw.index, load_kw.index[1] - load_kw.index[0]
    hours, rates = step / pd.Timedelta(hours=1), tariff.rates(_local(index, timezone), step)
    if rates.follows_spot and (price_per_mwh is None or np.isnan(price_per_mwh).any()):
        raise InputError("a wholesale tariff needs a spot price for every interval")
    spot = price_per_mwh if rates.follows_spot else 0.0
    buy, sell, loads_kw = rates.buy(spot), rates.sell(spot), load_kw[names].to_numpy(float)
    net_kw = np.column_stack(
        [each.net_kw(load_kw[each.name], pv_kw[each.name]) for each in members]
    )
    operator = Operator(grid, grid.positions(member.bus for member in members), security)
    community = Membership(members, operator.distance_km)
    negotiation = Negotiation(len(members) + RETAILER, stopping)

    book = _Book(len(members), hours, compare)
    for now in progress(range(len(index))):
        offers = community.offers(net_kw[now], buy[now], sell[now])
        book.enter(operator.rule(offers, negotiation, loads_kw[now]))
    before, after = _stacked(book.before), _stacked(book.after)
    intervals = pd.DataFrame(book.rows, index)
    for when, state in ("before", before), ("after", after):
        voltage_pu = intervals[f"voltage_pu_{when}"] = state.voltage_pu.max(axis=1)
        loading = intervals[f"loading_{when}"] = (state.current_kva / grid.ratings_kva).max(axis=1)
        intervals[f"secure_{when}"] = (voltage_pu <= security.highest_voltage_pu) & (
            loading <= security.highest_loading
        )

    def bills(power_kw: Floats) -> list[float]:
        meters = (pd.Series(column, index) for column in power_kw.T)
        return [settle(tariff, meter, price_per_mwh, timezone, step).total for meter in meters]

    return MarketResult(
        intervals,
        book.accounts(net_kw, bills).set_axis(names),
        pd.DataFrame(book.sold_kwh[:-RETAILER, :-RETAILER], names, names),
        pd.DataFrame(book.drawn_kw, index, names),
        before,
        after,
        SeriesLabel.of(load_kw).synthetic,
    )


def _local(index: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    return index.tz_convert(timezone or MARKET_TZ)


def _check_series(names: list[str], load_kw: pd.DataFrame, pv_kw: pd.DataFrame) -> None:
    index = load_kw.index
    if len(index) < 2 or getattr(index, "tz", None) is None or not index.equals(pv_kw.index):
        raise InputError("load and PV need the same two or more times, with a time zone")
    for what, table in ("load", load_kw), ("PV", pv_kw):
        for name in names:
            if name not in table:
                raise InputError(f"there is no {what} for {name}")
            if (gaps := table[name].isna()).any():
                raise InputError(f"{name} has no {what} at {gaps.idxmax().isoformat()}")


def _stacked(states: list[ACState]) -> ACState:
    fields = zip(*(vars(state).values() for state in states), strict=True)
    return ACState(*map(np.concatenate, fields))


class _Book:
    """The running record, which keeps sums and not every interval's matrices."""

    def __init__(self, members: int, hours: float, compare: bool) -> None:
        self._hours, self._compare = hours, compare
        self.sold_kwh = np.zeros((members + RETAILER, members + RETAILER))
        self._paid, self._fined = np.zeros((2, members))
        self.rows: list[dict[str, float]] = []
        self.drawn_kw: list[Floats] = []
        self._retail_kw: list[Floats] = []
        self.before: list[ACState] = []
        self.after: list[ACState] = []

    def enter(self, ruling: Ruling) -> None:
        sold_kw, offers, peers = ruling.clearing.sold_kw, ruling.offers, slice(-RETAILER)
        peer_kw = sold_kw[peers, peers]
        payments = peer_kw * ruling.clearing.price[peers, peers]
        self.sold_kwh += sold_kw * self._hours
        self._paid += (payments.sum(axis=0) - payments.sum(axis=1)) * self._hours
        self._fined += (ruling.penalty * (sold_kw + sold_kw.T)).sum(axis=1)[peers] * self._hours
        self.drawn_kw.append(drawn_kw(sold_kw))
        self._retail_kw.append(sold_kw[-2, peers] - sold_kw[peers, -1])
        self.before.append(ruling.before)
        self.after.append(ruling.after)
        best = offers.cost_per_hour(central_dispatch(offers)) if self._compare else np.nan
        self.rows.append(
            {
                "retailer_kw": self._retail_kw[-1].sum(),
                "peer_kw": peer_kw.sum(),
                "peer_price_per_kwh": (
                    payments.sum() / peer_kw.sum() if peer_kw.sum() > 1e-2 else np.nan
                ),
                "highest_penalty_per_kwh": ruling.penalty.max(),
                "rounds": len(ruling.iterations),
                "iterations": sum(ruling.iterations),
                "converged": ruling.converged,
                "cost": offers.cost_per_hour(sold_kw) * self._hours,
                "central_cost": best * self._hours,
            }
        )

    def accounts(self, net_kw: Floats, bills: Callable[[Floats], list[float]]) -> pd.DataFrame:
        """`alone` is the retailer's bill for the same meter readings, had there been no peers."""
        drawn, peers = np.array(self.drawn_kw), slice(-RETAILER)
        table = pd.DataFrame(
            {
                "sold_to_peers_kwh": self.sold_kwh[peers, peers].sum(axis=1),
                "bought_from_peers_kwh": self.sold_kwh[peers, peers].sum(axis=0),
                "exported_kwh": self.sold_kwh[peers, -1],
                "imported_kwh": self.sold_kwh[-2, peers],
                "curtailed_kwh": np.maximum(drawn - net_kw, 0).sum(axis=0) * self._hours,
                "forgone_kwh": np.maximum(net_kw - drawn, 0).sum(axis=0) * self._hours,
                "peers": self._paid,
                "retailer": bills(np.array(self._retail_kw)),
                "penalties": self._fined,
            }
        )
        table["total"] = table["peers"] + table["retailer"] + table["penalties"]
        table["alone"] = bills(drawn)
        return table
