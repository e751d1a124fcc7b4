"""Homes and their cycles from users' files: detected in sub-meters, or listed in a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.cycles import Detection, Kind, kind_of
from dispatch.applications.load_shifting.homes import MeteredHome, check_step
from dispatch.applications.load_shifting.tables import ONLY_HOME, with_cycles
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.options import ReadOptions
from feeders.reading import read
from feeders.series.track import plain
from feeders.units import MARKET_SERIES, STANDARD_UNITS, quantity, to_power
from pipelines.scenario.sources import DataSource

KindsOf = Callable[[str], Mapping[str, Kind]]
"""The kinds that the user gave to the appliances of a home, by its name."""

MOST_INTERVALS = 50_000_000
_MINUTE = pd.Timedelta(minutes=1)
_MOST_KW = 100
_SHARED = {*MARKET_SERIES, "signal"}
_TOTALS = ("load", "aggregate", "mains", "total")


@dataclass(frozen=True, eq=False)
class Submetered:
    """A home, and the power of each appliance that its cycles were detected in."""

    home: MeteredHome
    appliances_kw: pd.DataFrame

    def findings(self) -> list[dict[str, object]]:
        """For each appliance, its cycles and the share of its energy that they hold."""
        rows = []
        for appliance, power_kw in self.appliances_kw.reindex(self.home.index).items():
            cycles = [cycle for cycle in self.home.cycles if cycle.appliance == appliance]
            energy_kwh = pd.Series([cycle.power_kw.sum() for cycle in cycles]) * self.home.hours
            metered_kwh = power_kw.clip(lower=0).sum() * self.home.hours
            rows.append(
                {
                    "home": self.home.name,
                    "appliance": appliance,
                    "cycles": len(cycles),
                    "median_min": pd.Series(map(len, cycles)).median() * self.home.hours * 60,
                    "median_kwh": energy_kwh.median(),
                    "metered_kwh": metered_kwh,
                    "share_in_cycles": energy_kwh.sum() / metered_kwh if metered_kwh else np.nan,
                }
            )
        return rows


@dataclass(frozen=True, eq=False)
class _Meter:
    """Load and PV, or else a net meter's import and export."""

    load_kw: pd.Series
    less_kw: pd.Series | None = None
    is_net: bool = False

    def finish(self, home: MeteredHome, notes: list[str]) -> MeteredHome:
        """A home that was made from `load_kw`, with the power at its meter."""
        load_kw = home.meter_kw
        if self.is_net:  # where it reads less than a cycle draws, PV made up the rest
            load_kw = self.load_kw.reindex(home.index)
        elif (added_kwh := (load_kw - self.load_kw).sum() * home.hours) > 0.05:
            notes.append(
                f"{home.name}: its load is raised by {added_kwh:,.1f} kWh in all, where it reads "
                "less than its cycles draw"
            )
        less_kw = 0.0 if self.less_kw is None else self.less_kw.reindex(home.index).fillna(0.0)
        return replace(home, meter_kw=load_kw - less_kw)


def read_apart(source: DataSource) -> Dataset:
    """The data, with each of the source's files or folders taken as a home of that name."""
    tracks, notes = [], []
    for path in source.files:
        part, name = read(path, source.options), path.name.partition(".")[0]
        notes += part.notes
        tracks += [
            track if track.site or plain(track.name) in _SHARED else replace(track, site=name)
            for track in part.tracks
        ]
    if source.region:
        prices = source.model_copy(update={"files": ()}).load()
        tracks, notes = tracks + prices.tracks, notes + prices.notes
    return Dataset(tracks, notes)


def sites_of(dataset: Dataset, options: ReadOptions) -> dict[str, Dataset]:
    """The data of each home. Beside a load, the readers give a file's one unit to the load alone;
    here it is the appliances' too."""
    if isinstance(options.unit, str) and quantity(options.unit) != "price":
        for number, track in enumerate(dataset.tracks):
            if not track.unit and plain(track.name) not in _SHARED:
                unit, value = to_power(options.unit, track.value, track.seconds)
                dataset.tracks[number] = replace(track, unit=unit, value=value)
    sites = {site: dataset.for_site(site) for site in dataset.sites} or {ONLY_HOME: dataset}
    return {site: data for site, data in sites.items() if set(map(plain, data.names)) - _SHARED}


