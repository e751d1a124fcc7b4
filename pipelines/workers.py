"""Prefect's task runners for work that is independent: local processes, or a Dask cluster.

Prefect is imported late, so that the options can be checked before its server starts.
"""

import multiprocessing
import os
import signal
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from feeders.errors import InputError
from pipelines.garbage import collect_seldom

if TYPE_CHECKING:
    from prefect.task_runners import TaskRunner

_CONNECT_SECONDS = 10


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_choice(workers: int | None, dask: str | None) -> None:
    if dask and workers:
        raise InputError("--workers counts local processes, so it does not go with --dask")


def dask_workers(address: str) -> str | int:
    """How many workers the scheduler has; an adaptive cluster has none until it is given work."""
    if find_spec("prefect_dask") is None:
        raise InputError('--dask needs the dask extra: pip install ".[dask]"')
    from distributed import Client

    connect: Any = Client
    try:
        with connect(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
            return len(client.nthreads()) or "none yet, so waiting for some"
    except (OSError, ValueError) as error:
        raise InputError(f"--dask {address}: no Dask scheduler answers there ({error})") from None


def process_runner(workers: int) -> "TaskRunner[Any]":
    from prefect.task_runners import ProcessPoolTaskRunner

    return ProcessPoolTaskRunner(workers, initializer=_start_worker)


def dask_runner(address: str) -> "TaskRunner[Any]":
    from prefect_dask.task_runners import DaskTaskRunner

    return DaskTaskRunner(address=address)


def _start_worker() -> None:
    """A worker draws no progress bars, and ends with Ctrl-C or with the process that started it."""
    collect_seldom()
    sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
