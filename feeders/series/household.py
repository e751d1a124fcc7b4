"""What follows from a home's series taken together: its meter, its true load, its circuits."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from feeders.series.resampling import natural_step, resample
from feeders.series.totals import total
from feeders.series.track import (
    CONTROLLED_CIRCUIT,
    DAY,
    Track,
    from_series,
    in_time_order,
    join,
    runs,
)
from feeders.units import CONTROLLED_LOAD, HOME_SERIES

_RECOVERED = "recovered load"
_BOUGHT = re.compile(r"(?i)(general )?(consumption|usage)")
_IDLE_KW = 0.01
_IDLE_SHARE = 0.6
"""A circuit that is switched by the network is off for at least this share of the time."""
_LONGEST_NIGHT = 20 * 3_600


def completed(tracks: list[Track], notes: list[str]) -> list[Track]:
    """The tracks, with what each home's imply. Series of no site belong to an only site."""
    tracks = _net_across_files(tracks)
    held = {
        t.key: _dark_at_night(t, notes) if t.name == "pv" and t.issued is None else t
        for t in tracks
    }
    metered = [
        track
        for track in held.values()
        if track.issued is None and (track.part_of or track.name) in HOME_SERIES
    ]
    sites, homes = {track.site for track in metered} - {""}, defaultdict(list)
    for track in sorted(metered, key=lambda track: bool(track.site)):
        homes[min(sites) if len(sites) == 1 else track.site].append(track)
    for site, own in homes.items():
        home = _Home(site, {track.name: track for track in own}, notes)
        for find in _battery, _meter, _controlled_load, _true_load, _with_controlled_load:
            for track in list(find(home)):
                held[track.key] = home.tracks[track.name] = track
    return list(held.values())


def _net_across_files(tracks: list[Track]) -> list[Track]:
    """Consumption beside feed-in is what was bought, also where each has a file of its own."""
    names = {track.part_of or track.name for track in tracks}
    if "export" not in names or names & {"import", "pv"}:
        return tracks
    return [
        replace(track, name="import")
        if track.name == "load" and _BOUGHT.fullmatch(" ".join(track.aliases[-1:]))
        else track
        for track in tracks
    ]


def exceeds_a_home(power_kw: pd.Series, most_kw: float) -> bool:
    """Whether power is often above `most_kw`, or a third of it on average; a spike is neither."""
    return bool(power_kw.abs().quantile(0.99) > most_kw or power_kw.abs().mean() > most_kw / 3)


@dataclass(frozen=True)
class _Home:
    site: str
    tracks: dict[str, Track]
    notes: list[str]

    def has(self, *names: str) -> bool:
        return any(name in self.tracks for name in names)

    def frame(self, *names: str) -> pd.DataFrame:
        """Those of the series that there are, on their common step. The others are zero."""
        held = [self.tracks[name] for name in names if name in self.tracks]
        step = math.lcm(*map(natural_step, held))
        frame = pd.DataFrame({track.name: resample(track, step).series("") for track in held})
        return frame.asfreq(pd.Timedelta(seconds=step)).reindex(columns=names, fill_value=0.0)

    def made(self, name: str, power_kw: pd.Series, like: str, *aliases: str) -> Track:
        """A new series, of the site and file of the series `like`."""
        step, model = pd.Timedelta(power_kw.index.freq), self.tracks[like]
        known = power_kw.loc[power_kw.first_valid_index() : power_kw.last_valid_index()] + 0.0
        details = {"site": model.site, "source": model.source, "aliases": aliases}
        return from_series(known, step, name=name, unit="kW", **details)

    def tell(self, about: str, note: str) -> None:
        self.notes.append(f"{self.tracks[about].source}: {note}")


def _battery(home: _Home) -> Iterator[Track]:
    if "battery-charge" in home.tracks and "battery-discharge" in home.tracks:
        flows = home.frame("battery-charge", "battery-discharge")
        yield home.made(
            "battery", flows["battery-charge"] - flows["battery-discharge"], "battery-charge"
        )


def _meter(home: _Home) -> Iterator[Track]:
    """Import and export from one column of power at the grid."""
    if home.has("grid") and not home.has("import", "export"):
        grid_kw = home.frame("grid")["grid"]
        if _signs(home, "grid")[0] < 0:
            home.tell(
                "grid", "grid is taken as positive when exporting, which fits the other series"
            )
            grid_kw = -grid_kw
        yield home.made("import", grid_kw.clip(lower=0), "grid")
        yield home.made("export", (-grid_kw).clip(lower=0), "grid")
    elif home.has("load") and home.has("export") and not home.has("import", "pv"):
        home.tell(
            "export",
            "there is export but no PV, so a home's study leaves it out; if load is what the "
            "meter bought, read it with --column import=NAME",
        )


def _signs(home: _Home, meter: str) -> tuple[int, int]:
    """The signs of the meter's and the battery's power: ours, unless others fit far better.

    They fit if the flows add up to the load, or without one, if they never make it negative.
    """
    flows = home.frame(meter, "export", "pv", "battery", "load").dropna()
    if not home.has("pv", "load"):
        return 1, 1

    def misfit_kw(signs: tuple[int, int]) -> float:
        grid, battery = signs
        load_kw = grid * (flows[meter] - flows["export"]) + flows["pv"] - battery * flows["battery"]
        wrong_kw = (load_kw - flows["load"]).abs() if home.has("load") else (-load_kw).clip(lower=0)
        return float(wrong_kw.mean())

    choices = product((1, -1) if meter == "grid" else (1,), (1, -1))
    best = min(choices, key=misfit_kw)
    return best if misfit_kw(best) + _IDLE_KW < misfit_kw((1, 1)) / 2 else (1, 1)


