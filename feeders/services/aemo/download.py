"""Downloading a period into the cache. What is there already is not fetched again."""

import logging
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from feeders.clock import MARKET_TZ, Time, parse_time
from feeders.errors import InputError
from feeders.messages import show_names
from feeders.options import parse_region
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.monthly import MonthlyFiles
from feeders.services.aemo.nemweb import (
    Link,
    NemwebReport,
    covering,
    fetch,
    listed,
    listed_for_month,
    report_named,
)
from feeders.services.cache import keep
from feeders.services.web import DownloadError

Progress = Callable[[list[Any]], Iterable[Any]]
Tell = Callable[[str], None]

_FIRST_MONTH = pd.Timestamp("1998-12-01", tz=MARKET_TZ)
_MONTH = pd.offsets.MonthBegin()
_warn = logging.getLogger(__name__).warning


def monthly_prices(
    region: str,
    start: Time,
    end: Time,
    client: AemoClient | None = None,
    progress: Progress = iter,
    tell: Tell = _warn,
) -> list[Path]:
    """AEMO's price-and-demand files for the months from `start` up to `end`.

    A month that AEMO lacks is reported through `tell`, and the others are kept. If AEMO's own
    site refuses, the files come from NEMWEB.
    """
    region, files, missing = parse_region(region), [], []
    months = _months(*_period(start, end))
    with nullcontext(client) if client else AemoClient() as client:
        source = MonthlyFiles(client, region, tell)
        for month in progress(months):
            try:
                files.append(source.file_of(month))
            except DownloadError as error:
                if error.status != 404:
                    raise
                missing.append((f"{month:%Y-%m}", error))
    if missing:
        report = f"AEMO has no {region} prices for {show_names(month for month, _ in missing)}"
        if not files:
            raise DownloadError(f"{report}; {missing[0][1]}", 404)
        tell(f"{report}; the other months are kept")
    return files


def nemweb_files(
    report: str,
    start: Time,
    end: Time,
    client: AemoClient | None = None,
    progress: Progress = iter,
    tell: Tell = _warn,
) -> list[Path]:
    """A NEMWEB report's files for a period, of all regions.

    Each month comes from the monthly archive if it is there, or else from ARCHIVE and CURRENT.
    """
    files, gone = [], []
    with nullcontext(client) if client else AemoClient() as client:
        links, missing = _plan(client, report_named(report), *_period(start, end))
        for link in progress(links):
            path = client.cached(client.nemweb_url, link.name)
            try:
                files.append(path if path.exists() else keep(path, fetch(client, link)))
            except DownloadError as error:
                if error.status != 404:
                    raise
                gone.append(link.name)
    if missing or gone:
        lack = f"NEMWEB has no {report} files for {show_names(missing + gone)}"
        if not files:
            raise DownloadError(lack, 404)
        tell(f"{lack}; the rest is kept")
    return files


def _period(start: Time, end: Time) -> tuple[pd.Timestamp, pd.Timestamp]:
    first, last, now = parse_time(start), parse_time(end), pd.Timestamp.now(MARKET_TZ)
    if first >= last:
        raise InputError(f"the period must start before it ends, not run from {start} to {end}")
    if first >= now or last <= _FIRST_MONTH:
        raise InputError(f"AEMO's data runs from December 1998 to now, not from {start} to {end}")
    return max(first, _FIRST_MONTH), min(last, now)


def _months(start: pd.Timestamp, end: pd.Timestamp) -> list[pd.Timestamp]:
    months = pd.date_range(start.normalize().replace(day=1), end, freq=_MONTH)
    return [month for month in months if month < end]


def _plan(
    client: AemoClient, report: NemwebReport, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[list[Link], list[str]]:
    """The files that cover a period, and the months for which none is listed."""
    links: list[Link] = []
    missing = []
    shelves: list[list[Link]] = []
    for month in _months(start, end):
        if not (found := listed_for_month(client, report, month)):
            shelves = shelves or [listed(client, report, shelf) for shelf in ("ARCHIVE", "CURRENT")]
            found = covering(
                report, shelves[0], shelves[1], max(start, month), min(end, month + _MONTH)
            )
        if not found:
            missing.append(f"{month:%Y-%m}")
        links += found
    return list(dict.fromkeys(links)), missing
