"""What was read: named series on a regular index of interval starts, in market time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import pandas as pd

from feeders.clock import Duration, parse_duration
from feeders.display.cards import Card, Charted
from feeders.display.labels import SeriesLabel
from feeders.errors import InputError
from feeders.messages import (
    Flag,
    Note,
    assumed_unit,
    flag_of,
    show_count,
    show_names,
    show_time,
)
from feeders.series.issued import IssuedSeries, issued_series
from feeders.series.resampling import (
    caveats,
    natural_step,
    resample,
    resample_issued,
    without_covered,
)
from feeders.series.summary import by_name, summarise
from feeders.series.totals import totals
from feeders.series.track import UNNAMED, Track, in_time_order, join, plain, upsert
from feeders.units import HOME_SERIES, STANDARD_UNITS, scale

_HALF_A_CENT = 0.005  # AEMO gives one price both exactly and rounded


class Dataset(Charted):
    """Observations, and others' forecasts of them and of the weather, from any number of files.

    Attributes:
        notes: what the user should be told. Taking a series can add to them (its gaps, the step
            used), so show them last.
        synthetic: whether the values are made up.
        other_regions: the tracks that choosing a region set aside; see `neighbours`.
    """

    def __init__(
        self, tracks: Iterable[Track], notes: Iterable[str] = (), synthetic: bool = False
    ) -> None:
        self.notes = list(dict.fromkeys(notes))
        self.synthetic = synthetic
        self.other_regions: list[Track] = []
        self._unnamed_is_used = False
        groups = defaultdict(list)
        for track in tracks:
            if len(track.start):
                groups[track.key].append(track)
        merged = {key: self._merged(group) for key, group in groups.items()}
        for whole in totals(merged.values()):
            merged[whole.key] = self._merged([*filter(None, [merged.get(whole.key)]), whole])
        self.tracks = list(merged.values())
        self._asked_region: str | None = None

    def __contains__(self, name: object) -> bool:
        """Whether the files say that they hold `name`; an unnamed column does not count."""
        return isinstance(name, str) and bool(self.matching(name))

    @property
    def names(self) -> list[str]:
        """The series that have observations."""
        return list(dict.fromkeys(track.name for track in self.tracks if track.issued is None))

    @property
    def flags(self) -> set[Flag]:
        """What the notes are about, such as an assumed unit."""
        return {flag for note in self.notes if (flag := flag_of(note))}

    def notes_about(self, flag: Flag) -> list[str]:
        return [note for note in self.notes if flag_of(note) is flag]

    @cached_property
    def neighbours(self) -> dict[str, Dataset]:
        """The other regions that the files hold, once one has been chosen, as inputs to it."""
        regions = sorted({track.region for track in self.other_regions})
        return {
            region: Dataset(track for track in self.other_regions if track.region == region)
            for region in regions
        }

    @property
    def regions(self) -> list[str]:
        return sorted({track.region for track in self.tracks} - {""})

    @property
    def region(self) -> str | None:
        """The market region, if the files name exactly one or one was asked for."""
        return self.regions[0] if len(self.regions) == 1 else self._asked_region

    @property
    def sites(self) -> list[str]:
        """The meters or homes that the files name."""
        return list(dict.fromkeys(track.site for track in self.tracks if track.site))

    def for_site(self, site: str) -> Dataset:
        """One site's series, with those that belong to no site, such as prices."""
        wanted = [known for known in self.sites if plain(known) == plain(str(site))]
        if not wanted:
            held = f"the sites are {show_names(self.sites)}" if self.sites else "none is named"
            raise InputError(f"{self._where}: there is no site {site!r}; {held}")
        return self.holding(track for track in self.tracks if track.site in ("", *wanted))

    def for_region(self, region: str) -> Dataset:
        """One region's series, with those that belong to no region. The others are `neighbours`."""
        if self.regions and region not in self.regions:
            raise InputError(
                f"{self._where}: there is no data for {region}, only {', '.join(self.regions)}"
            )
        own = [track for track in self.tracks if track.region in ("", region)]
        part = self.holding(
            own, [track for track in self.tracks if track.region not in ("", region)]
        )
        part._asked_region = region
        return part

    def unit(self, name: str) -> str:
        """The unit of `series(name)`; empty if the file does not give one."""
        return self._track(name).unit

    def step(self, name: str) -> pd.Timedelta:
        """The step of `series(name)`: where resolutions are mixed, the coarsest."""
        return pd.Timedelta(seconds=natural_step(self._track(name)))

    def series(self, name: str, step: Duration | None = None, delayed: bool = False) -> pd.Series:
        """A series by its standard name or its column's, with NaN in the gaps.

        A coarser `step` gives means. A finer one repeats each value over its interval, which shows
        it before the interval has ended, and `notes` then says so. With `delayed`, such a value
        appears only in the last step of its interval and holds until the next: use that for the
        inputs of a forecast.
        """
        track = self._track(name)
        seconds = natural_step(track) if step is None else _seconds(step)
        resampled = resample(track, seconds, delayed)
        for note in caveats(track, resampled, delayed):
            self._note(note)
        label = SeriesLabel(track.name, track.unit, self.synthetic)
        return label.attach(resampled.series(track.name))

    def frame(
        self, names: Iterable[str], step: Duration | None = None, delayed: bool = False
    ) -> pd.DataFrame:
        """Several series joined on time, under the names given; by default on the coarsest step."""
        tracks = {name: self._track(name) for name in names}
        if not tracks:
            raise InputError("name at least one series")
        unnamed = [name for name in tracks if name not in self and plain(name) in STANDARD_UNITS]
        if len(unnamed) > 1:
            raise InputError(f"{self._where}: one column cannot be both {' and '.join(unnamed)}")
        if step is None:
            step = pd.Timedelta(seconds=math.lcm(*map(natural_step, tracks.values())))
        columns = {name: self.series(name, step, delayed) for name in tracks}
        first = min(column.index[0] for column in columns.values())
        last = max(column.index[-1] for column in columns.values())
        index = pd.date_range(first, last, freq=parse_duration(step), unit="ns", name="time")
        if any((column.index[0] - first) % parse_duration(step) for column in columns.values()):
            raise InputError(
                f"{self._where}: the intervals of {show_names(columns)} do not line up; "
                "choose a finer --step"
            )
        table = pd.DataFrame({name: column.reindex(index) for name, column in columns.items()})
        return SeriesLabel(synthetic=self.synthetic).attach(table)

    def issued(self, name: str, step: Duration | None = None) -> pd.DataFrame | None:
        """Forecasts of a series, in columns `issued`, `time` and `value`; None if there are none.

        The issue times are the publisher's own stamps. For a model's inputs, see `issued_series`.
        """
        if name in self:
            name = self._track(name).name
        forecasts = self.matching(name, forecasts=True)
        if not forecasts:
            return None
        track = self._the_one(name, forecasts)
        if step is None:
            step = self.step(name) if name in self else pd.Timedelta(seconds=natural_step(track))
        return resample_issued(track, _seconds(step))

    def issued_series(self) -> list[IssuedSeries]:
        """Every series of forecasts, the weather's too, dated by when each could first be had."""
        return issued_series(self.tracks)

    def copy(self) -> Dataset:
        """The same series, with notes of their own."""
        twin = self.holding(self.tracks)
        twin.notes = list(self.notes)
        return twin

    @property
    def _where(self) -> str:
        return show_names(dict.fromkeys(track.source for track in self.tracks), 2) or "the data"

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def holding(self, tracks: Iterable[Track], other_regions: Iterable[Track] = ()) -> Dataset:
        """This dataset with other tracks, taken as they are, and any further neighbours."""
        part = Dataset((), synthetic=self.synthetic)
        part.tracks, part.notes = list(tracks), self.notes  # shared, so no note is lost
        part.other_regions = [*self.other_regions, *other_regions]
        part._asked_region = self._asked_region
        return part

    def _merged(self, tracks: list[Track]) -> Track:
        units = {track.unit: track.source for track in tracks if track.unit}
        if len(units) > 1:
            listed = " but ".join(f"{unit} in {source}" for unit, source in units.items())
            raise InputError(f"{tracks[0].name} is in {listed}; read them apart")
        # Sorting each file first usually spares sorting them all.
        rows = join([in_time_order(track) for track in tracks])
        track, disputed = upsert(rows, _HALF_A_CENT if rows.name == "price" else 0)
        if len(disputed):
            text = (
                f"{track.title}: {show_count(len(disputed), 'interval')} given more than once "
                f"with different values, first at {show_time(disputed[0])}; the last read is used"
            )
            self._note(Note(text, Flag.DISPUTED))
        return without_covered(track) if track.issued is None else track

    def matching(self, name: str, forecasts: bool = False) -> list[Track]:
        """The tracks of every site and region that answer to a name."""
        wanted = plain(name)
        tracks = [track for track in self.tracks if (track.issued is not None) == forecasts]
        return (
            [track for track in tracks if plain(track.name) == wanted]
            or [track for track in tracks if wanted in map(plain, track.aliases)]
            or [track for track in tracks if track.name == wanted.replace("_", "-")]
        )

    def _track(self, name: str) -> Track:
        unnamed = self.matching(UNNAMED)
        if found := self.matching(name):
            track = self._the_one(name, found)
            self._note_unnamed(unnamed, is_used=track.name == UNNAMED)
            return track
        if plain(name) in STANDARD_UNITS and unnamed:
            track, unit = self._the_one(name, unnamed), STANDARD_UNITS[plain(name)]
            self._note_unnamed(unnamed, is_used=True)
            if not track.unit:
                self._note(assumed_unit(f"{track.source}: the value column", unit))
            factor = scale(track.unit, unit, f"{track.source}: the value column")
            return replace(track, name=plain(name), unit=unit, value=track.value * factor)
        if self.matching(name, forecasts=True):
            raise InputError(f"{self._where}: there are forecasts of {name}, but no observations")
        hint = f". If one of them is {name}, set --column {name}=NAME"
        unknown = plain(name) in STANDARD_UNITS and set(self.names) - set(STANDARD_UNITS)
        raise InputError(
            f"{self._where}: there is no series {name!r}; there is "
            f"{show_names(self.names) or 'no observation'}{hint if unknown else ''}"
        )

    def _note_unnamed(self, unnamed: list[Track], is_used: bool) -> None:
        """Until something is read from a value column, a note says that it has been left out."""
        self._unnamed_is_used |= is_used
        for track in unnamed:
            note = f"{track.source}: its value column is not used; say what it holds with --series"
            if not self._unnamed_is_used:
                self._note(note)
            elif note in self.notes:
                self.notes.remove(note)

    def _the_one(self, name: str, tracks: list[Track]) -> Track:
        if len(tracks) == 1:
            return tracks[0]
        own, *others = sorted(tracks, key=lambda track: not track.site)
        if (
            own.name in HOME_SERIES
            and [(t.name, t.site) for t in others] == [(own.name, "")]
            and own.site
        ):
            self._note(f"{others[0].source}: its {name} gives way to the meter's in {own.source}")
            return own
        for option, choices in (
            ("--region", [track.region for track in tracks if track.region]),
            ("--site", [track.site for track in tracks if track.site]),
            ("--target", [track.name for track in tracks]),
        ):
            if len(distinct := dict.fromkeys(choices)) > 1:
                raise InputError(
                    f"{self._where}: {name!r} could be any of {show_names(distinct)}; "
                    f"choose one with {option}"
                )
        sources = show_names(dict.fromkeys(track.source for track in tracks))
        raise InputError(
            f"{sources}: there is more than one {name}; choose with --column {name}=NAME, "
            "or join them with --region"
        )

    def _card(self) -> Card:
        names = show_names(self.names) or "no observations"
        return Card(f"Dataset of {names}", synthetic=self.synthetic)

    def _table(self) -> pd.DataFrame:
        return summarise(self.tracks)

    def _panels(self) -> dict[str, pd.DataFrame]:
        return by_name(self.tracks)


def _seconds(step: Duration) -> int:
    return int(parse_duration(step).total_seconds())
