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
from feeders.services.aemo.client import AemoClient, wrong_content
from feeders.services.aemo.nemweb import (
    Link,
    NemwebReport,
    fetch,
    listed,
    listed_for_month,
    report_named,
    stamp_of,
)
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

    A month that AEMO lacks is reported through `tell`, and the others are kept.
    """
    region, files, missing = parse_region(region), [], []
    months = _months(*_period(start, end))
    with nullcontext(client) if client else AemoClient() as client:
        for month in progress(months):
            try:
                files.append(_monthly_file(client, region, month, tell))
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
                files.append(path if path.exists() else client.keep(path, fetch(client, link)))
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


def _monthly_file(client: AemoClient, region: str, month: pd.Timestamp, tell: Tell) -> Path:
    name = f"PRICE_AND_DEMAND_{month:%Y%m}_{region}.csv"
    path = client.cached(client.aemo_url, name)
    last_interval = f"{month + _MONTH:%Y/%m/%d} 00:00".encode()
    if path.exists() and last_interval in path.read_bytes():
        return path
    try:
        body = client.get(f"{client.aemo_url}/aemo/data/nem/priceanddemand/{name}", _check_monthly)
    except DownloadError as error:
        if not path.exists():
            raise
        tell(f"{error}; an earlier copy with part of the month is used")
        return path
    if body.strip().count(b"\n") == 0:  # the first day of a month
        raise DownloadError(f"{name} has no rows yet", 404)
    if last_interval not in body and month + _MONTH < pd.Timestamp.now(MARKET_TZ) - pd.Timedelta(
        days=2
    ):
        tell(f"{name} ends before its month does; it will be fetched again next time")
    return client.keep(path, body)


def _check_monthly(body: bytes) -> str | None:
    header, last = body.partition(b"\n")[0], body.rstrip().rpartition(b"\n")[2]
    if b"SETTLEMENTDATE" not in header or b"<" in header:
        return wrong_content(body, "prices")
    whole = body.endswith(b"\n") or last.count(b",") == header.count(b",") >= 4
    return None if whole else "the file was cut off"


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
            found = _recent(
                report, shelves[0], shelves[1], max(start, month), min(end, month + _MONTH)
            )
        if not found:
            missing.append(f"{month:%Y-%m}")
        links += found
    return list(dict.fromkeys(links)), missing


def _recent(
    report: NemwebReport,
    archive: list[Link],
    current: list[Link],
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> list[Link]:
    """The bundles of ARCHIVE that overlap a period, and the CURRENT files that no bundle holds."""
    span = pd.Timedelta(days=report.archive_days)
    # A rooftop file is named for when it appears, half an hour after its interval.
    lag = pd.Timedelta(minutes=30 * report.folder.endswith("ACTUAL"))
    first, last = stamp_of(start + lag), stamp_of(end + lag)
    bundles = [link for link in archive if stamp_of(start - span) < link.stamp < last]
    spans = [(link.stamp, stamp_of(parse_time(link.stamp[:8]) + span)) for link in bundles]
    singles = [link for link in current if first < link.stamp <= last]
    return bundles + [link for link in singles if not any(a < link.stamp < b for a, b in spans)]