def detect_homes(
    sites: Mapping[str, Dataset],
    kinds_of: KindsOf,
    detection: Detection,
    step: pd.Timedelta | None,
    notes: list[str],
) -> list[Submetered]:
    """Every home that has a sub-meter on an appliance that can move."""
    found = []
    for name, data in sites.items():
        given = {data.matching(n)[0].name: k for n, k in kinds_of(name).items() if n in data}
        kinds = {each: given.get(each) or kind_of(each) or "fixed" for each in _appliances(data)}
        if fixed := [each for each, kind in kinds.items() if kind == "fixed"]:
            notes.append(
                f"{show_names(fixed)}: not moved; to move one, give its kind in appliances"
            )
        if not (movable := [each for each in kinds if each not in fixed]):
            notes.append(f"{name} is left out, for it has no appliance that can move")
            continue
        metered = [each for each in (*movable, *_TOTALS, "import") if each in data]
        own_step = step or max(_MINUTE, *map(data.step, metered))
        check_step(own_step)
        appliances_kw = pd.DataFrame({each: _kw(data, each, own_step, notes) for each in movable})
        if (meter := _meter(data, own_step, notes)) is None:
            notes.append(f"{name} has no load, so its bill and C2 see the appliances alone")
            meter = _Meter(appliances_kw.sum(axis=1, min_count=1))
        home = MeteredHome.detected(name, meter.load_kw, appliances_kw, kinds, detection)
        found.append(Submetered(meter.finish(home, notes), appliances_kw))
    if not found:
        names = dict.fromkeys(each for data in sites.values() for each in data.names)
        raise InputError(
            f"no series is of an appliance that can move; there is {show_names(names)}. Name one "
            "with --set appliances.COLUMN=dishwasher, or give a table with --set cycles=FILE"
        )
    return found


def listed_homes(
    table: pd.DataFrame,
    sites: Mapping[str, Dataset],
    kinds_of: KindsOf,
    step: pd.Timedelta | None,
    notes: list[str],
) -> list[MeteredHome]:
    """The homes of a table of cycles, each with its meter if `sites` holds any."""
    groups = dict(list(table.groupby("home", sort=False)))
    by_name = {plain(name): data for name, data in sites.items()}
    if len(groups) == len(sites) == 1 and ONLY_HOME in (*groups, *sites):
        by_name = dict(zip(map(plain, groups), sites.values(), strict=True))
    if sites and (absent := [name for name in groups if plain(name) not in by_name]):
        raise InputError(
            f"there are cycles but no readings for {show_names(absent)}; "
            f"the data has {show_names(sites)}"
        )
    if not sites:
        notes.append("there is no meter data, so the bills and C2 see the cycles alone")
        step = step or 5 * _MINUTE
        if (table["end"].max() - table["start"].min()) // step * len(groups) > MOST_INTERVALS:
            raise InputError(f"homes times intervals may be {MOST_INTERVALS:,} at most; see step")
    homes = []
    for name, rows in groups.items():
        if not sites:
            days = rows["start"].min().floor("D"), rows["end"].max().ceil("D")
            idle_kw = pd.Series(0.0, pd.date_range(*days, freq=step, inclusive="left"))
            homes.append(with_cycles(MeteredHome(name, idle_kw, ()), rows, kinds_of(name), notes))
            continue
        if (meter := _meter(by_name[plain(name)], step, notes)) is None:
            raise InputError(f"{name} has no series named load; name it with --column load=NAME")
        home = with_cycles(MeteredHome(name, meter.load_kw, ()), rows, kinds_of(name), notes)
        homes.append(meter.finish(home, notes))
    return homes


def _appliances(data: Dataset) -> list[str]:
    """Every series of power that is not the home's own, nor the market's."""
    others = {
        *STANDARD_UNITS,
        *_SHARED,
        *(plain(t.name) for n in _TOTALS for t in data.matching(n)),
    }
    return [
        name
        for name in data.names
        if plain(name) not in others and quantity(data.unit(name) or "kW") == "power"
    ]


def _meter(data: Dataset, step: pd.Timedelta | None, notes: list[str]) -> _Meter | None:
    name = next((name for name in (*_TOTALS, "import") if name in data), None)
    if name is None:
        return None
    step = step or max(_MINUTE, data.step(name))
    check_step(step)
    generation = "export" if name == "import" else "pv"
    less_kw = _kw(data, generation, step, notes) if generation in data else None
    return _Meter(_kw(data, name, step, notes), less_kw, is_net=name == "import")


def _kw(data: Dataset, name: str, step: pd.Timedelta, notes: list[str]) -> pd.Series:
    series, unit = data.series(name, step), data.unit(name)
    highest = series.quantile(0.999) if unit else series.max()  # a spike is no fault of the unit
    if unit not in ("kW", "") or highest > _MOST_KW:
        raise InputError(
            f"{name} reaches {series.max():,.0f} {unit or 'kW'}, too much for a home; "
            f"give its unit, as in --unit W or --unit '{name}=W'"
        )
    if not unit:
        notes.append(f"{name} has no unit, so it is taken as kW; set --unit if it is not")
    return series
