"""A service's deployments in Prefect: registering them, starting their runs, and their history.

Prefect's own runner polls every few seconds and imports Gridcast anew for every run, which costs
many times what a cycle does. So the control loop's runs are only recorded here.
"""

import re
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from math import inf
from time import monotonic
from typing import Any, Self
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import ArtifactCreate, DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.states import Cancelled, Completed, Crashed, Failed, Pending, Scheduled

from pipelines.live.prefect_messages import (
    FinishedRun,
    JobListing,
    Listing,
    artifact_key,
)

MARKET_ZONE = "Australia/Brisbane"
"""UTC+10 all year, as market time is; Prefect wants a zone's name."""

_EXPIRES = "gridcast-expires"
_PARAMETERS = {
    "type": "object",
    "properties": {"scenario": {"type": "string"}, "job": {"type": "string"}},
    "required": ["scenario", "job"],
}
_FINISHED = [StateType.COMPLETED, StateType.FAILED, StateType.CANCELLED, StateType.CRASHED]
_VACUUM_EVERY_S = 4 * 3600
_MOST_VACUUM_BATCHES = 20
_WATCH_RUNS_S, _LONGEST_WAIT_S = 5.0, 400.0
_RECORDING_S = 60.0


class Deployments:
    """One deployment for each job. Schedules stay on when it ends, whoever serves them next."""

    def __init__(self, listing: Listing, tell: Callable[[str, str], None]) -> None:
        self.listing, self._tell = listing, tell
        self._client = get_client(sync_client=True)
        self._jobs: dict[UUID, JobListing] = {}
        self._ids: dict[str, UUID] = {}
        self._running: dict[UUID, subprocess.Popen[bytes]] = {}
        self._vacuumed_at = -inf

    def __enter__(self) -> Self:
        self._client.__enter__()
        flow_id = self._client.create_flow_from_name("gridcast")
        self._jobs = {self._register(flow_id, job): job for job in self.listing.jobs}
        self._ids = {job.name: key for key, job in self._jobs.items()}
        return self

    def __exit__(self, *details: Any) -> None:
        for process in self._running.values():
            process.kill()
            process.wait()
        try:
            if not any(details):
                for run_id in self._running:
                    self._set(run_id, Cancelled(message="Stopped with `gridcast serve`."))
        finally:
            self._client.__exit__(*details)

    def attend(self, finished: deque[FinishedRun]) -> float:
        """Record the loop's runs and start those that are due. Returns the seconds to the next."""
        now = datetime.now(UTC)
        scheduled = self._scheduled(now + timedelta(seconds=_LONGEST_WAIT_S), bool(finished))
        scheduled = self._without_repeats(scheduled)
        while finished:
            self._record(finished[0], scheduled)
            finished.popleft()
        self._watch_runs()
        waits_s = [_WATCH_RUNS_S if self._running else _LONGEST_WAIT_S]
        for run in scheduled:
            job, late_s = self._job_of(run), (now - _due(run)).total_seconds()
            if late_s > job.limit_s + _RECORDING_S:
                self._set(run.id, Cancelled(message="Missed while nothing was serving."))
            elif job == self.listing.jobs[0] and run.auto_scheduled:
                continue  # the control loop makes this run
            elif late_s >= 0:
                self._start(run)
            waits_s.append(max(-late_s, _WATCH_RUNS_S if late_s >= 0 else 0))
        self._vacuum(now)
        return min(waits_s)

    def _scheduled(self, before: datetime, marks_ready: bool) -> list[Any]:
        """The runs that are due by then. The way that shows the deployments as ready writes."""
        ids = list(self._jobs)
        if marks_ready:
            return list(self._client.get_scheduled_flow_runs_for_deployments(ids, before))
        wanted = {
            "deployment_id": {"any_": ids},
            "state": {"type": {"any_": [StateType.SCHEDULED]}},
            "next_scheduled_start_time": {"before_": before},
        }
        return self._client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))

    def _without_repeats(self, scheduled: list[Any]) -> list[Any]:
        """Delete a job's second run for the same time.

        A server that has just started may add runs for a schedule while `_register` replaces it.
        """
        kept: dict[object, Any] = {}
        for run in scheduled:
            key = (run.deployment_id, _due(run)) if run.auto_scheduled else run.id
            if kept.setdefault(key, run) is not run:
                self._client.delete_flow_run(run.id)
        return list(kept.values())

    def _register(self, flow_id: UUID, job: JobListing) -> UUID:
        schedules: list[CronSchedule | IntervalSchedule] = []
        if job.cron:
            schedules.append(CronSchedule(cron=job.cron, timezone=MARKET_ZONE))
        elif job.every_s:
            timing = {"interval": job.every_s, "anchor_date": self.listing.anchor}
            schedules.append(IntervalSchedule.model_validate(timing | {"timezone": MARKET_ZONE}))
        deployment_id = self._client.create_deployment(
            flow_id,
            f"{re.sub(r'[/%&><]', '-', self.listing.name)}-{job.name}",
            schedules=[DeploymentScheduleCreate(schedule=one) for one in schedules],
            parameters={"scenario": self.listing.scenario, "job": job.name},
            parameter_openapi_schema=_PARAMETERS,
            tags=["gridcast", *([_EXPIRES] if job == self.listing.jobs[0] else [])],
            entrypoint="pipelines.live.flows.run_job",
            paused=False,
        )
        # The server's scheduler comes round too seldom for the first runs.
        self._client.request(
            "POST", "/deployments/{id}/schedule", path_params={"id": deployment_id}
        )
        return deployment_id

    def _record(self, run: FinishedRun, scheduled: list[Any]) -> None:
        """Finish the run that Prefect scheduled for that time, or else a new one."""
        deployment_id, due = self._ids[run.job], datetime.fromisoformat(run.due)
        for found in scheduled:
            if (found.deployment_id, _due(found)) == (deployment_id, due) and found.auto_scheduled:
                scheduled.remove(found)
                break
        else:
            found = self._client.create_flow_run_from_deployment(
                deployment_id, state=Scheduled(scheduled_time=due)
            )
        ending = Failed if run.is_failure else Completed
        self._set(found.id, ending(name=run.state_name, message=run.message))
        if run.markdown:
            key = artifact_key(self.listing.name, run.job)
            self._client.create_artifact(
                ArtifactCreate(key=key, type="markdown", data=run.markdown, flow_run_id=found.id)
            )

    def _start(self, run: FlowRun) -> None:
        if self._client.set_flow_run_state(run.id, Pending()).status.value == "ACCEPT":
            command = [sys.executable, "-P", "-m", "prefect.engine", str(run.id)]
            nowhere = subprocess.DEVNULL
            self._running[run.id] = subprocess.Popen(command, stdin=nowhere, stdout=nowhere)

    def _watch_runs(self) -> None:
        """Stop the runs that were cancelled in Prefect, and report those that have ended."""
        for run_id, process in list(self._running.items()):
            has_ended, run = process.poll() is not None, self._client.read_flow_run(run_id)
            state: State[Any] = run.state or Pending()
            if state.is_cancelling():
                process.kill()
                process.wait()
                self._set(run_id, state := Cancelled(message="cancelled in Prefect"))
            elif not has_ended:
                continue
            elif not state.is_final():
                self._set(run_id, state := Crashed(message="failed: its process ended early"))
            del self._running[run_id]
            self._tell(str(state.message), self._job_of(run).name)

    def _vacuum(self, now: datetime) -> None:
        """Delete the control loop's old runs. The other jobs' are few, and hold the scorecards."""
        if self.listing.keep_s is None or monotonic() - self._vacuumed_at < _VACUUM_EVERY_S:
            return
        self._vacuumed_at, oldest = monotonic(), now - timedelta(seconds=self.listing.keep_s)
        expired = {
            "deployment_id": {"any_": [str(self._ids[self.listing.jobs[0].name])]},
            "state": {"type": {"any_": [kind.value for kind in _FINISHED]}},
            "expected_start_time": {"before_": oldest.isoformat()},
        }
        if not self.listing.deletes_older_runs:
            expired["tags"] = {"all_": [_EXPIRES]}
        for _ in range(_MOST_VACUUM_BATCHES):
            path: Any = "/flow_runs/bulk_delete"
            if not self._client.request("POST", path, json={"flow_runs": expired}).json()[
                "deleted"
            ]:
                break

    def _job_of(self, run: FlowRun) -> JobListing:
        return self._jobs[run.deployment_id or UUID(int=0)]

    def _set(self, run_id: UUID, state: State[Any]) -> None:
        self._client.set_flow_run_state(run_id, state, force=True)


def _due(run: FlowRun) -> datetime:
    return run.next_scheduled_start_time or run.expected_start_time or datetime.now(UTC)
