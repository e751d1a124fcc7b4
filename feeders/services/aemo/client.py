"""A polite client for AEMO's two sites, with a cache of whole files."""

import io
import os
import zipfile
from pathlib import Path

from feeders.files.sources import MAX_FILE_BYTES
from feeders.services.cache import cache_folder, cached_path
from feeders.services.web import WebClient, base_address, is_loopback, wrong_content

AEMO_URL = "https://aemo.com.au"
NEMWEB_URL = "https://www.nemweb.com.au"


class AemoClient(WebClient):
    """Fetches one file at a time, paced, with time-outs and back-off. Use it in a `with` block.

    Args:
        aemo_url: the site of the monthly files; by default GRIDCAST_AEMO_URL, or AEMO's.
        nemweb_url: NEMWEB; by default GRIDCAST_NEMWEB_URL, or AEMO's.
        cache: where files are kept; by default GRIDCAST_CACHE, or `~/.cache/gridcast`.
        pause_s: the least time between requests; by default 0.5, and none on loopback.
        attempts: how often an address is tried.
        backoff_s: the wait after the first failure, which doubles after each further one.
        timeout_s: the longest silence from a server.
        user_agent: by default GRIDCAST_USER_AGENT, or `gridcast/VERSION`.
    """

    public = True
    passing_statuses = WebClient.passing_statuses | {403}  # NEMWEB throttles with 403

    def __init__(
        self,
        aemo_url: str | None = None,
        nemweb_url: str | None = None,
        cache: str | os.PathLike[str] | None = None,
        pause_s: float | None = None,
        attempts: int = 5,
        backoff_s: float = 1.0,
        timeout_s: float = 30.0,
        user_agent: str | None = None,
    ) -> None:
        self.aemo_url = base_address(aemo_url, "GRIDCAST_AEMO_URL", AEMO_URL)
        self.nemweb_url = base_address(nemweb_url, "GRIDCAST_NEMWEB_URL", NEMWEB_URL)
        self.cache = cache_folder(cache)
        local = is_loopback(self.aemo_url) and is_loopback(self.nemweb_url)
        super().__init__(
            attempts=attempts,
            backoff_s=backoff_s,
            longest_wait_s=60,
            timeout_s=timeout_s,
            pause_s=(0 if local else 0.5) if pause_s is None else pause_s,
            largest_bytes=MAX_FILE_BYTES,
            user_agent=user_agent,
        )

    def cached(self, base_url: str, name: str) -> Path:
        return cached_path(self.cache, base_url, name)


def check_zip(body: bytes) -> str | None:
    if body.startswith(b"PK"):
        return None if zipfile.is_zipfile(io.BytesIO(body)) else "the zip file was cut off"
    return wrong_content(body, "a zip file")
