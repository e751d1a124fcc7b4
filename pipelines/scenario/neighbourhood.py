"""What the feeder and community studies share: reading many homes, and choosing the days."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta

import pandas as pd

from coordination.homes import DAY, Homes
from feeders.clock import format_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_count, show_names
from forecasting.place import Place
from pipelines.scenario.sources import DataSource


def load_homes(
    source: DataSource,
    step: timedelta,
    synthetic_count: int,
    timezone: str | None,
    dataset: Dataset | None = None,
) -> tuple[Homes, list[str]]:
    """The homes in the source's files, or synthetic ones; and the notes on them. A caller that
    has read the files already passes their `dataset`."""
    check_step(step)
    if source.region:
        raise InputError("AEMO publishes no data on homes; give their files with --data")
    place = Place(timezone)
    if not source.files:
        sample = Homes.sample(synthetic_count, source.synthetic_days, source.seed, step)
        return Homes(sample.load_kw, sample.pv_kw, place, synthetic=True), []
    dataset = source.load() if dataset is None else dataset
    homes = Homes.of(dataset, step, place if timezone else None)
    return homes, grouped(dataset.notes, {*homes.names, *dataset.sites})


def grouped(notes: Iterable[str], homes: Collection[str]) -> list[str]:
    """The notes, with those that differ only in their home and their numbers given once."""
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for note in notes:
        home, pattern = _without_home(note, homes)
        alike[pattern].append((home, note))
    merged = []
    for (first, note), *rest in alike.values():
        if others := [home for home in dict(rest) if home != first]:
            note = f"{note} (likewise for {show_names(others, 3)})"
        merged.append(note)
    return merged


def _without_home(note: str, homes: Collection[str]) -> tuple[str, str]:
    """The first home that a note names after "of", "column" or "site", and the note with no such
    name and no digits. A note that names no home comes back whole."""
    for opening in re.finditer(r"\b(?:of|column|site) ['\"]?", note):
        rest = note[opening.end() :]
        ends = [end.start() for end in re.finditer(r"[\s:,;'\")]|$", rest)]
        if home := max((rest[:end] for end in ends if rest[:end] in homes), key=len, default=""):
            return home, re.sub(r"\d[\d,.]*", "#", note[: opening.end()] + rest.removeprefix(home))
    return "", note


def check_step(step: timedelta) -> None:
    if DAY % step or not timedelta(minutes=1) <= step <= DAY / 4:
        raise InputError(f"a step of {format_duration(step)} must divide a day, and be 1min to 6h")


def choose_days(
    homes: Homes,
    start: datetime | None,
    end: datetime | None,
    count: int,
    history: timedelta,
    notes: list[str],
) -> pd.DatetimeIndex:
    """The complete days from `start` up to `end`. Where either is absent there are `count` days,
    the last by default. Each has `history` of data before it."""
    complete = homes.complete_days
    usable = complete[complete >= homes.load_kw.index[0] + history]
    first = parse_time(start) if start else None
    last = parse_time(end) if end else first + count * DAY if first else None
    days = usable if last is None else usable[usable + DAY <= last]
    days = days[-count:] if first is None else days[days >= first]
    if days.empty:
        held = f"{homes.load_kw.index[0]:%Y-%m-%d} to {homes.load_kw.index[-1]:%Y-%m-%d}"
        before = f", and {format_duration(history)} of history before it" if history else ""
        raise InputError(
            f"no day to run: one needs every home's readings from midnight to midnight{before}; "
            f"the data runs from {held}"
        )
    if first and last and (skipped := (last - first.ceil("D")) // DAY - len(days)):
        notes.append(f"{show_count(skipped, 'day')} left out, for a gap or too little history")
    return days


def period_text(days: pd.DatetimeIndex) -> str:
    if len(days) == 1:
        return f"{days[0]:%Y-%m-%d}"
    return f"{len(days)} days from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
