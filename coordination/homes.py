"""The load and PV of many homes, on one clock."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from feeders.arrays import Floats
from feeders.clock import MARKET_TZ, Duration, count_steps, parse_duration
from feeders.dataset import Dataset
from feeders.display.cards import Card, Charted
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError
from feeders.messages import Flag, show_names
from feeders.synthetic import synthetic_homes
from forecasting.history import History
from forecasting.place import Place
from forecasting.selection import weather_of
from forecasting.vintages import Vintages

DAY = pd.Timedelta(days=1)
_MOST_GUESSED_KW = 100


@dataclass(frozen=True, eq=False, repr=False)
class Homes(Charted):
    """One column a home, in kW, on a regular index of interval starts; gaps are NaN.

    A home that `pv_kw` lacks has no PV. Negative PV, an inverter's standby, counts as load.
    `weather` holds forecasts of the homes' weather, as a `History` takes them.
    """

    load_kw: pd.DataFrame
    pv_kw: pd.DataFrame
    place: Place = field(default_factory=Place)
    synthetic: bool = False
    weather: Mapping[str, Vintages] = field(default_factory=dict)

    def __post_init__(self) -> None:
        load, pv = self.load_kw.rename(columns=str), self.pv_kw.rename(columns=str)
        if load.columns.empty or load.columns.has_duplicates:
            raise InputError("the load needs one column for each home, each with its own name")
        if strangers := [name for name in pv.columns if name not in load.columns]:
            raise InputError(f"there is PV but no load for {show_names(strangers)}")
        index = History(load.iloc[:, 0]).target.index.tz_convert(MARKET_TZ)
        if (index[0] - index[0].normalize()) % (index[1] - index[0]):
            raise InputError("the homes' intervals must line up with midnight, market time")
        load = load.reindex(index).astype(float)
        pv = pv.reindex(index).reindex(columns=load.columns, fill_value=0.0).astype(float)
        object.__setattr__(self, "load_kw", load - pv.clip(upper=0.0).fillna(0.0))
        object.__setattr__(self, "pv_kw", pv.clip(lower=0.0))
        for table in self.load_kw, self.pv_kw:
            SeriesLabel(unit="kW", synthetic=self.synthetic).attach(table)

    @classmethod
    def of(cls, dataset: Dataset, step: Duration, place: Place | None = None) -> Homes:
        """Every site of a dataset that has a load."""
        sites = {site: dataset.for_site(site) for site in dataset.sites} or {"home": dataset}
        load, pv = (
            {site: data.series(name, step) for site, data in sites.items() if name in data}
            for name in ("load", "pv")
        )
        if not load:
            raise InputError(
                f"no home has a series named load; there is {show_names(dataset.names)}. "
                "Name it with --series load or --column load=NAME"
            )
        if not pv:
            dataset.notes.append(
                f"the homes have no PV, since no series is named pv among "
                f"{show_names(dataset.names)}; name one with --column pv=NAME"
            )
        place = place or Place.of_region(dataset.region)
        weather = weather_of(dataset)
        homes = cls(pd.DataFrame(load), pd.DataFrame(pv), place, dataset.synthetic, weather)
        if Flag.ASSUMED_METER_UNIT in dataset.flags:
            _refuse_watts(homes)
        return homes

    @classmethod
    def sample(cls, count: int, days: int, seed: int = 0, step: Duration = "5min") -> Homes:
        """Synthetic homes."""
        return cls(*synthetic_homes(count, days, seed, step), synthetic=True)

    @property
    def names(self) -> list[str]:
        return list(self.load_kw.columns)

    @cached_property
    def step(self) -> pd.Timedelta:
        return self.load_kw.index[1] - self.load_kw.index[0]

    @property
    def per_day(self) -> int:
        return int(DAY // self.step)

    @cached_property
    def complete_days(self) -> pd.DatetimeIndex:
        """The midnights, in market time, of the days on which no home has a gap."""
        whole = np.isfinite(self.load_kw + self.pv_kw).all(axis=1)
        counts = whole.groupby(whole.index.normalize()).sum()
        return counts.index[counts == self.per_day]

    def coarser(self, step: Duration) -> Homes:
        """The means over longer intervals; one with a gap in it is a gap."""
        parts = count_steps(step, self.step, "the planning step")
        load, pv = (
            frame.resample(parse_duration(step)).sum(min_count=parts) / parts
            for frame in (self.load_kw, self.pv_kw)
        )
        return replace(self, load_kw=load, pv_kw=pv)

    def select(self, names: Sequence[str], renamed: Sequence[str] | None = None) -> Homes:
        """These homes in this order; under new names, one may come twice."""
        if unknown := [name for name in names if name not in self.load_kw.columns]:
            raise InputError(
                f"the data has no home {show_names(unknown)}; it has {show_names(self.names)}"
            )
        load, pv = (
            frame[list(names)].set_axis(list(renamed or names), axis=1)
            for frame in (self.load_kw, self.pv_kw)
        )
        return replace(self, load_kw=load, pv_kw=pv)

    def fitted_to(self, names: Sequence[str], seed: int = 0) -> Homes:
        """The homes under other names: in order, or shuffled by a seed other than 0. If there are
        too few, the first come again."""
        order = np.random.default_rng(seed).permutation(self.names) if seed else self.names
        return self.select(np.resize(order, len(names)).tolist(), names)

    def day_from(self, start: pd.Timestamp) -> pd.DatetimeIndex:
        return pd.date_range(start, periods=self.per_day, freq=self.step, name="time", unit="ns")

    def measured(self, times: pd.DatetimeIndex) -> tuple[Floats, Floats]:
        """Load and available PV at these times, one row a home. A gap is refused."""
        load, pv = (frame.reindex(times).to_numpy().T for frame in (self.load_kw, self.pv_kw))
        if len(gaps := np.argwhere(~np.isfinite(load + pv))):
            home, step = gaps[0]
            first, last = self.load_kw.index[[0, -1]]
            raise InputError(
                f"home {self.names[home]} has no reading at {times[step].isoformat()}; "
                f"the data runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
            )
        return load, pv

    def _card(self) -> Card:
        facts = {"from": self.load_kw.index[0], "step": self.step, "intervals": len(self.load_kw)}
        return Card(f"Homes {show_names(self.names, 4)}", facts, self.synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {"Load (kW)": self.load_kw, "PV (kW)": self.pv_kw}


def _refuse_watts(homes: Homes) -> None:
    """One large site may be a shop, but not most of them, unless the user says so."""
    for name, power_kw in ("load", homes.load_kw), ("PV", homes.pv_kw):
        peaks_kw = power_kw.max()
        if (usual_kw := peaks_kw[peaks_kw > 0].median()) > _MOST_GUESSED_KW:
            raise InputError(
                f"the {name} of a typical home would reach {usual_kw:,.0f} kW; give its unit, "
                "as in --unit W, or --unit kW if that is right"
            )


def average_day(frame: pd.DataFrame, times: pd.DatetimeIndex) -> Floats:
    """Each column's mean at the times of day of `times`, one row a column."""
    means = frame.groupby(frame.index - frame.index.normalize()).mean()
    return np.asarray(means.reindex(times - times.normalize()).to_numpy().T)


def month_of(frame: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    """The rows of the calendar month that holds `time`."""
    first = time.normalize().replace(day=1)
    return frame.loc[first : first + pd.DateOffset(months=1) - pd.Timedelta(seconds=1)]
