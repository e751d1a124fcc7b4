"""The one HTTP client. It retries, limits time and size, and never shows a secret."""

import io
import ipaddress
import logging
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from threading import Thread, current_thread
from time import monotonic, sleep
from typing import ClassVar, Self

import httpx

from feeders.errors import InputError

Check = Callable[[bytes], str | None]
"""Says what is wrong with a body, or returns None if it is what was asked for."""

_SLOWEST_BYTES_PER_S = 10_000


class DownloadError(InputError):
    """A request failed. `status` is the server's answer, if it gave one."""

    def __init__(self, message: str, status: int | None = None, wait_s: float = 0) -> None:
        super().__init__(message)
        self.status, self.wait_s = status, wait_s


class _LastingError(DownloadError):
    """A failure that asking again would not mend."""


@dataclass
class WebClient:
    """Makes one request at a time. Use it in a `with` block.

    Addresses often hold a key, so messages name only the host, and redirects are not followed.

    Attributes:
        token: sent as a bearer token.
        attempts: how often a request is tried, if its failure may pass.
        backoff_s: the wait after the first failure, which doubles after each further one.
        longest_wait_s: the most that it doubles to. A server that asks for more is left alone.
        timeout_s: the time for an answer. A large one has longer while it keeps arriving.
        pause_s: the least time between requests.
    """

    token: str = field(default="", repr=False)
    attempts: int = 3
    backoff_s: float = 1.0
    longest_wait_s: float = 5.0
    timeout_s: float = 10.0
    pause_s: float = 0.0
    largest_bytes: int = 2**25

    public: ClassVar[bool] = False
    """Whether addresses may be shown whole, and redirects followed."""
    passing_statuses: ClassVar[frozenset[int]] = frozenset({408, 429, 500, 502, 503, 504})

    def __post_init__(self) -> None:
        if not (self.token.isascii() and self.token.isprintable()):
            raise InputError("the token holds a line break or a character that is not ASCII")
        self._sessions: dict[bool, httpx.Client] = {}
        self._last_request = -float("inf")
        logging.getLogger("httpx").addFilter(_from_other_code)  # httpx logs whole addresses

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._sessions:
            self._sessions.popitem()[1].close()

    def get(self, url: str, check: Check = lambda _: None) -> bytes:
        """The body at `url`, once it has arrived whole and passed `check`."""
        return self._retried(url, None, check)

    def post(self, url: str, json: bytes) -> None:
        """Send JSON, which must be safe to receive twice. The answer's body is not read."""
        self._retried(url, json, lambda _: None)

    def _retried(self, url: str, json: bytes | None, check: Check) -> bytes:
        shown = httpx.URL(url).copy_with(userinfo=b"") if self.public else host_of(url)
        attempt = 1
        while True:
            sleep(max(self._last_request + self.pause_s - monotonic(), 0))
            try:
                body = self._in_time(url, json)
                if fault := check(body):
                    raise DownloadError(fault)
                return body
            except DownloadError as error:
                lasting = isinstance(error, _LastingError) or error.wait_s > self.longest_wait_s
                if lasting or attempt >= self.attempts:
                    tries = f" after {attempt} attempts" if attempt > 1 and self.public else ""
                    raise DownloadError(f"{shown}: {error}{tries}", error.status) from None
                backoff_s = min(self.backoff_s * 2 ** (attempt - 1), self.longest_wait_s)
                sleep(max(backoff_s, error.wait_s))
                attempt += 1

    def _in_time(self, url: str, json: bytes | None) -> bytes:
        """One request, in a thread: httpx limits neither a name look-up nor a trickling answer."""
        answer, body, began = Future[None](), io.BytesIO(), monotonic()

        def ask() -> None:
            try:
                self._exchange(url, json, body)
                answer.set_result(None)
            except Exception as error:
                answer.set_exception(error)

        def left_s() -> float:
            return began + self.timeout_s + body.tell() / _SLOWEST_BYTES_PER_S - monotonic()

        Thread(target=ask, name=__name__, daemon=True).start()
        try:
            while not answer.done() and left_s() > 0:
                wait([answer], left_s())
            answer.result(timeout=0)
            return body.getvalue()
        except DownloadError:
            raise
        except (TimeoutError, httpx.TimeoutException):
            raise DownloadError(f"no answer in {self.timeout_s:g} s") from None
        except httpx.ConnectError as error:
            raise DownloadError(f"cannot connect ({error})") from None
        except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
            raise DownloadError("the answer was cut off or garbled") from None
        except Exception as error:  # its text may quote the address or a header
            raise DownloadError(f"the request failed ({type(error).__name__})") from None
        finally:
            body.close()  # which ends a thread that is still reading
            self._last_request = monotonic()

    def _exchange(self, url: str, json: bytes | None, body: io.BytesIO) -> None:
        method, headers = ("POST", {"Content-Type": "application/json"}) if json else ("GET", {})
        with self._session(url).stream(method, url, content=json, headers=headers) as response:
            if not response.is_success:
                status, asked = response.status_code, response.headers.get("retry-after", "")
                failure = DownloadError if status in self.passing_statuses else _LastingError
                raise failure(f"HTTP {status}", status, float(asked) if asked.isdecimal() else 0)
            declared = int(response.headers.get("content-length", 0))
            for chunk in () if json else response.iter_bytes():
                body.write(chunk)
                if max(body.tell(), declared) > self.largest_bytes:
                    raise _LastingError(f"larger than the limit of {self.largest_bytes:,} bytes")

    def _session(self, url: str) -> httpx.Client:
        local = is_loopback(url)
        if local not in self._sessions:
            bearer = {"Authorization": f"Bearer {self.token}"} if self.token else {}
            self._sessions[local] = httpx.Client(
                headers={"User-Agent": _user_agent()} | bearer,
                timeout=self.timeout_s,
                follow_redirects=self.public,
                trust_env=not local,  # a proxy cannot reach this machine's loopback
            )
        return self._sessions[local]


def token_in(variable: str) -> str:
    """The secret that an environment variable holds, if any."""
    return os.getenv(variable, "").strip()


def is_web_address(text: str) -> bool:
    try:
        address = httpx.URL(text)
    except httpx.InvalidURL:
        return False
    return address.scheme in ("http", "https") and bool(address.host)


def base_address(given: str | None, variable: str, usual: str) -> str:
    """A service's address: the one given, or else the environment's, or else the usual one."""
    url = (given or os.getenv(variable) or usual).strip()
    if not is_web_address(url):
        raise InputError(f"{variable} is not a base address; write it as http://host:port")
    return str(httpx.URL(url)).rstrip("/")


def host_of(url: str) -> str:
    return httpx.URL(url).netloc.decode()


def is_loopback(url: str) -> bool:
    host = httpx.URL(url).host
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _user_agent() -> str:
    try:
        return f"gridcast/{version('gridcast')} (python-httpx/{httpx.__version__})"
    except PackageNotFoundError:
        return f"gridcast (python-httpx/{httpx.__version__})"


def _from_other_code(_: logging.LogRecord) -> bool:
    return current_thread().name != __name__