def _true_load(home: _Home) -> Iterator[Track]:
    """The load of a home with a battery, from its meter, its PV and that battery."""
    measured = home.has("load") and _RECOVERED not in home.tracks["load"].aliases
    if measured or not (home.has("battery") and home.has("import")):
        return
    flows, sign = home.frame("import", "export", "pv", "battery"), _signs(home, "import")[1]
    load_kw = flows["import"] - flows["export"] + flows["pv"] - sign * flows["battery"]
    if load_kw.isna().all():
        home.tell("battery", "the battery's series and the meter's have no time in common")
        return
    how = f"import - export{' + pv' * home.has('pv')} {'-' if sign > 0 else '+'} battery"
    home.tell("battery", f"the home has a battery, so its load is recovered as {how}")
    yield home.made("load", load_kw.clip(lower=0), "import", _RECOVERED)
    if not home.has("pv"):
        home.tell("battery", "there is no PV series, so pv is only what the home had to spare")
        yield home.made("pv", (-load_kw).clip(lower=0), "import")


def _controlled_load(home: _Home) -> Iterator[Track]:
    """The sum of the parts that are named as controlled, or else that behave so."""
    own = home.tracks.get(CONTROLLED_LOAD)
    if own and own.aliases:  # a column of its own, and not a sum that was stored
        return
    parts = [track for track in home.tracks.values() if track.part_of in ("import", "load")]
    named = [part for part in parts if CONTROLLED_CIRCUIT in part.aliases or part.name == "CL"]
    if circuits := named or (_switched(home, parts) if parts[1:] else []):
        yield total(circuits, CONTROLLED_LOAD)


def _switched(home: _Home, parts: list[Track]) -> list[Track]:
    """Further registers that are off for most of the day, and export nothing."""
    numbered = [part.name for part in parts if re.search(r"(?i)(?<!l)\d$", part.name)]
    if len(numbered) < 2:
        return []
    is_on = home.frame(*numbered).dropna() > _IDLE_KW
    share, switched = is_on.mean(), []
    firsts = [name for name in numbered if name.endswith("E1")]
    main = firsts[0] if firsts else share.fillna(0).idxmax()
    for name in numbered:
        # Registers for times of day take turns, while another circuit runs beside the main one.
        is_circuit = bool(firsts) or is_on[main][is_on[name]].mean() > 0.5
        exports = "E" in name and home.has(name.replace("E", "B"))
        if name != main and 0 < share[name] <= 1 - _IDLE_SHARE and is_circuit and not exports:
            whole = home.tracks[name].part_of
            home.tell(
                name,
                f"{name} is off for most of the day, so it is taken as controlled load; if it is "
                f"not, set --column '{whole}={'+'.join(part.name for part in parts)}'",
            )
            switched.append(home.tracks[name])
    return switched


def _with_controlled_load(home: _Home) -> Iterator[Track]:
    """`import` and `load` include controlled load. One that is often below it cannot yet."""
    for name in ("import", "load") if home.has(CONTROLLED_LOAD) else ():
        if home.has(name):
            flows = home.frame(name, CONTROLLED_LOAD)
            circuit_kw = flows[CONTROLLED_LOAD].fillna(0.0)
            if (0.9 * circuit_kw - flows[name]).clip(lower=0).sum() > 0.05 * circuit_kw.sum() > 0:
                home.tell(
                    name, f"{name} is at times below the controlled load, so that is added to it"
                )
                yield home.made(name, flows[name] + circuit_kw, name, *home.tracks[name].aliases)


def _dark_at_night(pv: Track, notes: list[str]) -> Track:
    """PV with zeros for the nights in which a sleeping inverter wrote nothing.

    Noon is found from the readings, so the file's clock does not matter.
    """
    is_whole = (np.diff(pv.start) == pv.seconds[:-1]).all() and not np.isnan(pv.value).any()
    if is_whole or (step := natural_step(pv)) > 3_600 or not (pv.value > 0).any():
        return pv
    sampled = resample(pv, step)
    values, start = sampled.values, sampled.first + step * np.arange(len(sampled.values))
    turn = np.exp(2j * np.pi * (start % DAY) / DAY)
    noon = np.nansum(values.clip(0) * turn)
    if abs(noon) < 0.5 * np.nansum(values.clip(0)):  # it does not follow the sun
        return pv
    hours_from_noon = np.abs(np.angle(turn / noon)) * 12 / np.pi
    dim, is_dark = np.nanmax(values) / 2, np.zeros(len(values), bool)
    for first, stop in zip(*runs(np.isnan(values)), strict=True):
        gap = slice(first, stop)
        if (stop - first) * step <= _LONGEST_NIGHT and hours_from_noon[gap].max() > 7:
            # A gap that opens or closes in full sun is also a fault, and only its night is known.
            faded = not (values[max(first - 1, 0) : stop + 1] > dim).any()
            is_dark[gap] = hours_from_noon[gap] > (3 if faded else 8)
    if not is_dark.any():
        return pv
    notes.append(f"{pv.source}: pv has no readings at night, which are taken as zero")
    count = int(is_dark.sum())
    zeros = replace(pv, start=start[is_dark], seconds=np.full(count, step), value=np.zeros(count))
    empty = np.isnan(pv.value) & np.isin(pv.start - (pv.start - sampled.first) % step, zeros.start)
    return in_time_order(join([pv.take(~empty), replace(zeros, rank=None)]))
