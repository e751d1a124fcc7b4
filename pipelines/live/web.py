"""Short requests to the operator's own systems, whose addresses and tokens are never shown."""

import os
from concurrent.futures import Future
from datetime import timedelta
from threading import Thread

import httpx

from feeders.errors import InputError
from feeders.services.aemo.client import is_loopback, user_agent

LARGEST_ANSWER_BYTES = 2**16


def host_of(address: str) -> str:
    return httpx.URL(address).netloc.decode()


def request(address: str, token_name: str, timeout: timedelta, body: bytes | None = None) -> bytes:
    """GET an address, or POST JSON to it, with the bearer token in that environment variable."""
    answer, seconds = Future[bytes](), timeout.total_seconds()

    def ask() -> None:
        try:
            answer.set_result(_exchange(address, os.getenv(token_name, "").strip(), seconds, body))
        except Exception as error:
            answer.set_exception(error)

    # httpx limits each silence, but neither a name look-up nor an answer that trickles.
    Thread(target=ask, daemon=True).start()
    try:
        return answer.result(seconds)
    except (TimeoutError, httpx.TimeoutException):
        cause = f"no answer in {seconds:g} s"
    except InputError as error:
        cause = str(error)
    except Exception as error:  # its text may quote the address or a header
        cause = f"the request failed ({type(error).__name__})"
    raise InputError(f"{host_of(address)}: {cause}")


def _exchange(address: str, token: str, seconds: float, body: bytes | None) -> bytes:
    headers = {"User-Agent": user_agent()}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    headers |= {"Content-Type": "application/json"} if body else {}
    with httpx.stream(
        "POST" if body else "GET",
        address,
        content=body,
        headers=headers,
        timeout=seconds,
        trust_env=not is_loopback(httpx.URL(address).host),
    ) as response:
        if not response.is_success:
            raise InputError(f"HTTP {response.status_code}")
        content = b""
        for chunk in () if body else response.iter_bytes():
            content += chunk
            if len(content) > LARGEST_ANSWER_BYTES:
                break
        return content
