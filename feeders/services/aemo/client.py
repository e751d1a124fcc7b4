"""A polite HTTP client for AEMO's two sites, with a cache of whole files."""

import io
import ipaddress
import os
import re
import uuid
import zipfile
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import monotonic, sleep
from typing import Self

import httpx

from feeders.errors import InputError
from feeders.files.sources import MAX_FILE_BYTES, MIB

AEMO_URL = "https://aemo.com.au"
NEMWEB_URL = "https://www.nemweb.com.au"

Check = Callable[[bytes], str | None]
"""Says what is wrong with a body, or None if it is what was asked for."""

_WORTH_RETRYING = {403, 408, 429, 500, 502, 503, 504}  # NEMWEB throttles with 403
_LONGEST_WAIT_S = 60
_SLOWEST_BYTES_PER_S = 10_000


class DownloadError(InputError):
    """An address could not be fetched. `status` is the server's answer, if it gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class _Setback(Exception):
    """A failure that may pass."""

    def __init__(self, cause: str, status: int | None = None, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.status, self.wait_s = status, wait_s


class AemoClient:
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
        self.aemo_url = _base(aemo_url or os.environ.get("GRIDCAST_AEMO_URL") or AEMO_URL)
        self.nemweb_url = _base(nemweb_url or os.environ.get("GRIDCAST_NEMWEB_URL") or NEMWEB_URL)
        usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gridcast")
        self.cache = Path(cache or os.environ.get("GRIDCAST_CACHE") or usual).expanduser()
        self.pause_s, self.attempts = pause_s, max(attempts, 1)
        self.backoff_s, self.timeout_s = backoff_s, timeout_s
        self._sessions: dict[bool, httpx.Client] = {}
        self._last_request = -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._sessions:
            self._sessions.popitem()[1].close()

    def get(self, url: str, check: Check) -> bytes:
        """The body at `url`, once it has arrived whole and passed `check`."""
        attempt = 1
        while True:
            try:
                body = self._request(url)
                if fault := check(body):
                    raise _Setback(fault)
                return body
            except _Setback as setback:
                if attempt == self.attempts:
                    tries = f" after {attempt} attempts" if attempt > 1 else ""
                    raise DownloadError(
                        f"{_shown(url)}: {setback}{tries}", setback.status
                    ) from None
                wait_s = max(self.backoff_s * 2 ** (attempt - 1), setback.wait_s)
                sleep(min(wait_s, _LONGEST_WAIT_S))
                attempt += 1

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

    def _request(self, url: str) -> bytes:
        local = is_loopback(httpx.URL(url).host)
        pause_s = (0 if local else 0.5) if self.pause_s is None else self.pause_s
        sleep(max(self._last_request + pause_s - monotonic(), 0))
        try:
            with self._session(local).stream("GET", url) as response:
                _refuse_failure(response, url)
                return self._body(response, url)
        except httpx.TimeoutException:
            raise _Setback(f"no answer in {self.timeout_s:g} s") from None
        except httpx.ConnectError as error:
            raise _Setback(f"cannot connect ({error})") from None
        except httpx.HTTPError as error:
            raise _Setback(f"the answer was cut off or garbled ({error})") from None
        finally:
            self._last_request = monotonic()

    def _body(self, response: httpx.Response, url: str) -> bytes:
        declared, body, began = (
            response.headers.get("content-length", ""),
            io.BytesIO(),
            monotonic(),
        )
        for chunk in response.iter_bytes():
            body.write(chunk)
            if max(body.tell(), int(declared) if declared.isdigit() else 0) > MAX_FILE_BYTES:
                raise DownloadError(
                    f"{_shown(url)}: larger than the limit of {MAX_FILE_BYTES // MIB:,} MiB"
                )
            if monotonic() - began > self.timeout_s + body.tell() / _SLOWEST_BYTES_PER_S:
                raise _Setback("the answer came too slowly")
        return body.getvalue()

    def _session(self, local: bool) -> httpx.Client:
        if local not in self._sessions:
            self._sessions[local] = httpx.Client(
                headers={"User-Agent": user_agent()},
                timeout=self.timeout_s,
                follow_redirects=True,
                trust_env=not local,  # a proxy cannot reach this machine's loopback
            )
        return self._sessions[local]


def user_agent() -> str:
    try:
        return f"gridcast/{version('gridcast')} (python-httpx/{httpx.__version__})"
    except PackageNotFoundError:
        return f"gridcast (python-httpx/{httpx.__version__})"


def check_zip(body: bytes) -> str | None:
    if body.startswith(b"PK"):
        return None if zipfile.is_zipfile(io.BytesIO(body)) else "the zip file was cut off"
    return wrong_content(body, "a zip file")


def wrong_content(body: bytes, wanted: str) -> str:
    got = "a web page" if body.lstrip().startswith(b"<") else "other content" if body else "nothing"
    return f"{got} came in place of {wanted}"


def _refuse_failure(response: httpx.Response, url: str) -> None:
    status, asked = response.status_code, response.headers.get("retry-after", "")
    cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in _WORTH_RETRYING:
        raise _Setback(cause, status, float(asked) if asked.isdecimal() else 0)
    if status != 200:
        raise DownloadError(f"{_shown(url)}: {cause}", status)


def _base(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip())
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InputError(f"{url!r} is not a base address; write it as http://host:port")
    return str(parsed).rstrip("/")


def _shown(url: str) -> str:
    """An address without the password that a mirror may need."""
    return re.sub(r"//[^/]*@", "//", url)


def _file_name(text: str) -> str:
    return re.sub(r"[^\w#.-]|^\.", "_", text)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
