"""A polite client for AEMO's two sites, with a cache of whole files."""

import io
import os
import re
import uuid
import zipfile
from pathlib import Path

import httpx

from feeders.files.sources import MAX_FILE_BYTES
from feeders.services.web import WebClient, base_address, is_loopback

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
    ) -> None:
        self.aemo_url = base_address(aemo_url, "GRIDCAST_AEMO_URL", AEMO_URL)
        self.nemweb_url = base_address(nemweb_url, "GRIDCAST_NEMWEB_URL", NEMWEB_URL)
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gridcast")
        self.cache = Path(cache or os.environ.get("GRIDCAST_CACHE") or usual).expanduser()
        local = is_loopback(self.aemo_url) and is_loopback(self.nemweb_url)
        super().__init__(
            attempts=attempts,
            backoff_s=backoff_s,
            longest_wait_s=60,
            timeout_s=timeout_s,
            pause_s=(0 if local else 0.5) if pause_s is None else pause_s,
            largest_bytes=MAX_FILE_BYTES,
        )

    def cached(self, base_url: str, name: str) -> Path:
        """Where a site's file is kept. Sites are apart, so that a mirror's never pass as AEMO's."""
        site = httpx.URL(base_url)
        folder = f"{site.netloc.decode()}{site.path.rstrip('/')}"
        return self.cache / "v1" / _file_name(folder) / _file_name(name)

    def keep(self, path: Path, body: bytes) -> Path:
        """Put a file in the cache, whole or not at all."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}")
        try:
            with draft.open("wb") as file:
                file.write(body)
                file.flush()
                os.fsync(file.fileno())
            return draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def check_zip(body: bytes) -> str | None:
    if body.startswith(b"PK"):
        return None if zipfile.is_zipfile(io.BytesIO(body)) else "the zip file was cut off"
    return wrong_content(body, "a zip file")


def wrong_content(body: bytes, wanted: str) -> str:
    got = "a web page" if body.lstrip().startswith(b"<") else "other content" if body else "nothing"
    return f"{got} came in place of {wanted}"


def _file_name(text: str) -> str:
    return re.sub(r"[^\w#.-]|^\.", "_", text)
