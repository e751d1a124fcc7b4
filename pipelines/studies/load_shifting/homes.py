"""Homes and their cycles from users' files: detected in sub-meters, or listed in a table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.cycles import Detection, kind_of
from dispatch.applications.load_shifting.homes import MeteredHome, check_step
from dispatch.applications.load_shifting.listed import with_cycles
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.formats.load_shifting import ONLY_HOME, Kind
from feeders.messages import show_names
from feeders.series.track import plain
from feeders.submeters import MINUTE, TOTALS, MainMeter, appliance_names, metered_kw, read_meter

KindsOf = Callable[[str], Mapping[str, Kind]]
"""The kinds that the user gave to the appliances of a home, by its name."""

MOST_INTERVALS = 50_000_000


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
        kinds = {
            each: given.get(each) or kind_of(each) or "fixed" for each in appliance_names(data)
        }
        if fixed := [each for each, kind in kinds.items() if kind == "fixed"]:
            notes.append(
                f"{show_names(fixed)}: not moved; to move one, give its kind in appliances"
            )
        if not (movable := [each for each in kinds if each not in fixed]):
            notes.append(f"{name} is left out, for it has no appliance that can move")
            continue
        metered = [each for each in (*movable, *TOTALS, "import") if each in data]
        own_step = step or max(MINUTE, *map(data.step, metered))
        check_step(own_step)
        appliances_kw = pd.DataFrame(
            {each: metered_kw(data, each, own_step, notes) for each in movable}
        )
        if (meter := read_meter(data, own_step, notes)) is None:
            notes.append(f"{name} has no load, so its bill and C2 see the appliances alone")
            meter = MainMeter(appliances_kw.sum(axis=1, min_count=1))
        home = MeteredHome.detected(name, meter.load_kw, appliances_kw, kinds, detection)
        found.append(Submetered(_finished(meter, home, notes), appliances_kw))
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
        step = step or 5 * MINUTE
        if (table["end"].max() - table["start"].min()) // step * len(groups) > MOST_INTERVALS:
            raise InputError(f"homes times intervals may be {MOST_INTERVALS:,} at most; see step")
    homes = []
    for name, rows in groups.items():
        if not sites:
            days = rows["start"].min().floor("D"), rows["end"].max().ceil("D")
            idle_kw = pd.Series(0.0, pd.date_range(*days, freq=step, inclusive="left"))
            homes.append(with_cycles(MeteredHome(name, idle_kw, ()), rows, kinds_of(name), notes))
            continue
        if (meter := read_meter(by_name[plain(name)], step, notes)) is None:
            raise InputError(f"{name} has no series named load; name it with --column load=NAME")
        home = with_cycles(MeteredHome(name, meter.load_kw, ()), rows, kinds_of(name), notes)
        homes.append(_finished(meter, home, notes))
    return homes


def _finished(meter: MainMeter, home: MeteredHome, notes: list[str]) -> MeteredHome:
    """A home that was made from the meter's `load_kw`, with the power at that meter."""
    load_kw = home.meter_kw
    if meter.is_net:  # where it reads less than a cycle draws, PV made up the rest
        load_kw = meter.load_kw.reindex(home.index)
    elif (added_kwh := (load_kw - meter.load_kw).sum() * home.hours) > 0.05:
        notes.append(
            f"{home.name}: its load is raised by {added_kwh:,.1f} kWh in all, where it reads "
            "less than its cycles draw"
        )
    less_kw = 0.0 if meter.less_kw is None else meter.less_kw.reindex(home.index).fillna(0.0)
    return replace(home, meter_kw=load_kw - less_kw)
