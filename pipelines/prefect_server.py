"""A private Prefect server: on loopback, silent, with no telemetry, and gone when its owner is.

Prefect reads its logging settings when it is imported, so enter a server before importing it.
"""

import asyncio
import gc
import os
import select
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from feeders.errors import InputError
from pipelines.garbage import collect_seldom
from pipelines.prefect_database import create_tables

LOOPBACK = "127.0.0.1"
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
_LOGS_TO_API_ONLY = {
    "PREFECT_LOGGING_LEVEL": "INFO",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}
# Prefect's defaults suit thousands of runs an hour. One site needs far less looking after, and
# a run's states tell its history without the events, which take twenty times the room.
_FRUGAL = {
    **{
        f"PREFECT_SERVER_SERVICES_{service}_LOOP_SECONDS": "1800"
        for service in (
            "CANCELLATION_CLEANUP",
            "CLEANUP_RECONCILER",
            "FOREMAN",
            "LATE_RUNS",
            "PAUSE_EXPIRATIONS",
            "REPOSSESSOR",
            "SCHEDULER",
            "SCHEDULER_RECENT_DEPLOYMENTS",
        )
    },
    "PREFECT_SERVER_SERVICES_FOREMAN_DEPLOYMENT_LAST_POLLED_TIMEOUT_SECONDS": "600",
    "PREFECT_SERVER_SERVICES_LATE_RUNS_AFTER_SECONDS": "PT5M",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_EVENTS_PROACTIVE_GRANULARITY": "PT15M",
}
_TICK_SECONDS, _BUSY_SHARE, _SLEEP_SECONDS = 0.1, 0.1, 600
_START_SECONDS = 180
_STOP_SECONDS = 10


def set_prefect_defaults(keep_logs: bool = False) -> None:
    """Turn off telemetry and Prefect's own messages, unless the user has set those variables."""
    for name, value in (_NO_TELEMETRY | _SILENT | (_LOGS_TO_API_ONLY if keep_logs else {})).items():
        os.environ.setdefault(name, value)
    # A proxy cannot reach this machine's loopback address.
    bypassed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    os.environ["no_proxy"] = ",".join(filter(None, dict.fromkeys([*bypassed, LOOPBACK])))


@contextmanager
def embedded_server(meanwhile: Callable[[], None] = lambda: None) -> Iterator[str]:
    """Run flows on a throwaway server, or on `PREFECT_API_URL`; gives the API's address.

    The server takes seconds to start, and `meanwhile` is called in that time.
    """
    set_prefect_defaults()
    with (
        tempfile.TemporaryDirectory(prefix="gridcast-prefect-", ignore_cleanup_errors=True) as home,
        _joined_or_started(Path(home), 0, schedules=False, meanwhile=meanwhile) as address,
    ):
        yield address


@contextmanager
def scheduling_server(
    home: Path, port: int, on_exit: Callable[[], None] | None = None
) -> Iterator[str]:
    """As `embedded_server`, but it fires schedules, has the UI, and keeps its history in `home`.

    Another thread calls `on_exit` when the private server's process ends.
    """
    set_prefect_defaults(keep_logs=True)
    with _joined_or_started(home.resolve(), port, schedules=True, on_exit=on_exit) as address:
        yield address


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set variables for this process and those that it starts, until the block ends."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def without_password(address: str) -> str:
    scheme, slashes, rest = address.rpartition("//")
    return f"{scheme}{slashes}{rest.rpartition('@')[2]}"


@contextmanager
def _joined_or_started(
    home: Path,
    port: int,
    schedules: bool,
    on_exit: Callable[[], None] | None = None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[str]:
    if address := os.environ.get("PREFECT_API_URL"):
        meanwhile()
        with _client_of(address):
            if (error := _health()) is not None:
                raise InputError(
                    f"PREFECT_API_URL is {without_password(address)}, where no Prefect server "
                    f"answers ({type(error).__name__}); start one there, or unset the variable"
                )
            yield address
        return
    port = free_port(port)
    address = f"http://{LOOPBACK}:{port}/api"
    home.mkdir(parents=True, exist_ok=True)
    if schedules:
        _start_database(home / "prefect.db")
    ours = {"PREFECT_HOME": str(home), "PREFECT_API_URL": address}
    if not schedules:
        ours["PREFECT_LOGGING_TO_API_ENABLED"] = "false"
    with environment(ours), _process(home, port, schedules) as server:
        meanwhile()
        with _client_of(address):
            _wait_for(server, port, home / "server.log")
            if on_exit:
                threading.Thread(target=_after_exit, args=(server, on_exit), daemon=True).start()
            yield address


def _start_database(path: Path) -> None:
    """A run's change of state rewrites a page in each of twenty indexes, so make pages small."""
    if not path.exists():
        with closing(sqlite3.connect(path)) as database:
            database.executescript("pragma page_size = 1024; pragma journal_mode = wal")


def _after_exit(server: subprocess.Popen[bytes], then: Callable[[], None]) -> None:
    server.wait()
    then()


@contextmanager
def _client_of(address: str) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: address}):
        try:
            yield
        finally:
            # Events still in flight when the server stops would end in tracebacks.
            EventsWorker.drain_all(timeout=_STOP_SECONDS)


