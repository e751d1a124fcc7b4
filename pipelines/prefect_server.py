"""A private Prefect server for the length of one run: on loopback, silent, and with no telemetry.

Prefect reads its settings when it is imported, so enter `embedded_server` before importing it.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from feeders.errors import InputError

_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_SILENT = {
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
}
_START_SECONDS = 180


def set_prefect_defaults() -> None:
    """Turn off telemetry and Prefect's own messages, unless the user has set those variables."""
    for name, value in (_NO_TELEMETRY | _SILENT).items():
        os.environ.setdefault(name, value)
    # A proxy cannot reach this machine's loopback address.
    bypassed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = ",".join(filter(None, [bypassed, "127.0.0.1"]))


@contextmanager
def embedded_server() -> Iterator[None]:
    """Serve flows from a throwaway server, or from `PREFECT_API_URL` if the user has set it."""
    set_prefect_defaults()
    if address := os.environ.get("PREFECT_API_URL"):
        check_reachable(address)
        yield
        return
    with tempfile.TemporaryDirectory(
        prefix="gridcast-prefect-", ignore_cleanup_errors=True
    ) as home:
        os.environ.update(
            PREFECT_HOME=home,
            PREFECT_SERVER_EPHEMERAL_ENABLED="true",
            PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS=str(_START_SECONDS),
            PREFECT_LOGGING_TO_API_ENABLED="false",
        )
        from prefect.events.worker import EventsWorker
        from prefect.server.api.server import SubprocessASGIServer

        server = SubprocessASGIServer()
        try:
            server.start()
            yield
        finally:
            # Events still in flight when the server stops would end in tracebacks.
            EventsWorker.drain_all(timeout=10)
            server.stop()


def check_reachable(address: str) -> None:
    """Refuse to go on if the Prefect server that the user named does not answer."""
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"PREFECT_API_URL is {address}, where no Prefect server answers ({error}); "
                "start one there, or unset the variable"
            )
