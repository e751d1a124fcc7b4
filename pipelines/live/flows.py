"""A scenario's jobs as Prefect deployments."""

import asyncio
import json
import os
import re
import signal
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.objects import State
from prefect.runner import Runner
from prefect.runtime import flow_run
from prefect.schedules import Schedule
from prefect.states import Cancelled, Completed
from prefect.types.entrypoint import EntrypointType
from prefect.utilities.timeout import timeout

import pipelines.live.sites  # noqa: F401  (imported while a run waits for its time, not after)
from feeders.clock import parse_duration, parse_time
from feeders.errors import InputError
from pipelines.live.jobs import Job
from pipelines.live.service import Service, log, open_service
from pipelines.prefect_server import environment
from pipelines.terminal import describe_error

MARKET_ZONE = "Australia/Brisbane"
"""UTC+10 all year, as market time is; Prefect wants a zone's name."""

# Settings from the command line may hold secrets, so they stay out of Prefect's database.
_CHANGES = "GRIDCAST_CHANGES"
_POLL_S, _PREFETCH_S = 5, 15
_BACKGROUND_NICENESS = 10


@flow(name="gridcast", persist_result=False)
def run_job(scenario: str, job: str) -> State[Any]:
    """Run one of a scenario's jobs: `cycle`, `refit`, `tune` or `scorecard` for a site."""
    try:
        service = open_service(scenario, json.loads(os.getenv(_CHANGES, "{}")))
        if job != service.jobs[0].name and hasattr(os, "nice"):
            os.nice(_BACKGROUND_NICENESS)
        with timeout(parse_duration(service.job(job).limit).total_seconds()):
            outcome = service.run(job, due=parse_time(flow_run.scheduled_start_time))
    except Exception as error:
        log(job, f"failed: {describe_error(error)}")
        raise
    log(job, outcome.message)
    (get_run_logger().warning if outcome.degraded else get_run_logger().info)(outcome.message)
    if outcome.markdown:
        key = re.sub(r"[^a-z0-9]+", "-", f"{service.name}-{job}".lower()).strip("-")
        create_markdown_artifact(outcome.markdown, key, outcome.message)
    name = "Skipped" if outcome.skipped else "Degraded" if outcome.degraded else "Completed"
    return Completed(name=name, message=outcome.message)


def serve(
    service: Service,
    scenario: str,
    changes: dict[str, Any],
    at_once: list[str],
    announce: Callable[[], None],
) -> None:
    """Serve the jobs until Ctrl-C or SIGTERM, and start those named in `at_once` now."""
    with environment({_CHANGES: json.dumps(changes)}):
        asyncio.run(_serve(service, scenario, at_once, announce))


async def _serve(
    service: Service, scenario: str, at_once: list[str], announce: Callable[[], None]
) -> None:
    # Schedules stay on through a restart, whoever serves them next.
    runner = Runner(
        query_seconds=_POLL_S,
        prefetch_seconds=_PREFETCH_S,
        limit=len(service.jobs),
        pause_on_shutdown=False,
    )
    deployments = {
        job.name: await runner.aadd_flow(
            run_job,
            name=f"{re.sub(r'[/%&><]', '-', service.name)}-{job.name}",
            schedules=[_schedule(job)] if job.schedule else [],
            parameters={"scenario": scenario, "job": job.name},
            tags=["gridcast"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for job in service.jobs
    }
    async with get_client() as client:
        await _cancel_missed(client, list(deployments.values()))
        for name in at_once:
            await client.create_flow_run_from_deployment(deployments[name])
    announce()
    serving = asyncio.create_task(runner.start())
    # The runner makes SIGTERM end the runs in progress first; Ctrl-C should do the same.
    signal.signal(signal.SIGINT, runner.handle_sigterm)
    with suppress(asyncio.CancelledError):
        await serving


async def _cancel_missed(client: PrefectClient, deployments: list[UUID]) -> None:
    """Runs that fell due while nothing was serving would each start a process only to skip."""
    now = datetime.now(UTC)
    while missed := await client.get_scheduled_flow_runs_for_deployments(deployments, now):
        for run in missed:
            state: State[Any] = Cancelled(message="Missed while nothing was serving.")
            await client.set_flow_run_state(run.id, state, force=True)


def _schedule(job: Job) -> Schedule:
    text, midnight = str(job.schedule), parse_time("2024-01-01").to_pydatetime()
    try:
        if len(text.split()) > 2:
            return Schedule(cron=text, timezone=MARKET_ZONE)
        interval = parse_duration(text).to_pytimedelta()
        return Schedule(interval=interval, anchor_date=midnight, timezone=MARKET_ZONE)
    except (ValueError, InputError):
        raise InputError(
            f"live.schedules.{job.name}: {text!r} is neither cron, as in '2 1 * * *', "
            "nor a duration, as in 30min"
        ) from None
