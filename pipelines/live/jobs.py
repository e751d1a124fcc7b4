"""A scenario as scheduled jobs, and the rules that every run obeys."""

import importlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from feeders.clock import MARKET_TZ, Duration, format_duration, parse_duration
from feeders.errors import InputError
from pipelines import studies
from pipelines.live.settings import Live
from pipelines.output import check_folder
from pipelines.scenario.loading import load_scenario
from pipelines.scenario.sections import folder_of, load_section
from pipelines.terminal import notice

_FROM_ENVIRONMENT = {"live.soc": "GRIDCAST_SOC", "live.webhook": "GRIDCAST_WEBHOOK"}


@dataclass(frozen=True)
class Outcome:
    """What a run has to say.

    Attributes:
        markdown: a page to keep as a Prefect artifact.
        degraded: it worked around a fault, which `message` names.
    """

    message: str
    markdown: str = ""
    degraded: bool = False
    skipped: bool = False


@dataclass(frozen=True)
class Job:
    """Work that is done on a schedule, each time in a new process.

    Attributes:
        schedule: cron in market time, or a duration; None leaves it to be run by hand.
        limit: a run that is this late is skipped, and one that takes this long is stopped.
        needed: says why the job should run at start-up, if it should. It is asked before
            anything starts, so it is also the place to refuse bad input.
    """

    name: str
    schedule: str | None
    run: Callable[[pd.Timestamp], Outcome]
    limit: Duration = "5min"
    needed: Callable[[pd.Timestamp], str | None] | None = None


@dataclass(frozen=True)
class Service:
    """A scenario's jobs. The first is the control loop."""

    name: str
    live: Live
    jobs: tuple[Job, ...]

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
        with self.turn(name) as ours:
            if not ours:
                return Outcome("skipped, since its last run is still going", skipped=True)
            return job.run(max(now, due or now))

    def needed(self, now: pd.Timestamp) -> dict[str, str]:
        """The jobs that should run at start-up, each with its reason."""
        return {job.name: why for job in self.jobs if job.needed and (why := job.needed(now))}

    @contextmanager
    def turn(self, name: str) -> Iterator[bool]:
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


def market_now() -> pd.Timestamp:
    return pd.Timestamp.now(MARKET_TZ)


def open_service(scenario: str | Path, changes: Mapping[str, Any] | None = None) -> Service:
    """Read and check a scenario for serving. Nothing is written or downloaded."""
    secrets = {key: text for key, name in _FROM_ENVIRONMENT.items() if (text := os.getenv(name))}
    changes, name = secrets | dict(changes or {}), Path(scenario).stem
    settings = load_scenario(scenario, changes)
    live = load_section(Live, "live", scenario, changes)
    if "out" not in live.model_fields_set:
        live = live.model_copy(update={"out": folder_of(scenario) / "live" / name})
    check_folder(live.out)
    module = importlib.import_module(f"{studies.__name__}.{settings.kind.replace('-', '_')}.run")
    if not hasattr(module, "jobs"):
        module = importlib.import_module("pipelines.live.sites")
    service = Service(name, live, tuple(module.jobs(settings, live)))
    chosen = {service.job(job).name: schedule for job, schedule in live.schedules.items()}
    jobs = (replace(job, schedule=chosen.get(job.name, job.schedule)) for job in service.jobs)
    return replace(service, jobs=tuple(jobs))


def tell(job: str, message: str) -> None:
    """One line of the operator's log."""
    notice(f"{market_now().isoformat(timespec='seconds')} {job}: {message}")


def explained(error: Exception) -> str:
    """An error in words; one that is not about the input keeps its type."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
