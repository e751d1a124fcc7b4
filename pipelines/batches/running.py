"""Running a batch's jobs, each of which leaves a record that lets a rerun skip it."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from pipelines.batches.inputs import with_shared_sources
from pipelines.batches.keys import code_digest
from pipelines.batches.planning import BatchJob, BatchPlan
from pipelines.batches.report import batch_report, results_table
from pipelines.output import staged
from pipelines.reports.builder import plain
from pipelines.scenario.loading import study_of
from pipelines.scenario.study import directly
from pipelines.terminal import describe_error

VERSION = 1
DIED = "its worker died, perhaps for lack of memory"

Record = dict[str, Any]
"""A job's `figures`, `warnings`, `synthetic` and the digest of its `code`; or its `error`."""
Runner = Callable[[Sequence[BatchJob], Path, bool], list[Record]]


def in_turn(jobs: Sequence[BatchJob], out: Path, with_report: bool) -> list[Record]:
    """The `Runner` that uses only this process."""
    return [run_job(job, out, with_report) for job in jobs]


def despite_deaths(
    pool: Callable[[Sequence[BatchJob]], dict[str, Record]], jobs: Sequence[BatchJob], workers: int
) -> list[Record]:
    """Every job's record, from a pool that stops when one of its workers dies.

    The rest go to a new pool. If that stops too, the jobs that were running are tried alone,
    which finds the one at fault.
    """
    records = pool(jobs)
    while waiting := [job for job in jobs if job.key not in records]:
        records |= pool(waiting)
        for suspect in [job for job in waiting if job.key not in records][:workers]:
            records |= {suspect.key: {"error": DIED}} | pool([suspect])
    return [records[job.key] for job in jobs]


def run_batch(
    plan: BatchPlan, out: Path, runner: Runner = in_turn, force: bool = False
) -> pd.DataFrame:
    """Run what is not finished yet, write the table and the report, and return the table."""
    out, with_report = out.resolve(), plan.batch.reports
    records = {} if force else finished(plan, out)
    pending = {job.key: job for job in plan.jobs if not job.error and job.key not in records}
    reused, started = sum(job.key in records for job in plan.jobs), perf_counter()
    if pending:
        records |= zip(pending, runner(list(pending.values()), out, with_report), strict=True)
    seconds = perf_counter() - started
    outcomes = [{"error": job.error} if job.error else records[job.key] for job in plan.jobs]
    table = results_table(plan, outcomes)
    report = batch_report(plan, outcomes, table)
    report.summary |= {"reused": reused, "seconds": round(seconds, 2)}
    with staged(out) as draft:
        report.write(draft)
    return table


def finished(plan: BatchPlan, out: Path) -> dict[str, Record]:
    """The records of jobs that have been done with the same settings and data."""
    found = {job.key: saved_record(job, out, plan.batch.reports) for job in plan.jobs if job.key}
    return {key: record for key, record in found.items() if record}


def saved_record(job: BatchJob, out: Path, with_report: bool) -> Record | None:
    try:
        record: Record = json.loads((out / "jobs" / f"{job.key}.json").read_bytes())
        is_whole = record["version"] == VERSION and isinstance(record["figures"], dict)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    lacks_report = with_report and not (out / "jobs" / job.key / "report.html").exists()
    return record if is_whole and not lacks_report else None


def run_job(job: BatchJob, out: Path, with_report: bool = False) -> Record:
    """Run one job. Whatever goes wrong is its record's `error`, and is tried again by a rerun."""
    try:
        scenario = with_shared_sources(job.scenario(), job.digest)
        report = study_of(scenario.kind).run(scenario, directly)
        summary = plain(report.summary)
        record = {
            "version": VERSION,
            "code": code_digest(),
            "synthetic": report.synthetic,
            "warnings": summary.get("warnings", []),
            "figures": dict(_numbers(summary)),
        }
        if with_report:
            with staged(out / "jobs" / job.key) as draft:
                report.write(draft)
        with staged(out / "jobs" / f"{job.key}.json") as draft:
            draft.write_text(json.dumps(record, indent=1), "utf-8")
        return record
    except Exception as error:
        return {"error": describe_error(error)}


def _numbers(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield f"{prefix}{key}", value
