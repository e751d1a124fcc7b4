"""Keeping a store up to date from NEMWEB's CURRENT folders."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.files.sources import open_bytes
from feeders.formats.detect import read_source
from feeders.options import ReadOptions, parse_region
from feeders.series.track import Found
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.nemweb import Link, fetch, listed, report_named
from feeders.services.web import DownloadError
from feeders.storage.store import Store

LIVE_REPORTS = ("dispatch", "p5min", "predispatch")


@dataclass
class Fetched:
    """What one look at NEMWEB brought.

    Attributes:
        files: the files read.
        rows: the rows that were new or changed in the store.
        waiting: older files left for the next call.
        problems: what could not be fetched or read; it is tried again by the next call.
    """

    files: int = 0
    rows: int = 0
    waiting: int = 0
    problems: list[str] = field(default_factory=list)


def fetch_new(
    store: Store,
    region: str,
    reports: Iterable[str] = LIVE_REPORTS,
    client: AemoClient | None = None,
    most: int = 36,
) -> Fetched:
    """Add a region's newly published files to a store; meant to be called every five minutes.

    Of observations, the newest `most` files that are not yet stored are taken, so the present comes
    first and a backlog is filled over later calls. Of forecasts, only the latest run is taken.
    A failure at AEMO raises nothing: it is in `problems`, and all that did arrive is stored.
    """
    region, outcome, found, marks = parse_region(region), Fetched(), Found(), {}
    wanted = {name: report_named(name) for name in reports}
    with nullcontext(client) if client else AemoClient(attempts=3, timeout_s=10) as client:
        for name, report in wanted.items():
            try:
                links = listed(client, report, "CURRENT")
            except DownloadError as error:
                outcome.problems.append(str(error))
                continue
            if not links:
                outcome.problems.append(f"NEMWEB lists no {name} files in {report.folder}")
                continue
            links = links[-1:] if report.forecast else links
            done = set(store.marks(f"{name} {region}"))
            new = [link for link in reversed(links) if link.name not in done]
            done |= _read_links(client, new[:most], found, outcome)
            outcome.waiting += len(new[most:])
            marks[f"{name} {region}"] = [link.name for link in links if link.name in done]
    if outcome.files:
        # Oldest first, so that of two files for one interval the later stands.
        tracks = [track for track in reversed(found.tracks) if track.region == region]
        outcome.rows = store.add(Dataset(tracks), marks)
    return outcome


def _read_links(client: AemoClient, links: list[Link], found: Found, outcome: Fetched) -> set[str]:
    """Read the files into `found`; returns the names of those that were read."""
    read, refusals = set(), 0
    for link in links:
        one = Found()
        try:
            for source in open_bytes(link.name, fetch(client, link)):
                read_source(source, ReadOptions(), one)
        except InputError as error:
            outcome.problems.append(str(error))
            refusals += isinstance(error, DownloadError) and error.status != 404
            if refusals == 2:  # the server is down or throttling, and more requests make it worse
                break
        else:
            found.tracks += one.tracks
            read.add(link.name)
    outcome.files += len(read)
    return read
