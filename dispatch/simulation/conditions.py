"""The series that a site meets: spot price, load, sun and heat demand, on one index."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from dispatch.simulation.inputs import InputTable, input_table
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ, Time, format_duration, parse_time
from feeders.errors import InputError
from forecasting.history import History, Kind
from forecasting.inputs.gaps import fill_gaps, from_earlier_days
from forecasting.place import Place

SERIES: dict[str, Kind] = {"price": "price", "load_kw": "load", "pv_kw": "pv", "heat_kw": "load"}
FLOWS = ("load_kw", "pv_kw", "heat_kw")
_DAY = pd.Timedelta(days=1)
_MOST_STANDBY_KW = 0.1


class Conditions:
    """Actual data over the span that all the given series cover.

    Args:
        price: the spot price in $/MWh. As a `History` it brings its inputs, such as demand.
        load_kw: the load that cannot be moved.
        pv_kw: the PV output that is available before any curtailment.
        heat_kw: the demand for heat.
        place: whose wall clock the tariff follows; by default that of the first `History` given
            that has one, or else market time.
        curtailed: true where `pv_kw` was measured while turned down. Those readings are raised to
            the last free one at that time of day, so that they are not learned as low sun.
        controlled_kw: a controlled load, apart from `load_kw`. It is billed, and no battery or PV
            supplies it. Where it has no reading it is off.
        buy_price: for a tariff of kind `series`, the buying price; `price` is the selling price.
        net_meter: `load_kw` and `pv_kw` are a meter's import and export. What it recorded both
            ways within one interval is then billed both ways, with or without a battery.

    Attributes:
        values: every series as an array, zero if absent, with gaps filled from earlier readings.
        missing: where any series had a gap.
    """

    def __init__(
        self,
        price: pd.Series | History | None = None,
        load_kw: pd.Series | History | None = None,
        pv_kw: pd.Series | History | None = None,
        heat_kw: pd.Series | History | None = None,
        place: Place | None = None,
        curtailed: pd.Series | None = None,
        *,
        controlled_kw: pd.Series | None = None,
        buy_price: pd.Series | None = None,
        net_meter: bool = False,
    ) -> None:
        given = dict(zip(SERIES, (price, load_kw, pv_kw, heat_kw), strict=True))
        places = [series.place for series in given.values() if isinstance(series, History)]
        self.place = place or next((one for one in places if one.timezone), Place())
        self.histories = {
            name: series if isinstance(series, History) else self._history(name, series)
            for name, series in given.items()
            if series is not None
        }
        self.index, self.step = _common_index(self.histories)
        if curtailed is not None and "pv_kw" in self.histories:
            self.histories["pv_kw"] = _uncurtailed(self.histories["pv_kw"], curtailed)
        self.values = {name: np.zeros(len(self.index)) for name in SERIES}
        self.missing = np.zeros(len(self.index), bool)
        for name, history in self.histories.items():
            self.missing |= history.target.reindex(self.index).isna().to_numpy()
            self.values[name] = self._on_index(history.target)
        self._keep_signs()
        self._controlled_kw, self._buy_price, self._net_meter = controlled_kw, buy_price, net_meter
        self._add_billed_series()
        observed = self.histories["price"].observed if price is not None else None
        if observed is not None and "demand" in observed and observed["demand"].notna().any():
            self.values["demand"] = self._on_index(observed["demand"])

    @property
    def hours(self) -> float:
        return float(self.step / pd.Timedelta(hours=1))

    @property
    def end(self) -> pd.Timestamp:
        return self.index[-1] + self.step

    @property
    def input_names(self) -> list[str]:
        """The other series that came with the histories, such as the weather or a neighbour's."""
        names = (name for history in self.histories.values() for name in history.input_names)
        return list(dict.fromkeys(names))

    @cached_property
    def inputs(self) -> InputTable:
        """The inputs of the first history, which is the price's if there is one, on `index`."""
        return input_table(next(iter(self.histories.values())), self.index)

    def with_histories(self, histories: Mapping[str, History]) -> Conditions:
        """The same site and metering, on other histories, such as longer or shorter ones."""
        price, load_kw, pv_kw, heat_kw = map(histories.get, SERIES)
        return Conditions(
            price,
            load_kw,
            pv_kw,
            heat_kw,
            self.place,
            controlled_kw=self._controlled_kw,
            buy_price=self._buy_price,
            net_meter=self._net_meter,
        )

    def local(self, first: int, stop: int) -> pd.DatetimeIndex:
        """Intervals by position, on the wall clock; they may reach past the data."""
        start = self.index[0] + first * self.step
        times = pd.date_range(start, periods=stop - first, freq=self.step)
        return times.tz_convert(self.place.timezone or MARKET_TZ)

    def span(self, start: Time | None, end: Time | None) -> range:
        """The positions of the intervals from `start` up to `end`; by default, all."""
        first = 0 if start is None else self._position(start)
        stop = len(self.index) if end is None else self._position(end)
        if first >= stop:
            raise InputError(
                f"there is nothing to dispatch from {self._time(first)} to {self._time(stop)}: "
                "the start must come before the end"
            )
        return range(first, stop)

    def _position(self, time: Time) -> int:
        instant = parse_time(time)
        position, rest = divmod(instant - self.index[0], self.step)
        if not self.index[0] <= instant <= self.end:
            raise InputError(
                f"{instant.isoformat()} is outside the data, which runs from {self._time(0)} "
                f"to {self.end.isoformat()}"
            )
        if rest:
            raise InputError(
                f"{instant.isoformat()} is not the start of a {format_duration(self.step)} interval"
            )
        return int(position)

    def _time(self, position: int) -> str:
        return str((self.index[0] + position * self.step).isoformat())

    def _history(self, name: str, series: pd.Series) -> History:
        if not isinstance(series, pd.Series):
            raise InputError(f"{name} must be a pandas Series, not {type(series).__name__}")
        return History(series.rename(name), SERIES[name], place=self.place)

    def _on_index(self, series: pd.Series) -> Floats:
        filled = fill_gaps(series.to_numpy(), _DAY // self.step)
        return np.array(pd.Series(filled, series.index).reindex(self.index), float)

    def _add_billed_series(self) -> None:
        """What only the bill needs."""
        values = self.values
        if self._controlled_kw is not None:
            values["controlled_kw"] = self._controlled_kw.reindex(self.index).fillna(0.0).to_numpy()
        if self._net_meter:
            values["two_way_kw"] = np.minimum(values["load_kw"], values["pv_kw"])
        if self._buy_price is not None:
            given = self._buy_price.reindex(self.index)
            if pd.isna(given.iloc[0]):
                raise InputError(
                    f"there is no buying price at {self._time(0)}, where the data starts"
                )
            self.missing |= given.isna().to_numpy()
            values["buy_price"] = self._on_index(given)

    def _keep_signs(self) -> None:
        """A negative load is generation, and an inverter's standby draw is load."""
        load, pv = self.values["load_kw"], self.values["pv_kw"]
        if -pv.min() > max(_MOST_STANDBY_KW, 10 * pv.max()):
            raise InputError(
                f"the PV runs from {pv.min():zg} to {pv.max():zg} kW, but generation and exports "
                "must be positive; reverse the sign"
            )
        self.values["load_kw"] = np.maximum(load, 0) + np.maximum(-pv, 0)
        self.values["pv_kw"] = np.maximum(pv, 0) + np.maximum(-load, 0)
        if (negative := self.values["heat_kw"] < 0).any():
            raise InputError(f"the heat demand is negative at {self._time(int(negative.argmax()))}")


def _common_index(histories: dict[str, History]) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    if not histories:
        raise InputError("a site needs at least one of price, load_kw, pv_kw and heat_kw")
    if len({history.step for history in histories.values()}) > 1:
        steps = ", ".join(f"{name} {format_duration(one.step)}" for name, one in histories.items())
        raise InputError(f"the series have different steps ({steps}); resample them to one")
    starts = {name: history.target.first_valid_index() for name, history in histories.items()}
    if empty := [name for name, start in starts.items() if start is None]:
        raise InputError(f"{empty[0]} holds no values")
    step = next(iter(histories.values())).step
    start, end = max(starts.values()), min(history.origin for history in histories.values())
    if start >= end or any((start - other) % step for other in starts.values()):
        spans = "; ".join(
            f"{name} runs from {starts[name].isoformat()} to {history.origin.isoformat()}"
            for name, history in histories.items()
        )
        raise InputError(f"the series have no interval in common: {spans}")
    count = (end - start) // step
    return pd.date_range(parse_time(start), periods=count, freq=step, name="time", unit="ns"), step


def _uncurtailed(pv: History, curtailed: pd.Series) -> History:
    turned_down = curtailed.astype(bool).reindex(pv.target.index, fill_value=False)
    free = from_earlier_days(pv.target.mask(turned_down).to_numpy(), _DAY // pv.step)
    return replace(pv, target=pv.target.mask(turned_down & (free > pv.target), free))
