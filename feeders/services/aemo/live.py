"""Keeping a store up to date from NEMWEB's CURRENT folders."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import parse_region
from feeders.series.track import Track
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.nemweb import Link, NemwebReport, listed, read_link, report_named
from feeders.services.web import DownloadError
from feeders.storage.store import Store

LIVE_REPORTS = ("dispatch", "p5min", "predispatch")

_STAMP = "%Y%m%d%H%M"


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
    others: Iterable[str] = (),
) -> Fetched:
    """Add a region's newly published files to a store; meant to be called every five minutes.

    Of observations, the newest `most` files that are not yet stored are taken, so the present comes
    first and a backlog is filled over later calls. Of forecasts, only the latest run is taken.
    The observations of the regions in `others` are kept too.
    A failure at AEMO raises nothing: it is in `problems`, and all that did arrive is stored.
    """
    region, outcome, marks = parse_region(region), Fetched(), {}
    regions = {region, *map(parse_region, others)}
    wanted = {name: report_named(name) for name in reports}
    tracks: list[Track] = []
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
            done = _marked(links, store.marks(f"{name} {region}"))
            new = [link for link in reversed(links) if link not in done]
            read = _read_links(client, new[:most], outcome)
            kept = {region} if report.forecast else regions
            # Oldest first, so that of two files for one interval the later stands.
            tracks += [
                track for link in sorted(read) for track in read[link] if track.region in kept
            ]
            outcome.waiting += len(new[most:])
            marks[f"{name} {region}"] = _marks(links, done | set(read), report)
    if outcome.files:
        outcome.rows = store.add(Dataset(tracks), marks)
    return outcome


def _read_links(client: AemoClient, links: list[Link], outcome: Fetched) -> dict[Link, list[Track]]:
    read, refusals = {}, 0
    for link in links:
        try:
            read[link] = read_link(client, link)
        except InputError as error:
            outcome.problems.append(str(error))
            refusals += isinstance(error, DownloadError) and error.status != 404
            if refusals == 2:  # the server is down or throttling, and more requests make it worse
                break
    outcome.files += len(read)
    return read


def _marks(links: list[Link], done: set[Link], report: NemwebReport) -> list[str]:
    """The files that are stored, as unbroken runs: `FIRST LAST`, or one name alone.

    A run ends at a hole in the listing too, so that a file which is listed late is not in one.
    """
    runs: list[list[Link]] = []
    follows_on: tuple[str, ...] = ()
    for link in links:
        if link not in done:
            follows_on = ()
            continue
        if link.stamp in follows_on:
            runs[-1].append(link)
        else:
            runs.append([link])
        following = datetime.strptime(link.stamp, _STAMP) + timedelta(minutes=report.minutes)
        follows_on = (link.stamp, following.strftime(_STAMP))
    return [" ".join(dict.fromkeys([run[0].name, run[-1].name])) for run in runs]


def _marked(links: list[Link], marks: list[str]) -> set[Link]:
    runs = [mark.split() for mark in marks]
    return {link for link in links if any(run[0] <= link.name <= run[-1] for run in runs)}
