"""A region's monthly price-and-demand files, from AEMO's own site or, if it refuses, NEMWEB."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import pandas as pd

from feeders.clock import MARKET_TZ
from feeders.dataset import Dataset
from feeders.reading import read
from feeders.series.track import Track
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.nemweb import (
    REPORTS,
    Link,
    covering,
    listed,
    listed_for_month,
    read_link,
)
from feeders.services.cache import keep
from feeders.services.web import DownloadError, wrong_content

_OWN_FOLDER = "/aemo/data/nem/priceanddemand"
_NEMWEB_FOLDER = "/Reports/CURRENT/WebData/NEM/PRICEANDDEMAND"
_DISPATCH = REPORTS["dispatch"]
_MONTH = pd.offsets.MonthBegin()
_FIVE_MINUTE_SETTLEMENT = pd.Timestamp("2021-10-01", tz=MARKET_TZ)


class MonthlyFiles:
    """Fetches months into the cache. Once AEMO's site has refused, it is not asked again."""

    def __init__(self, client: AemoClient, region: str, tell: Callable[[str], None]) -> None:
        self._client, self._region, self._tell = client, region, tell
        self._refusal: DownloadError | None = None

    def file_of(self, month: pd.Timestamp) -> Path:
        """Raises DownloadError, with the status 404 if there is no such month."""
        client, name = self._client, f"PRICE_AND_DEMAND_{month:%Y%m}_{self._region}.csv"
        own, copy = client.cached(client.aemo_url, name), client.cached(client.nemweb_url, name)
        for path in (own, copy):
            if path.exists() and _last_interval(month) in path.read_bytes():
                return path
        try:
            return self._from_own_site(month, own) or self._from_nemweb(month, copy)
        except DownloadError as error:
            if not (earlier := [path for path in (own, copy) if path.exists()]):
                raise
            self._tell(f"{error}; an earlier copy with part of the month is used")
            return max(earlier, key=lambda path: path.stat().st_size)

    def _from_own_site(self, month: pd.Timestamp, path: Path) -> Path | None:
        """None if the site answers, but will not give the file."""
        if self._refusal:
            return None
        try:
            return self._download(f"{self._client.aemo_url}{_OWN_FOLDER}/{path.name}", month, path)
        except DownloadError as error:
            if error.status not in (200, 403):  # 200 is a firewall's page in place of the file
                raise
            self._refusal = error
            self._tell(f"{error}; NEMWEB is used instead. AEMO's site may want another user agent")
            return None

    def _from_nemweb(self, month: pd.Timestamp, path: Path) -> Path:
        """NEMWEB's copy of the file, or else one made from its dispatch reports."""
        client = self._client
        try:
            url = f"{client.nemweb_url}{_NEMWEB_FOLDER}/{path.stem}.CSV"
            return self._download(url, month, path)
        except DownloadError as error:
            if error.status != 404:
                raise
        if archived := listed_for_month(client, _DISPATCH, month):
            tracks = [track for link in archived for track in self._tracks(link)]
            self._write(path, tracks, month, month + _MONTH)
        else:
            # Prices can be revised until the month is archived, so this file never passes as whole.
            path = path.with_name(f"DISPATCH_{month:%Y%m}_{self._region}.csv")
            self._extend(path, month)
        if not path.exists():
            raise DownloadError(f"{self._refusal}, and NEMWEB lists no files for the month", 404)
        return path

    def _download(self, url: str, month: pd.Timestamp, path: Path) -> Path:
        body = self._client.get(url, _check_monthly)
        if body.strip().count(b"\n") == 0:  # the first day of a month
            raise DownloadError(f"{path.name} has no rows yet", 404)
        long_over = month + _MONTH < pd.Timestamp.now(MARKET_TZ) - pd.Timedelta(days=2)
        if long_over and _last_interval(month) not in body:
            self._tell(f"{path.name} ends before its month does; it is fetched again next time")
        return keep(path, body)

    def _extend(self, path: Path, month: pd.Timestamp) -> None:
        """Bring a month up to the last midnight. What has arrived is kept if the rest fails."""
        tracks, start = [], month
        if path.exists():
            kept = read(path)
            tracks, start = kept.tracks, kept.series("price").index[-1] + kept.step("price")
        end = min(month + _MONTH, pd.Timestamp.now(MARKET_TZ).normalize())
        if start >= end:
            return
        try:
            for link in sorted(covering(_DISPATCH, *self._shelves, start, end)):
                tracks += self._tracks(link)
        finally:
            self._write(path, tracks, month, end)

    @cached_property
    def _shelves(self) -> tuple[list[Link], list[Link]]:
        client = self._client
        return listed(client, _DISPATCH, "ARCHIVE"), listed(client, _DISPATCH, "CURRENT")

    def _tracks(self, link: Link) -> list[Track]:
        """One track a series, since a day's archive holds 288 reports."""
        ours = [track for track in read_link(self._client, link) if track.region == self._region]
        return Dataset(ours).tracks

    def _write(
        self, path: Path, tracks: list[Track], start: pd.Timestamp, end: pd.Timestamp
    ) -> None:
        """Write a period of dispatch results as AEMO's monthly file has them."""
        dataset = Dataset(tracks)
        if "price" not in dataset or "demand" not in dataset:
            return
        step = pd.Timedelta(minutes=5 if start >= _FIVE_MINUTE_SETTLEMENT else 30)
        rows = dataset.frame(["price", "demand"], step).loc[start : end - step].dropna()
        table = pd.DataFrame(
            {
                "REGION": self._region,
                "SETTLEMENTDATE": (rows.index + step).strftime("%Y/%m/%d %H:%M:%S"),
                "TOTALDEMAND": rows["demand"].round(2),
                "RRP": rows["price"].round(2),
                "PERIODTYPE": "TRADE",
            }
        )
        if len(table):
            keep(path, table.to_csv(index=False).encode())


def _last_interval(month: pd.Timestamp) -> bytes:
    return f"{month + _MONTH:%Y/%m/%d} 00:00".encode()


def _check_monthly(body: bytes) -> str | None:
    header, last = body.partition(b"\n")[0], body.rstrip().rpartition(b"\n")[2]
    if b"SETTLEMENTDATE" not in header or b"<" in header:
        return wrong_content(body, "prices")
    whole = body.endswith(b"\n") or last.count(b",") == header.count(b",") >= 4
    return None if whole else "the file was cut off"
