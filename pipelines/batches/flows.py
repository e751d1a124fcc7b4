"""A batch's jobs as mapped Prefect tasks, on local processes or on a Dask cluster."""

from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from prefect import flow, task, unmapped
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner

from pipelines.batches.planning import BatchJob
from pipelines.batches.running import Record, despite_deaths, run_job
from pipelines.prefect_server import environment
from pipelines.terminal import describe_error, progress
from pipelines.workers import dask_runner, process_runner

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class JobFailed(Exception):
    """Marks a task as failed in Prefect, and carries the job's error back."""


@task(name="job", task_run_name="{job.name}", cache_policy=NO_CACHE, persist_result=False)
def batch_job(job: BatchJob, out: str, with_report: bool) -> Record:
    """Only settings and paths go in. Prefect's cache would not notice a changed file."""
    record = run_job(job, Path(out), with_report)
    if "error" in record:
        raise JobFailed(record["error"])
    return record


def on_processes(
    workers: int, jobs: Sequence[BatchJob], out: Path, with_report: bool
) -> list[Record]:
    """The `Runner` for this machine."""

    def attempt(some: Sequence[BatchJob]) -> dict[str, Record]:
        pool = process_runner(min(workers, len(some)))
        with environment(_ONE_THREAD):
            return _mapped(pool, some, out, with_report)

    return despite_deaths(attempt, jobs, workers)


def on_dask(address: str, jobs: Sequence[BatchJob], out: Path, with_report: bool) -> list[Record]:
    """The `Runner` for a cluster, whose scheduler gives a lost worker's jobs to the others."""
    records = _mapped(dask_runner(address), jobs, out, with_report)
    return [records[job.key] for job in jobs]


def _mapped(
    runner: TaskRunner[Any], jobs: Sequence[BatchJob], out: Path, with_report: bool
) -> dict[str, Record]:
    """The records of the jobs that came back, by key."""
    records: dict[str, Record] = {}

    @flow(name="gridcast-batch", task_runner=runner, persist_result=False)
    def batch(folder: str) -> None:
        futures = batch_job.map(list(jobs), unmapped(folder), unmapped(with_report))
        for job, future in progress(list(zip(jobs, futures, strict=True)), "Jobs"):
            if record := _record(future):
                records[job.key] = record

    batch(str(out))
    return records


def _record(future: PrefectFuture[Record]) -> Record | None:
    try:
        return future.result()
    except JobFailed as failure:
        return {"error": str(failure)}
    except BrokenExecutor:
        return None
    except Exception as error:  # from the runner, as when a job keeps killing Dask's workers
        return {"error": describe_error(error)}
