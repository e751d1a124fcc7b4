"""A loss that counts the money lost by wrong decisions.

In each interval the battery has up to four trades open to it: charging from the grid or from
surplus sun, and discharging to the load or to the grid. It should hold a kWh whenever the kWh is
worth more than the trade's price. So each level and trade is a yes-or-no question, weighted by
what a wrong answer would have cost. A little squared error keeps the estimates in place where no
answer is in doubt.

Prices and values are in units of `TypicalDay.scale`; outputs are their inverse hyperbolic sines.
"""

from dataclasses import dataclass

import numpy as np

from dispatch.model.site import SitePhysics
from dispatch.model.tariffs import Rates
from dispatch.planners.outlook import BUY, HEAT, HOURS, LOAD, PV_OUTPUT, SELL
from feeders.arrays import Floats, Ints

LARGEST_OUTPUT = 8.0
_SQUARED_ERROR = 0.3
# Stakes count by this power, so that a few spikes do not decide everything.
_STAKE_POWER = 0.8


@dataclass(frozen=True)
class TradeOptions:
    """One row an interval and one column a trade.

    Attributes:
        price: per kWh in store.
        per_spot: how that price moves with the spot price.
        size: the energy on offer, relative to the usual.
    """

    price: Floats
    per_spot: Floats
    size: Floats

    @classmethod
    def of(cls, site: SitePhysics, rates: Rates, table: Floats, scale: Floats) -> "TradeOptions":
        store = site.battery
        net_kw = table[:, LOAD] + table[:, HEAT] / site.cop - table[:, PV_OUTPUT]
        whole_kw = store.capacity_kwh / table[:, HOURS]
        charge_kw = np.minimum(store.charge_kw, whole_kw)
        discharge_kw = np.minimum(store.discharge_kw, whole_kw)
        surplus_kw, deficit_kw = np.clip(-net_kw, 0, charge_kw), np.clip(net_kw, 0, discharge_kw)
        size = np.column_stack(
            [
                np.minimum(charge_kw - surplus_kw, site.import_limit_kw),
                surplus_kw,
                deficit_kw,
                np.minimum(discharge_kw - deficit_kw, site.export_limit_kw),
            ]
        )
        sold = (-net_kw < site.export_limit_kw) & ((table[:, SELL] > 0) | (not site.curtailable))
        taxed, ones = np.full(len(table), 1 + rates.gst), np.ones(len(table))
        price = np.column_stack([table[:, BUY], table[:, SELL] * sold, table[:, [BUY, SELL]]])
        per_spot = np.column_stack([taxed, sold, taxed, ones]) * rates.spot_factor * 1000
        price[:, 2:] -= store.wear_cost_per_kwh
        efficiency = np.repeat([1 / store.charge_efficiency, store.discharge_efficiency], 2)
        parts = (
            price * efficiency / scale[:, None],
            per_spot * efficiency,
            2 * size / max(size.sum(axis=1).mean(), 1e-9),
        )
        return cls(*(part[:, size.any(axis=0)].astype(np.float32, order="C") for part in parts))


@dataclass(frozen=True)
class DecisionLoss:
    """Attributes:
    labels: what each level turned out to be worth, and in the last column the spot price.
    offsets: what the network's outputs are added to.
    softness: how gradually an answer turns from no to yes.
    """

    trades: TradeOptions
    labels: Floats
    offsets: Floats
    price_known: bool
    softness: float

    def gradient(self, outputs: Floats, rows: Ints) -> Floats:
        """Worked out with the rows as the last axis, since NumPy is slow along short ones."""

        def of_rows(table: Floats) -> Floats:
            return np.ascontiguousarray(table.take(rows.ravel(), axis=0).T)

        labels = of_rows(self.labels)
        estimates = outputs.reshape(rows.size, -1).T.copy() + of_rows(self.offsets)
        gradient = _SQUARED_ERROR * (estimates - _arcsinh(labels))
        price = expected = of_rows(self.trades.price)
        if not self.price_known:
            spot = estimates[-1].clip(-LARGEST_OUTPUT, LARGEST_OUTPUT)
            per_spot = of_rows(self.trades.per_spot)
            expected = price + per_spot * (np.sinh(spot) - labels[-1])
        gain = labels[:-1] - price[:, None]  # by trade, level and row
        stake = np.exp(_STAKE_POWER * np.log(1 + np.abs(gain))) - 1
        stake *= of_rows(self.trades.size)[:, None] / _STAKE_POWER
        margin = estimates[:-1] - _arcsinh(expected)[:, None]
        pull = stake * (np.tanh(margin / (2 * self.softness)) - np.sign(gain)) / 2
        gradient[:-1] += pull.sum(axis=0)
        if not self.price_known:
            chain = per_spot * np.cosh(spot) / np.sqrt(1 + expected**2)
            gradient[-1] -= (pull.sum(axis=1) * chain).sum(axis=0)
        return np.ascontiguousarray(gradient.T).reshape(outputs.shape)


def _arcsinh(values: Floats) -> Floats:
    """NumPy's own is not vectorised on most processors, and its logarithm is."""
    return np.asarray(np.copysign(np.log(np.abs(values) + np.sqrt(values * values + 1)), values))
