"""The one HTTP client. It retries, limits time and size, and never shows a secret."""

import io
import ipaddress
import json
import logging
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from threading import Thread, current_thread
from time import monotonic, sleep
from typing import ClassVar, Self, TypeVar

import httpx

from feeders.errors import InputError

Check = Callable[[bytes], str | None]
"""Says what is wrong with a body, or returns None if it is what was asked for."""

_Json = TypeVar("_Json")
_SLOWEST_BYTES_PER_S = 10_000


class DownloadError(InputError):
    """A request failed.

    Attributes:
        status: the server's answer, if it gave one.
        wait_s: how long it asked to be left alone.
    """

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
        user_agent: by default GRIDCAST_USER_AGENT, or `gridcast/VERSION`.
    """

    token: str = field(default="", repr=False)
    attempts: int = 3
    backoff_s: float = 1.0
    longest_wait_s: float = 5.0
    timeout_s: float = 10.0
    pause_s: float = 0.0
    largest_bytes: int = 2**25
    user_agent: str | None = None

    public: ClassVar[bool] = False
    """Whether addresses may be shown whole, and redirects followed."""
    passing_statuses: ClassVar[frozenset[int]] = frozenset({408, 429, 500, 502, 503, 504})

    def __post_init__(self) -> None:
        self._headers = {"User-Agent": self.user_agent or _usual_agent()}
        self._headers |= {"Authorization": f"Bearer {self.token}"} if self.token else {}
        for name, text in self._headers.items():
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"the {name} header holds a line break or is not ASCII")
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

    def get_json(self, url: str, shape: type[_Json]) -> _Json:
        """The JSON at `url`, which must be of that shape: a `list` or a `dict`."""
        parsed: list[_Json] = []

        def parse(body: bytes) -> str | None:
            try:
                parsed.append(json.loads(body))
            except (ValueError, RecursionError):
                return wrong_content(body, "JSON")
            return None if isinstance(parsed[-1], shape) else "the JSON is not what was asked for"

        self.get(url, parse)
        return parsed[-1]

    def post(self, url: str, content: bytes) -> None:
        """Send JSON, which must be safe to receive twice. The answer's body is not read."""
        self._retried(url, content, lambda _: None)

    def reason_in(self, body: bytes) -> str:
        """The cause that a refusal's body gives. Only a service that knows it is safe shows it."""
        return ""

    def _retried(self, url: str, content: bytes | None, check: Check) -> bytes:
        shown = httpx.URL(url).copy_with(userinfo=b"") if self.public else host_of(url)
        attempt = 1
        while True:
            sleep(max(self._last_request + self.pause_s - monotonic(), 0))
            try:
                body = self._in_time(url, content)
                if fault := check(body):
                    raise DownloadError(fault, status=200)
                return body
            except DownloadError as error:
                lasting = isinstance(error, _LastingError) or error.wait_s > self.longest_wait_s
                if lasting or attempt >= self.attempts:
                    tries = f" after {attempt} attempts" if attempt > 1 and self.public else ""
                    message = f"{shown}: {error}{tries}"
                    raise DownloadError(message, error.status, error.wait_s) from None
                backoff_s = min(self.backoff_s * 2 ** (attempt - 1), self.longest_wait_s)
                sleep(max(backoff_s, error.wait_s))
                attempt += 1

    def _in_time(self, url: str, content: bytes | None) -> bytes:
        """One request, in a thread: httpx limits neither a name look-up nor a trickling answer."""
        answer, body, began = Future[None](), io.BytesIO(), monotonic()

        def ask() -> None:
            try:
                self._exchange(url, content, body)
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

    def _exchange(self, url: str, content: bytes | None, body: io.BytesIO) -> None:
        method, headers = ("POST", {"Content-Type": "application/json"}) if content else ("GET", {})
        with self._session(url).stream(method, url, content=content, headers=headers) as response:
            if not response.is_success:
                raise self._refusal(response)
            declared = int(response.headers.get("content-length", 0))
            for chunk in () if content else response.iter_bytes():
                body.write(chunk)
                if max(body.tell(), declared) > self.largest_bytes:
                    raise _LastingError(f"larger than the limit of {self.largest_bytes:,} bytes")

    def _refusal(self, response: httpx.Response) -> DownloadError:
        status, headers = response.status_code, response.headers
        reason = self.reason_in(next(response.iter_bytes(), b"")) if status in (400, 429) else ""
        reset = headers.get("ratelimit-reset", "") if status == 429 else ""
        asked = headers.get("retry-after", reset)
        failure = DownloadError if status in self.passing_statuses else _LastingError
        cause = f"HTTP {status} ({reason})" if reason else f"HTTP {status}"
        return failure(cause, status, float(asked) if asked.isdecimal() else 0)

    def _session(self, url: str) -> httpx.Client:
        local = is_loopback(url)
        if local not in self._sessions:
            self._sessions[local] = httpx.Client(
                headers=self._headers,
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


def wrong_content(body: bytes, wanted: str) -> str:
    got = "a web page" if body.lstrip().startswith(b"<") else "other content" if body else "nothing"
    return f"{got} came in place of {wanted}"


def _usual_agent() -> str:
    if chosen := os.getenv("GRIDCAST_USER_AGENT", "").strip():
        return chosen
    try:
        return f"gridcast/{version('gridcast')} (python-httpx/{httpx.__version__})"
    except PackageNotFoundError:
        return f"gridcast (python-httpx/{httpx.__version__})"


def _from_other_code(_: logging.LogRecord) -> bool:
    return current_thread().name != __name__
