"""NEMWEB's folders: which reports are where, and what their listings hold."""

import html
import re
from dataclasses import dataclass
from urllib.parse import unquote, urljoin

import pandas as pd

from feeders.clock import MARKET_TZ, parse_time
from feeders.errors import InputError
from feeders.files.sources import open_bytes
from feeders.formats.detect import read_source
from feeders.options import ReadOptions
from feeders.series.track import Found, Track
from feeders.services.aemo.client import AemoClient, check_zip
from feeders.services.web import DownloadError, wrong_content

_LINK = re.compile(r"""<a\s[^>]{0,200}?href\s*=\s*["']([^"']+)""", re.IGNORECASE)
_STAMP = re.compile(r"[_#](\d{8})(\d{4})?")
_MONTHLY = (
    "/Data_Archive/Wholesale_Electricity/MMSDM/{month:%Y}/MMSDM_{month:%Y_%m}"
    "/MMSDM_Historical_Data_SQLLoader/{folder}/"
)


@dataclass(frozen=True)
class NemwebReport:
    """One of AEMO's reports.

    Attributes:
        folder: its folder under CURRENT and ARCHIVE.
        prefix: how its files' names begin.
        archive_days: the days in one ARCHIVE file.
        tables: its tables in the monthly archive, in `monthly_folder`.
        forecast: whether each file supersedes the one before.
        minutes: the time from one file in CURRENT to the next.
    """

    folder: str
    prefix: str
    archive_days: int
    tables: tuple[str, ...]
    monthly_folder: str = "DATA"
    forecast: bool = False
    minutes: int = 5


REPORTS = {
    "dispatch": NemwebReport(
        "DispatchIS_Reports", "PUBLIC_DISPATCHIS_", 1, ("DISPATCHPRICE", "DISPATCHREGIONSUM")
    ),
    "trading": NemwebReport("TradingIS_Reports", "PUBLIC_TRADINGIS_", 7, ("TRADINGPRICE",)),
    "rooftop-pv": NemwebReport(
        "ROOFTOP_PV/ACTUAL",
        "PUBLIC_ROOFTOP_PV_ACTUAL_MEASUREMENT_",
        7,
        ("ROOFTOP_PV_ACTUAL",),
        minutes=30,
    ),
    "rooftop-pv-forecast": NemwebReport(
        "ROOFTOP_PV/FORECAST",
        "PUBLIC_ROOFTOP_PV_FORECAST_",
        7,
        ("ROOFTOP_PV_FORECAST",),
        forecast=True,
        minutes=30,
    ),
    "p5min": NemwebReport(
        "P5_Reports", "PUBLIC_P5MIN_", 1, ("P5MIN_REGIONSOLUTION",), forecast=True
    ),
    # DATA holds only some of the pre-dispatch runs.
    "predispatch": NemwebReport(
        "PredispatchIS_Reports",
        "PUBLIC_PREDISPATCHIS_",
        7,
        ("PREDISPATCHPRICE", "PREDISPATCHREGIONSUM"),
        "PREDISP_ALL_DATA",
        forecast=True,
        minutes=30,
    ),
}


@dataclass(frozen=True, order=True)
class Link:
    """A listed file. `stamp` is the market time in its name, as YYYYMMDDHHMM."""

    stamp: str
    name: str
    url: str


def stamp_of(time: pd.Timestamp) -> str:
    return f"{time.tz_convert(MARKET_TZ):%Y%m%d%H%M}"


def report_named(name: str) -> NemwebReport:
    if name not in REPORTS:
        raise InputError(f"{name!r} is not a NEMWEB report; choose from {', '.join(REPORTS)}")
    return REPORTS[name]


def listed(client: AemoClient, report: NemwebReport, shelf: str) -> list[Link]:
    """A report's files under `CURRENT` or `ARCHIVE`, oldest first."""
    links = _links(client, f"/Reports/{shelf}/{report.folder}/")
    return [link for link in links if link.name.upper().startswith(report.prefix)]


def listed_for_month(client: AemoClient, report: NemwebReport, month: pd.Timestamp) -> list[Link]:
    """Every part of a report's tables in the monthly archive, under either naming scheme."""
    tables = "|".join(report.tables)
    wanted = re.compile(rf"PUBLIC_(DVD_({tables})_|ARCHIVE#({tables})#(ALL#)?FILE\d+#)\d+\.ZIP")
    links = _links(client, _MONTHLY.format(month=month, folder=report.monthly_folder))
    return [link for link in links if wanted.fullmatch(link.name.upper())]


def covering(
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


def read_link(client: AemoClient, link: Link) -> list[Track]:
    """The series in a listed file, of every region. Nothing is kept on disk."""
    found = Found()
    for source in open_bytes(link.name, fetch(client, link)):
        read_source(source, ReadOptions(), found)
    return found.tracks


def fetch(client: AemoClient, link: Link) -> bytes:
    """A listed file. The link is followed as given, then with its `#` encoded the other way."""
    try:
        return client.get(link.url, check_zip)
    except DownloadError as error:
        twice = "%2523" in link.url
        other = link.url.replace("%2523", "%23") if twice else link.url.replace("%23", "%2523")
        if error.status not in (400, 404) or other == link.url:
            raise
        return client.get(other, check_zip)


def _links(client: AemoClient, folder: str) -> list[Link]:
    """The zip files that a folder's page lists on its own site; none if there is no such folder."""
    url = client.nemweb_url + folder
    try:
        page = client.get(url, _check_listing).decode(errors="replace")
    except DownloadError as error:
        if error.status == 404:
            return []
        raise
    site, links = urljoin(url, "/"), set()
    for href in _LINK.findall(page):
        target = urljoin(url, html.unescape(href).replace("#", "%23"))
        name = unquote(unquote(target.rpartition("/")[2]))
        stamp = _STAMP.search(name)
        if stamp and name.lower().endswith(".zip") and target.startswith(site):
            links.add(Link(stamp[1] + (stamp[2] or "0000"), name, target))
    return sorted(links)


def _check_listing(body: bytes) -> str | None:
    page = body.lower()
    if b"<html" in page and b"</html>" not in page:
        return "the listing was cut off"
    listing = (
        b"parent directory" in page or b".zip" in page or b"<pre" in page or b"index of" in page
    )
    return None if listing or b"directory listing" in page else wrong_content(body, "a listing")