def _health() -> Exception | None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        return client.api_healthcheck()


def free_port(port: int) -> int:
    """That port, or any free one for 0."""
    try:
        with socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)}); choose another with "
            "--port, or set PREFECT_API_URL to join a Prefect server that is running"
        ) from None


@contextmanager
def _process(home: Path, port: int, schedules: bool) -> Iterator[subprocess.Popen[bytes]]:
    settings = {
        "PREFECT_SERVER_UI_ENABLED": str(schedules),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_LOGGING_LEVEL": "ERROR",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR",
    }
    command = [sys.executable, "-P", "-m", __name__, str(port), str(int(schedules))]
    with (home / "server.log").open("wb") as log:
        # In a session of its own, so that Ctrl-C lets the flows end before their server does.
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=(_FRUGAL if schedules else {}) | os.environ | settings,
            start_new_session=True,
        )
    try:
        yield server
    finally:
        try:
            server.communicate(timeout=_STOP_SECONDS if schedules else 0)
        except subprocess.TimeoutExpired:  # a throwaway server has nothing to save
            server.kill()
            server.wait()


def _wait_for(server: subprocess.Popen[bytes], port: int, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((LOOPBACK, port), timeout=1).close()
            return
        except OSError:
            time.sleep(0.1)
    last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
    raise InputError(
        f"the Prefect server did not start: {last or f'silent for {_START_SECONDS} s'}"
    )


def _serve(port: int, schedules: bool) -> None:
    """Serve until standard input closes, as it does even if the owner is killed."""
    if not schedules:
        collect_seldom()
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings, temporary_settings

    app = create_app(ephemeral=not schedules, webserver_only=not schedules, final=True)
    path = get_current_settings().home / "prefect.db"
    url = get_current_settings().server.database.connection_url
    is_ours = url is not None and url.get_secret_value().endswith(str(path))
    is_made = is_ours and not schedules and create_tables(path)
    server = uvicorn.Server(
        uvicorn.Config(app, LOOPBACK, port, log_level="error", timeout_graceful_shutdown=2)
    )

    async def sleep_when_idle() -> None:
        """An idle Prefect server polls its own queues, at several times the cost of the control
        that it records. So while it has no request and no work, hold it still until one comes."""
        gc.freeze()  # or every full collection would walk all that Prefect has imported
        while True:
            used = time.process_time()
            await asyncio.sleep(_TICK_SECONDS)
            is_busy = time.process_time() - used > _BUSY_SHARE * _TICK_SECONDS
            state = server.server_state
            if server.started and not (is_busy or state.tasks or server.should_exit):
                transports = [connection.transport for connection in state.connections]
                if not any(one.is_closing() or one.get_write_buffer_size() for one in transports):
                    sockets = [one for each in server.servers for one in each.sockets]
                    sockets += [one.get_extra_info("socket") for one in transports]
                    select.select([sys.stdin, *sockets], [], [], _SLEEP_SECONDS)

    async def serve() -> None:
        sleeper = (
            asyncio.create_task(sleep_when_idle()) if schedules and os.name == "posix" else None
        )
        await server.serve()
        if sleeper:
            sleeper.cancel()

    def stop_with_owner() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True
        time.sleep(_STOP_SECONDS)
        os._exit(1)

    threading.Thread(target=stop_with_owner, daemon=True).start()
    with temporary_settings({"server.database.migrate_on_start": False} if is_made else {}):
        asyncio.run(serve())


if __name__ == "__main__":
    _serve(int(sys.argv[1]), bool(int(sys.argv[2])))
