"""Homes with a meter on each appliance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.formats.load_shifting import ONLY_HOME
from feeders.formats.meanings import Meaning, in_standard_units
from feeders.messages import assumed_unit
from feeders.options import ReadOptions
from feeders.reading import read
from feeders.series.track import plain
from feeders.units import MARKET_SERIES, STANDARD_UNITS, quantity

MINUTE = pd.Timedelta(minutes=1)
TOTALS = ("load", "aggregate", "mains", "total")
_MOST_KW = 100
_SHARED = {*MARKET_SERIES, "signal"}


@dataclass(frozen=True, eq=False)
class MainMeter:
    """Load and PV, or else a net meter's import and export."""

    load_kw: pd.Series
    less_kw: pd.Series | None = None
    is_net: bool = False


def read_apart(paths: Iterable[Path], options: ReadOptions) -> Dataset:
    """The data, with each file or folder taken as a home of that name."""
    tracks, notes = [], []
    for path in paths:
        part, name = read(path, options), path.name.partition(".")[0]
        notes += part.notes
        tracks += [
            track if track.site or plain(track.name) in _SHARED else replace(track, site=name)
            for track in part.tracks
        ]
    return Dataset(tracks, notes)


def sites_of(dataset: Dataset, options: ReadOptions) -> dict[str, Dataset]:
    """The data of each home. Beside a load, `read` gives a file's one unit to the load alone,
    since the other columns may be anything; here it is the appliances' too."""
    if isinstance(unit := options.unit, str) and quantity(unit) != "price":
        dataset = dataset.holding(
            track
            if track.unit or plain(track.name) in _SHARED
            else in_standard_units(track, Meaning(track.name, unit, ""), dataset.notes)
            for track in dataset.tracks
        )
    sites = {site: dataset.for_site(site) for site in dataset.sites} or {ONLY_HOME: dataset}
    return {site: data for site, data in sites.items() if set(map(plain, data.names)) - _SHARED}


def appliance_names(data: Dataset) -> list[str]:
    """Every series of power that is not the home's own, nor the market's."""
    others = {
        *STANDARD_UNITS,
        *_SHARED,
        *(plain(t.name) for n in TOTALS for t in data.matching(n)),
    }
    return [
        name
        for name in data.names
        if plain(name) not in others and quantity(data.unit(name) or "kW") == "power"
    ]


def read_meter(data: Dataset, step: pd.Timedelta | None, notes: list[str]) -> MainMeter | None:
    name = next((name for name in (*TOTALS, "import") if name in data), None)
    if name is None:
        return None
    step = step or max(MINUTE, data.step(name))
    generation = "export" if name == "import" else "pv"
    less_kw = metered_kw(data, generation, step, notes) if generation in data else None
    return MainMeter(metered_kw(data, name, step, notes), less_kw, is_net=name == "import")


def metered_kw(data: Dataset, name: str, step: pd.Timedelta, notes: list[str]) -> pd.Series:
    series, unit = data.series(name, step), data.unit(name)
    highest = series.quantile(0.999) if unit else series.max()  # a spike is no fault of the unit
    if unit not in ("kW", "") or highest > _MOST_KW:
        raise InputError(
            f"{name} reaches {series.max():,.0f} {unit or 'kW'}, too much for a home; "
            f"give its unit, as in --unit W or --unit '{name}=W'"
        )
    if not unit:
        notes.append(assumed_unit(name, "kW"))
    return series
