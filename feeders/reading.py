"""Reading files of any known format into a dataset."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.files.sources import NotData, is_clutter, open_file
from feeders.formats.detect import read_source
from feeders.messages import show_count, show_names
from feeders.options import ReadOptions
from feeders.series.totals import total
from feeders.series.track import Found, Track, plain
from feeders.storage.store import Store, is_store
from feeders.synthetic import synthetic_sample
from feeders.units import MARKET_SERIES, STANDARD_UNITS, scale

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Progress = Callable[[list[Path]], Iterable[Path]]

SAMPLE = Path("synthetic")
_DOCUMENTS = {".pdf", ".md", ".html", ".json", ".yaml", ".yml", ".png", ".jpg", ".py", ".ipynb"}


def read(files: Files, options: ReadOptions | None = None) -> Dataset:
    """Read files, archives, folders or a store, of one market region.

    The format of each file is told from its content. Where files overlap, the later one stands.
    The name `synthetic` means the synthetic sample, unless there is such a file.
    """
    dataset = read_regions(files, options)
    if len(dataset.regions) > 1:
        sources = show_names(dict.fromkeys(t.source for t in dataset.tracks if t.region), 2)
        raise InputError(
            f"{sources}: the data mixes the regions {', '.join(dataset.regions)}; "
            "choose one with --region"
        )
    return dataset


def read_regions(
    files: Files, options: ReadOptions | None = None, progress: Progress = iter
) -> Dataset:
    """As `read`, keeping every region unless the options name one."""
    options = options or ReadOptions()
    paths = listed(files)
    if not paths:
        raise InputError("no file to read")
    named = [
        Path(path).expanduser() if str(path).startswith("~/") else Path(path) for path in paths
    ]
    found, passed_over, asked = Found(), list[str](), set(named)
    for path in progress([file for each in named for file in expand(each)]):
        _read_path(path, path in asked, options, found, passed_over)
    if not any(len(track.start) for track in found.tracks):
        where = show_names(map(str, named), 2)
        raise InputError(passed_over[0] if passed_over else f"{where}: no data found")
    if passed_over:
        found.notes.append(
            f"{show_count(len(passed_over), 'file')} passed over; the first is {passed_over[0]}"
        )
    return _selected(found, options)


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


def _read_path(
    path: Path, named: bool, options: ReadOptions, found: Found, passed_over: list[str]
) -> None:
    if path.is_dir() or (path == SAMPLE and not path.exists()):
        held = Store(path).dataset(options.region) if path.is_dir() else synthetic_sample()
        found.tracks += held.tracks
        found.notes += held.notes
        found.synthetic |= held.synthetic
        if path.is_dir() and (options.unit or options.label or options.series):
            found.notes.append(
                f"{path}: a store keeps its data as it was ingested, so --unit, --label and "
                "--series do not change it; ingest the files again with them"
            )
        return
    for source in open_file(path, named):
        try:
            read_source(source, options, found)
        except NotData as error:
            if source.named:
                raise
            passed_over.append(str(error))


def _selected(found: Found, options: ReadOptions) -> Dataset:
    """The region, site and names that the options ask for."""
    if options.region in {track.region for track in found.tracks}:  # so no note is about another
        found.tracks = [track for track in found.tracks if track.region in ("", options.region)]
    dataset = Dataset(found.tracks, _condensed(found.notes), found.synthetic)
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
    return dataset if options.site is None else dataset.for_site(options.site)


def _condensed(notes: list[str]) -> list[str]:
    """One note for what many files have in common."""
    alike = defaultdict(list)
    for note in dict.fromkeys(notes):
        alike["".join(c for c in note.partition(": ")[2] or note if c.isalpha())].append(note)
    return [
        same[0] + (f" (and likewise {show_count(len(same) - 1, 'more time')})" if same[1:] else "")
        for same in alike.values()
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
        name = plain(name) if plain(name) in STANDARD_UNITS else name.strip()
        by_place = defaultdict(list)
        for track in (track for each in headers for track in dataset.matching(each)):
            unit = STANDARD_UNITS.get(name, track.unit)
            value = track.value * scale(track.unit, unit, f"{track.source}: {track.name}")
            by_place[track.region, track.site].append(replace(track, unit=unit, value=value))
        made += [total(parts, name) for parts in by_place.values()]
    taken = {track.key for track in made}
    chosen = {(track.site, track.name) for track in made}
    for track in dataset.tracks:
        # Another file's series of the same name gives way to the column that was chosen for it.
        if track.issued is not None or (track.site, track.name) not in chosen:
            displaced = (track.region, track.site, track.part_of, False) in taken
            used.append(replace(track, part_of="") if displaced else track)
    return made + used
