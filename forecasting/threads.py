"""Spreading independent work over the cores.

Plain threads around single-threaded kernels give the same numbers on any machine, and unlike
OpenMP's and BLAS's own threads they do not slow to a crawl when other programs are busy.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 8


def in_threads(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`work` on each item, in order. `OMP_NUM_THREADS` limits the threads, as it does elsewhere."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = int(limit) if limit.isdecimal() else min(os.cpu_count() or 1, _MOST_THREADS)
    if min(cores, len(items)) <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(work, items))


def serial_blas() -> AbstractContextManager[object]:
    """Hold BLAS to one thread: these matrices are too small to gain from more."""
    limits: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limits


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)

    return ThreadpoolController()
