"""A scenario as scheduled jobs, and the rules that every run obeys."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from feeders.clock import MARKET_TZ, format_duration, parse_duration
from feeders.errors import InputError
from pipelines.live.community import CommunityService
from pipelines.live.jobs import Job, Outcome
from pipelines.live.settings import Live
from pipelines.live.sites import site_jobs
from pipelines.output import check_folder
from pipelines.scenario.loading import folder_of, load_scenario, study_of
from pipelines.scenario.sections import load_section
from pipelines.scenario.study import Scenario
from pipelines.studies.community.settings import CommunityScenario
from pipelines.terminal import notice

_FROM_ENVIRONMENT = {"live.soc": "GRIDCAST_SOC", "live.webhook": "GRIDCAST_WEBHOOK"}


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
        with self.lock(name) as ours:
            if not ours:
                return Outcome("skipped, since its last run is still going", skipped=True)
            return job.run(max(now, due or now))

    def needed(self, now: pd.Timestamp) -> dict[str, str]:
        """The jobs that should run at start-up, each with its reason."""
        return {job.name: why for job in self.jobs if job.needed and (why := job.needed(now))}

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
    service = Service(name, live, tuple(_jobs(settings, live)))
    chosen = {service.job(job).name: schedule for job, schedule in live.schedules.items()}
    jobs = (replace(job, schedule=chosen.get(job.name, job.schedule)) for job in service.jobs)
    return replace(service, jobs=tuple(jobs))


def _jobs(scenario: Scenario, live: Live) -> list[Job]:
    if isinstance(scenario, CommunityScenario):
        return CommunityService(scenario, live).jobs()
    study = sys.modules[study_of(scenario.kind).run.__module__]
    return list(getattr(study, "jobs", site_jobs)(scenario, live))


def log(job: str, message: str) -> None:
    """One line of the operator's log."""
    notice(f"{market_now().isoformat(timespec='seconds')} {job}: {message}")
