"""What the feeder and community studies share: reading many homes, and choosing the days."""

from datetime import datetime, timedelta

import pandas as pd

from coordination.homes import DAY, Homes
from feeders.clock import format_duration, parse_time
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.messages import show_count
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
    return Homes.of(dataset, step, place if timezone else None), dataset.notes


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
