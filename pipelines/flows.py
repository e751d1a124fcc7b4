"""The Prefect flow behind `gridcast run`: each stage of a study is a task, or several at once."""

import os
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from contextvars import copy_context
from copy import deepcopy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic

from prefect import Task, flow, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner

from pipelines.prefect_server import environment
from pipelines.scenario.loading import load_scenario, study_of
from pipelines.scenario.study import P, Stage, T, run_study
from pipelines.terminal import notice
from pipelines.workers import cores, dask_runner, process_runner

_LEAST_INTERVALS_TO_SHARE = 10_000  # a shorter test is over before another process has started
_THREADS = "OMP_NUM_THREADS"  # more threads than cores would only take more memory


@flow(name="gridcast-run", persist_result=False)
def run_scenario(
    scenario: str,
    out: str,
    changes: dict[str, Any] | None = None,
    workers: int = 1,
    dask: str | None = None,
) -> str:
    """Run a scenario, by path or bundled name, into the folder `out`; returns the report's path.

    Independent models and policies share `workers` processes, this one included, or else go to
    the Dask scheduler at the address `dask`. The results are the same either way.
    """
    settings = load_scenario(scenario, changes)
    with ExitStack() as opened:
        stage = _TaskStage(workers, dask, opened)
        return str(run_study(study_of(settings.kind), settings, Path(out), stage))


class _Sealed(Generic[T]):
    """Keeps a result from Prefect, which would otherwise walk and hash every frame in it."""

    def __init__(self, value: T) -> None:
        self.value = value


def _sealed(work: Callable[[], T]) -> _Sealed[T]:
    return _Sealed(work())


def _task(step: Callable[..., Any], label: str | None = None) -> Task[..., _Sealed[Any]]:
    run_name = label and label.replace("{", "{{").replace("}", "}}")
    options = task(
        name=step.__name__, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False
    )
    return options(_sealed)


class _TaskStage(Stage):
    """Runs each step as a task of the function's name."""

    def __init__(self, workers: int, dask: str | None, opened: ExitStack) -> None:
        self._workers, self._dask, self._opened = workers, dask, opened

    def __call__(self, step: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        _announce(step)
        made: T = _task(step)(partial(step, *args, **kwargs)).value
        return made

    def each(
        self, step: Callable[..., T], jobs: Mapping[str, tuple[Any, ...]], intervals: int
    ) -> dict[str, T]:
        """This process works from the first job on, and the other workers from the last back."""
        _announce(step)
        if self._dask:
            futures = {label: self._submit(step, label, jobs[label]) for label in jobs}
            return {label: future.result().value for label, future in futures.items()}
        waiting, made = deque(jobs), dict[str, T]()

        def here(label: str) -> None:
            made[label] = _task(step, label)(partial(step, *jobs[label])).value

        def elsewhere() -> None:
            with suppress(BrokenExecutor):  # a worker that died leaves its job to this process
                while label := _taken(waiting.pop):
                    made[label] = self._submit(step, label, copies[label]).result().value

        others = min(self._workers, len(jobs)) - 1 if intervals >= _LEAST_INTERVALS_TO_SHARE else 0
        threads_each = {}
        if others > 0:
            threads_each = {_THREADS: os.getenv(_THREADS) or str(max(cores() // (others + 1), 1))}
            _ = self._runner  # opened before the threads ask for it
            copies = deepcopy(jobs)  # or this process would fill their caches while they are sent
        with environment(threads_each), ThreadPoolExecutor(max(others, 1)) as threads:
            feeds = [threads.submit(copy_context().run, elsewhere) for _ in range(others)]
            try:
                while label := _taken(waiting.popleft):
                    here(label)
            finally:
                waiting.clear()
        for feed in feeds:
            feed.result()
        for label in jobs.keys() - made.keys():
            here(label)
        return {label: made[label] for label in jobs}

    def _submit(
        self, step: Callable[..., T], label: str, arguments: tuple[Any, ...]
    ) -> PrefectFuture[_Sealed[T]]:
        future: PrefectFuture[_Sealed[T]] = self._runner.submit(
            _task(step, label), {"work": partial(step, *arguments)}
        )
        return future

    @cached_property
    def _runner(self) -> TaskRunner[Any]:
        runner = dask_runner(self._dask) if self._dask else process_runner(self._workers - 1)
        return self._opened.enter_context(runner)


def _taken(take: Callable[[], str]) -> str | None:
    try:
        return take()
    except IndexError:
        return None


def _announce(step: Callable[..., Any]) -> None:
    notice(f"{step.__name__.replace('_', ' ').strip().capitalize()}...")
