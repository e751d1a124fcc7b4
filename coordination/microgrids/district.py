"""Microgrids made of metered homes: their sizes, their forecasts, and their power by the second."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from coordination.grid.model import Grid
from coordination.homes import DAY, Homes
from coordination.microgrids.day_ahead import DayAhead
from dispatch.model.tariffs import Tariff
from feeders.arrays import Floats, Ints
from feeders.clock import MARKET_TZ
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from forecasting.forecast import Forecast
from forecasting.history import History, Kind

MOST_MICROGRIDS = 300
MOST_HOMES = 200_000
HOME_PEAK_KW = 0.9
"""The paper's share of a bus's load for each home."""
_SWING_MEMORY_S = 60.0


def homes_at_buses(grid: Grid, total: int | None = None) -> dict[str, int]:
    """A microgrid at each loaded bus but the market's, with homes in proportion to its load."""
    load_kw = grid.buses["load_kw"].drop(grid.buses.index[grid.market_bus])
    if not len(load_kw := load_kw[load_kw > 0]):
        raise InputError(f"{grid.name}: no bus has a load; list the homes by bus")
    total = max(round(load_kw.sum() / HOME_PEAK_KW), len(load_kw)) if total is None else total
    if total < len(load_kw):
        raise InputError(f"{len(load_kw)} microgrids need a home each, and homes is {total}")
    running = np.append(0, load_kw.cumsum()) / load_kw.sum() * (total - len(load_kw))
    return dict(zip(load_kw.index, map(int, 1 + np.diff(running.round())), strict=True))


@dataclass(frozen=True, eq=False)
class MicrogridNetwork:
    """Microgrids on a grid.

    Attributes:
        buses, homes: where each microgrid is, and its size.
        meters: the load and PV of each, under the name of its bus.
    """

    buses: Ints
    homes: Ints
    meters: Homes

    @classmethod
    def of(
        cls, grid: Grid, homes: Mapping[str, int], pool: Homes, pv_share: float, seed: int = 0
    ) -> MicrogridNetwork:
        """Each home follows one of `pool`, drawn at random, and `pv_share` of the PV is kept."""
        total = sum(homes.values())
        if not 1 <= len(homes) <= MOST_MICROGRIDS or total > MOST_HOMES:
            raise InputError(
                f"a study takes 1 to {MOST_MICROGRIDS} microgrids and up to {MOST_HOMES:,} homes, "
                f"not {len(homes):,} and {total:,}; set homes, or grid.scale"
            )
        sizes = np.array(list(homes.values()), np.int64)
        chances = np.full(len(pool.names), 1 / len(pool.names))
        drawn = np.random.default_rng(seed).multinomial(sizes, chances).T
        counts = pd.DataFrame(drawn, pool.names, list(homes), float)
        load_kw, pv_kw = pool.load_kw @ counts, pool.pv_kw @ counts * pv_share
        return cls(grid.positions(homes), sizes, replace(pool, load_kw=load_kw, pv_kw=pv_kw))

    def day_ahead(
        self,
        midnight: pd.Timestamp,
        slot: pd.Timedelta,
        tariff: Tariff,
        model: str = "profile",
        pv_quantile: float = 0.5,
        prices: History | None = None,
    ) -> DayAhead:
        """The day from `midnight` as it is forecast then: mean load, and a quantile of PV."""
        meters = self.meters.coarser(slot) if self.meters.step < slot else self.meters
        local = pd.date_range(midnight, periods=DAY // slot, freq=slot)
        local = local.tz_convert(meters.place.timezone or MARKET_TZ)

        def forecasts(histories: list[History]) -> list[Forecast]:
            known = [history.until(midnight) for history in histories]
            return list(map(make_forecaster(model).fit(known, DAY).predict, known))

        def of_meters(table: pd.DataFrame, kind: Kind) -> list[Forecast]:
            return forecasts([History(table[name], kind, place=meters.place) for name in table])

        load_kw = np.column_stack([each.mean for each in of_meters(meters.load_kw, "load")])
        sun = of_meters(meters.pv_kw, "pv")
        pv_kw = np.column_stack([each.quantile(pv_quantile) for each in sun]).clip(0)
        tariff.require_plain_rates("a microgrid")
        rates, spot = tariff.rates(local, slot), np.zeros(len(local))
        if rates.follows_spot:
            if prices is None:
                raise InputError("a wholesale tariff needs spot prices in the data")
            spot = _regridded(forecasts([prices])[0].mean, len(local))
        load_kw, pv_kw = _regridded(load_kw, len(local)), _regridded(pv_kw, len(local))
        return DayAhead(local, slot, rates.buy(spot), rates.sell(spot), load_kw, pv_kw)

    def actual(
        self, start: pd.Timestamp, length: pd.Timedelta, step: pd.Timedelta
    ) -> tuple[Floats, Floats]:
        """The metered load and PV from `start`, a row for each `step`."""
        interval = self.meters.step
        midnight = start.normalize()
        first = midnight + (start - midnight) // interval * interval
        times = pd.date_range(first, start + length, freq=interval, inclusive="left", unit="ns")
        tick = pd.Timedelta(np.gcd(interval.value, step.value))
        ticks = ((start - first) // tick + np.arange(length // tick)) // (interval // tick)
        load_kw, pv_kw = self.meters.measured(times)
        return _regridded(load_kw.T[ticks], length // step), _regridded(
            pv_kw.T[ticks], length // step
        )

    def swings(self, slices: int, step: pd.Timedelta, seed: int) -> tuple[Floats, Floats]:
        """Synthetic factors for load and PV, in place of what a meter's interval hides.

        A microgrid's load swings by `1 / sqrt(homes)`, up to 50%. Its PV swings by 8% on its own,
        and by 12% with the clouds that all share. Swings fade in a minute.
        """
        kept = np.exp(-step.total_seconds() / _SWING_MEMORY_S)
        shocks = np.random.default_rng(seed).standard_normal((slices, 2 * len(self.homes) + 1))
        shocks[1:] *= np.sqrt(1 - kept**2)
        noise = lfilter([1.0], [1.0, -kept], shocks, axis=0)
        load, pv = np.hsplit(noise[:, 1:], 2)
        return np.exp(load * np.minimum(self.homes**-0.5, 0.5)), np.exp(
            0.08 * pv + 0.12 * noise[:, :1]
        )


def shaped(power_kw: Floats, factors: Floats, run: int) -> Floats:
    """`power_kw` times `factors`, scaled so that each `run` of rows keeps its energy."""
    power, runs = (each.reshape(-1, run, factors.shape[1]) for each in (power_kw, factors))
    swung = power * runs
    energy, kept = swung.sum(axis=1, keepdims=True), power.sum(axis=1, keepdims=True)
    scale = np.divide(kept, energy, out=np.ones_like(kept), where=energy * kept > 0)
    return np.asarray(swung * scale).reshape(factors.shape)


def _regridded(values: Floats, count: int) -> Floats:
    """The same span in `count` rows, by repeating and averaging."""
    fine = np.repeat(values, count // np.gcd(len(values), count), axis=0)
    return np.asarray(fine.reshape(count, -1, *values.shape[1:]).mean(axis=1))
