"""When an appliance may do each day's work, from windows on the wall clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from dispatch.model.tariffs import Window, instants

TINY = 1e-6
"""Hours or kWh that are only rounding."""


class Opening(NamedTuple):
    opens_h: float
    closes_h: float


Spans = tuple[Opening, ...]


class ApplianceJob(NamedTuple):
    """One day's work. Times are in hours from the start of a plan, and may be negative.

    Attributes:
        spans: when the appliance may run, in order. The end of the last is the deadline.
        usual_h: when it starts by habit.
    """

    day: date
    spans: Spans
    usual_h: float = -math.inf

    def open_hours(self, start_h: float = -math.inf, end_h: float = math.inf) -> float:
        return sum(max(min(end, end_h) - max(start, start_h), 0.0) for start, end in self.spans)


def daily_jobs(
    windows: Sequence[Window],
    usual_start: str | None,
    start: pd.Timestamp,
    hours: float,
    step_hours: float,
    fits: Callable[[ApplianceJob], bool],
) -> Iterator[ApplianceJob]:
    """The jobs that reach into the `hours` from `start`, whose time zone is the wall clock.

    A job has the whole steps of the windows that open on its date, until the next job opens.
    If it `fits` no longer when the clock goes forward, its windows make up the skipped time.
    """
    first = start.tz_localize(None).normalize() - pd.Timedelta(days=2)
    dates = pd.date_range(first, periods=math.ceil(hours / 24) + 5)
    origin_s = start.timestamp()
    usual_h = (instants(dates, usual_start, start.tz) - origin_s) / 3600 if usual_start else []
    for number, spans in enumerate(_daily_spans(windows, dates, start)):
        job = ApplianceJob(dates[number].date(), _whole_steps(_joined(spans), step_hours))
        if spans and not fits(job):
            spans = next(_daily_spans(windows, dates[number : number + 2], start, in_full=True))
            job = job._replace(spans=_whole_steps(_joined(spans), step_hours))
        if not spans or spans[0].opens_h >= hours or max(closes for _, closes in spans) <= 0:
            continue
        inside = (at for at in usual_h[number : number + 2] if any(a <= at < b for a, b in spans))
        yield job._replace(usual_h=float(next(inside, -math.inf)))


def _daily_spans(
    windows: Sequence[Window], dates: pd.DatetimeIndex, start: pd.Timestamp, in_full: bool = False
) -> Iterator[Spans]:
    """For each date but the last, its windows in hours from `start`, until the next date's open."""
    openings = [
        (one.openings(dates, start.tz, in_full) - start.timestamp()) / 3600 for one in windows
    ]
    days = [
        sorted(Opening(opens, closes) for opens, closes in spans if not math.isnan(opens))
        for spans in np.stack(openings, axis=1).tolist()
    ]
    for today, following in pairwise(days):
        latest = following[0].opens_h if following else math.inf
        yield tuple(Opening(opens, min(closes, latest)) for opens, closes in today)


@lru_cache(maxsize=4096)
def folded_job(
    windows: tuple[Window, ...], day: date, zone: tzinfo, step_hours: float
) -> ApplianceJob | None:
    """The job of a day that stands alone, if a window opens on it. What a window would have after
    the day's end, it has at the day's beginning."""
    dates = pd.date_range(day, periods=2)
    start_s, end_s = instants(dates, "00:00", zone)
    spans = []
    for window in windows:
        if math.isnan(window.openings(dates, zone)[0, 0]):
            continue
        hours = Window(start=window.start, end=window.end)
        edges_s = hours.openings(dates - pd.Timedelta(days=1), zone).clip(start_s, end_s)
        spans += ((edges_s - start_s) / 3600).tolist()
    return ApplianceJob(day, _whole_steps(_joined(spans), step_hours)) if spans else None


def _joined(spans: Iterable[Sequence[float]]) -> Spans:
    """In order, without the empty ones, and as one where they touch."""
    joined: list[Opening] = []
    for opens, closes in sorted((opens, closes) for opens, closes in spans if closes > opens):
        if joined and opens <= joined[-1].closes_h + TINY:
            joined[-1] = Opening(joined[-1].opens_h, max(joined[-1].closes_h, closes))
        else:
            joined.append(Opening(opens, closes))
    return tuple(joined)


def _whole_steps(spans: Spans, step_h: float) -> Spans:
    return _joined(
        (math.ceil(opens / step_h - TINY) * step_h, math.floor(closes / step_h + TINY) * step_h)
        for opens, closes in spans
    )
