"""A scenario as scheduled jobs, and the rules that every run obeys."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace

import filelock
import pandas as pd

from feeders.clock import format_duration, parse_duration
from feeders.errors import InputError
from pipelines.live.connection import Connection, Deployment, without_secrets
from pipelines.live.feed import Feed
from pipelines.live.jobs import Job, Outcome, market_now
from pipelines.live.settings import Live
from pipelines.terminal import describe_error

_FINISHING_S = 5.0


class OverrunError(InputError):
    """A run passed its limit. It ends only with its process, so that process should exit."""


@dataclass(frozen=True)
class Service:
    """A scenario's jobs. The first is the control loop.

    Attributes:
        notes: what is wrong with the scenario's file, if these are the last good settings.
        feed: a site's data.
    """

    deployment: Deployment
    live: Live
    jobs: tuple[Job, ...]
    connections: tuple[Connection, ...] = ()
    notes: tuple[str, ...] = ()
    feed: Feed | None = None

    @property
    def name(self) -> str:
        return self.deployment.name

    @property
    def control(self) -> Job:
        return self.jobs[0]

    def job(self, name: str) -> Job:
        for job in self.jobs:
            if job.name == name:
                return job
        known = ", ".join(job.name for job in self.jobs)
        raise InputError(f"{self.name} has no job {name!r}; choose from {known}")

    def run(
        self, name: str, now: pd.Timestamp | None = None, due: pd.Timestamp | None = None
    ) -> Outcome:
        """Run a job that was `due` then, unless it is too late or its last run is still going."""
        job, now = self.job(name), now or market_now()
        if due is not None and now - due >= (limit := parse_duration(job.limit)):
            return Outcome(f"skipped, since it is over {format_duration(limit)} late", skipped=True)
        now = max(now, due or now)
        try:
            outcome = _within_limit(job, lambda: self._run_alone(job, now))
        except OverrunError as error:
            if job.fall_back:
                job.fall_back(market_now(), str(error))
            raise
        except Exception as error:
            if job.fall_back:
                outcome = job.fall_back(now, self.describe(error))
            elif self.describe(error) != describe_error(error):
                raise InputError(self.describe(error)) from None  # its text holds a secret
            else:
                raise
        return replace(outcome, message=without_secrets(outcome.message, self.connections))

    def check(self, now: pd.Timestamp) -> None:
        """Refuse what cannot be served. Nothing is written or downloaded."""
        for job in self.jobs:
            job.next_due(now)
            if job.check:
                job.check(now)
        self.needed(now)

    def needed(self, now: pd.Timestamp) -> dict[str, str]:
        """The jobs that should run at once, each with its reason."""
        return {job.name: why for job in self.jobs if job.needed and (why := job.needed(now))}

    def describe(self, error: Exception) -> str:
        """An error in words that may be shown and stored."""
        return without_secrets(describe_error(error), self.connections)

    @contextmanager
    def lock(self, name: str) -> Iterator[bool]:
        """Whether the lock `name` was free. The system frees it if its holder is killed."""
        (folder := self.live.out / "locks").mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / f"{name}.lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            yield False
            return
        try:
            yield True
        finally:
            lock.release()

    def _run_alone(self, job: Job, now: pd.Timestamp) -> Outcome:
        with self.lock(job.name) as ours:
            if not ours:
                return Outcome("skipped, since its last run is still going", skipped=True)
            return job.run(now)


def _within_limit(job: Job, work: Callable[[], Outcome]) -> Outcome:
    """Wait for the work in another thread. Prefect's own limit is a signal, which Windows lacks."""
    result = Future[Outcome]()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name=job.name, daemon=True).start()
    try:
        is_done = wait([result], job.limit_s).done
    except BaseException:  # Ctrl-C, or SIGTERM
        wait([result], _FINISHING_S)
        raise
    if not is_done:
        limit = format_duration(parse_duration(job.limit))
        raise OverrunError(f"the {job.name} was stopped after {limit}")
    return result.result()
