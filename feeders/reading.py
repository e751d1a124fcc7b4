"""Reading files of any known format into a dataset."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.files.decoding import pandas_sheet
from feeders.files.sources import NotData, is_clutter, open_file
from feeders.formats.detect import SheetReader, read_sheet, read_source
from feeders.messages import Note, assumed_unit, flag_of, show_count, show_names
from feeders.options import ReadOptions
from feeders.series.household import completed
from feeders.series.totals import total
from feeders.series.track import Found, Track, plain
from feeders.storage.store import Store, is_store
from feeders.synthetic import synthetic_sample
from feeders.units import HOME_SERIES, MARKET_SERIES, STANDARD_UNITS, scale

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Data: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame
Progress = Callable[[list[Path]], Iterable[Path]]

SAMPLE = Path("synthetic")
_DOCUMENTS = {".pdf", ".md", ".html", ".yaml", ".yml", ".png", ".jpg", ".py", ".ipynb"}


def read(files: Data | Iterable[Data], options: ReadOptions | None = None) -> Dataset:
    """Read files, archives, folders, a store or pandas objects, of one market region.

    The format of each file is told from its content. Where files overlap, the later one stands.
    The name `synthetic` means the synthetic sample, unless there is such a file.
    A Series or DataFrame is read as the same table in a file would be. If its index holds the
    times, they need a time zone and a regular step, unless the options give `timezone` or
    `interval`.
    """
    return of_one_region(read_regions(files, options))


def of_one_region(dataset: Dataset) -> Dataset:
    if len(dataset.regions) > 1:
        sources = show_names(dict.fromkeys(t.source for t in dataset.tracks if t.region), 2)
        raise InputError(
            f"{sources}: the data mixes the regions {', '.join(dataset.regions)}; "
            "choose one with --region"
        )
    return dataset


def read_regions(
    files: Data | Iterable[Data], options: ReadOptions | None = None, progress: Progress = iter
) -> Dataset:
    """As `read`, keeping every region unless the options name one."""
    options = options or ReadOptions()
    given = (
        [files] if isinstance(files, str | os.PathLike | pd.Series | pd.DataFrame) else list(files)
    )
    if not given:
        raise InputError("no file to read")
    found, paths = Found(), [each for each in given if isinstance(each, str | os.PathLike)]
    gather(paths, options, found, progress)
    for table in (each for each in given if not isinstance(each, str | os.PathLike)):
        read_sheet(pandas_sheet(table, options), options, found)
        found.synthetic |= bool(table.attrs.get("synthetic"))
    return dataset_of(found, options, show_names(map(str, paths), 2) or "the table")


def gather(
    files: Files,
    options: ReadOptions,
    found: Found,
    progress: Progress = iter,
    reader: SheetReader | None = None,
) -> None:
    """Add what the files hold to `found`, opening each once."""
    named = [
        Path(path).expanduser() if str(path).startswith("~/") else Path(path)
        for path in listed(files)
    ]
    asked = set(named)
    for path in progress([file for each in named for file in expand(each)]):
        if path.is_dir() or (path == SAMPLE and not path.exists()):
            _add_held(path, options, found)
            continue
        for source in open_file(path, path in asked):
            try:
                read_source(source, options, found, reader)
            except NotData as error:
                if source.named:
                    raise
                found.passed_over.append(str(error))


def listed(files: Files) -> list[str | os.PathLike[str]]:
    """One file or many, as a list."""
    return [files] if isinstance(files, str | os.PathLike) else list(files)


def expand(path: Path) -> Iterator[Path]:
    """The files and stores at or under a path, in order of name."""
    if not path.is_dir() or is_store(path):
        yield path
        return
    for child in sorted(path.iterdir()):
        if is_clutter(child.name) or child.suffix.lower() in _DOCUMENTS:
            continue
        if child.is_file() or (child.is_dir() and not child.is_symlink()):
            yield from expand(child)


def _add_held(path: Path, options: ReadOptions, found: Found) -> None:
    """Add a store, or the synthetic sample."""
    held = Store(path).dataset(options.region) if path.is_dir() else synthetic_sample()
    found.extend(Found(held.tracks + held.other_regions, held.notes, held.synthetic))
    if path.is_dir() and (options.unit or options.label or options.series):
        found.notes.append(
            f"{path}: a store keeps its data as it was ingested, so --unit, --label and "
            "--series do not change it; ingest the files again with them"
        )


def dataset_of(found: Found, options: ReadOptions, where: str) -> Dataset:
    """What was found, in the region, site and names that the options ask for."""
    if not any(len(track.start) for track in found.tracks):
        raise InputError(next(iter(found.passed_over), f"{where}: no data found"))
    if passed := found.passed_over:
        found.notes.append(
            f"{show_count(len(passed), 'file')} passed over; the first is {passed[0]}"
        )
    others = []
    if options.region in {track.region for track in found.tracks}:  # so no note is about another
        others = [track for track in found.tracks if track.region not in ("", options.region)]
        found.tracks = [track for track in found.tracks if track.region in ("", options.region)]
    dataset = Dataset(
        _given_way(found.tracks, found.notes), _condensed(found.notes), found.synthetic
    )
    if options.columns:
        dataset = Dataset(_renamed(dataset, options.columns), dataset.notes, dataset.synthetic)
    for name in options.unit if isinstance(options.unit, dict) else ():
        if name not in dataset:
            raise InputError(f"--unit {name}: no such column; there is {show_names(dataset.names)}")
    if options.region and not dataset.synthetic:
        dataset = dataset.for_region(options.region)
        if any(track.name in MARKET_SERIES and not track.region for track in dataset.tracks):
            tracks = [
                replace(track, region=options.region) if track.name in MARKET_SERIES else track
                for track in dataset.tracks
            ]
            dataset = Dataset(tracks, dataset.notes).for_region(options.region)
    implied: list[str] = []
    dataset = dataset.holding(completed(dataset.tracks, implied), others)
    dataset.notes += _condensed(implied)
    return dataset if options.site is None else dataset.for_site(options.site)


def _given_way(tracks: list[Track], notes: list[str]) -> list[Track]:
    """The tracks, with a market's flows clear of a home's, and Amber's spot price of AEMO's."""
    firm = {track.part_of or track.name for track in tracks if not track.gives_way}
    firm |= set(HOME_SERIES) if firm & set(HOME_SERIES) else set()
    kept = []
    for track in tracks:
        if track.gives_way and track.name in firm:
            own = track.aliases[0]
            notes.append(
                f"{track.source}: {own} keeps its own name, and is not used as {track.name}"
            )
            unit = "MW" if track.unit == "kW" else track.unit
            value = track.value * scale(track.unit, unit, own)
            kept.append(replace(track, name=own, unit=unit, value=value, aliases=()))
        else:
            kept.append(track)
    return kept


def _condensed(notes: list[str]) -> list[str]:
    """One note for what many files have in common."""
    alike = defaultdict(list)
    for note in dict.fromkeys(notes):
        alike["".join(c for c in note.partition(": ")[2] or note if c.isalpha())].append(note)
    return [
        Note(f"{note} (and likewise {show_count(len(rest), 'more time')})", flag_of(note))
        if rest
        else note
        for note, *rest in alike.values()
    ]


def _renamed(dataset: Dataset, columns: dict[str, str]) -> list[Track]:
    """The tracks, with each series of `columns` made of the column, or sum `A+B`, that it names."""
    made, used = [], []
    for name, header in columns.items():
        headers = [header] if header in dataset else header.split("+")
        if absent := [each for each in headers if each not in dataset]:
            raise InputError(
                f"--column {name}={header}: there is no column {absent[0].strip()!r}; "
                f"there is {show_names(dataset.names)}"
            )
        standard = plain(name).replace("_", "-")
        name = standard if standard in STANDARD_UNITS else name.strip()
        by_place = defaultdict(list)
        for track in (track for each in headers for track in dataset.matching(each)):
            unit = STANDARD_UNITS.get(name, track.unit)
            if unit and not track.unit:
                dataset.notes.append(assumed_unit(f"{track.source}: {track.name}", unit))
            value = track.value * scale(track.unit, unit, f"{track.source}: {track.name}")
            by_place[track.region, track.site].append(replace(track, unit=unit, value=value))
        made += [replace(total(parts, name), aliases=(name,)) for parts in by_place.values()]
    chosen = {(track.site, track.name) for track in made}
    if len(dataset.sites) == 1:  # a file that names no site is then of that one
        chosen |= {(site, track.name) for track in made for site in ("", *dataset.sites)}
    for track in dataset.tracks:
        # Another file's series of the same name gives way to the column that was chosen for it.
        if track.issued is not None or (track.site, track.name) not in chosen:
            displaced = (track.site, track.part_of) in chosen
            used.append(replace(track, part_of="") if displaced else track)
    return made + used
