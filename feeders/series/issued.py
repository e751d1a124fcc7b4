"""Forecasts that others publish, each dated by when it could first be had."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import gcd

import pandas as pd

from feeders.clock import Duration, parse_duration
from feeders.series.resampling import lengths, resample_issued
from feeders.series.track import Track, plain
from feeders.series.weather_names import PLACE_MARK, WEATHER


@dataclass(frozen=True)
class _Product:
    name: str
    delay_seconds: int


_AEMO_COLUMNS = {"rrp", "totaldemand"}
# NEMWEB lists a run some time after the stamp in it: pre-dispatch within 11 minutes nine times in
# ten, and P5MIN a median of 1.4 minutes later. The length of its intervals tells which a row is.
_AEMO_PRODUCTS = {300: _Product("p5min", 120), 1_800: _Product("predispatch", 660)}


@dataclass(frozen=True, eq=False)
class IssuedSeries:
    """One publisher's runs of forecasts of one series.

    Attributes:
        name: what is forecast: a standard series, or a weather variable by Open-Meteo's name.
        product: `p5min`, `predispatch` or `weather`; empty for any other.
        place: where the weather is, if its file says.
        is_instant: whether a value is for the moment `time`, and not the mean of the interval
            that starts then.
    """

    name: str
    product: str
    track: Track = field(repr=False)
    place: str = ""
    is_instant: bool = False

    @property
    def unit(self) -> str:
        return self.track.unit

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(seconds=gcd(*lengths(self.track)))

    @property
    def label(self) -> str:
        """Its name for a user, such as `price (predispatch)`."""
        origin = self.place or ("" if self.product == "weather" else self.product)
        return f"{self.name} ({origin or 'forecast'})"

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns `issued`, `time` and `value`, on the series' own step."""
        return self.on(self.step)

    def on(self, step: Duration) -> pd.DataFrame:
        """The table on another step: means over a coarser one, and repeats over a finer."""
        return resample_issued(self.track, int(parse_duration(step).total_seconds()))


def issued_series(tracks: Iterable[Track]) -> list[IssuedSeries]:
    """The forecasts among some tracks, with AEMO's two products apart."""
    forecasts = [track for track in tracks if track.issued is not None]
    has_demand = any(track.name == "demand" for track in forecasts)
    found: list[IssuedSeries] = []
    for track in forecasts:
        variable, _, place = track.name.partition(PLACE_MARK)
        if known := WEATHER.get(variable):
            name = variable.removesuffix("_instant")
            found.append(IssuedSeries(name, "weather", track, place, known.is_instant))
        elif _AEMO_COLUMNS & set(map(plain, track.aliases)):
            found += _aemo_products(track)
        else:  # operational demand stands in where there is no other
            name = "demand" if "demand" in track.aliases and not has_demand else track.name
            found.append(IssuedSeries(name, "", track))
    return found


def _aemo_products(track: Track) -> Iterator[IssuedSeries]:
    for length in lengths(track):
        product, part = (
            _AEMO_PRODUCTS.get(length, _Product("", 0)),
            track.take(track.seconds == length),
        )
        assert part.issued is not None
        delayed = replace(part, issued=part.issued + product.delay_seconds)
        yield IssuedSeries(track.name, product.name, delayed)
