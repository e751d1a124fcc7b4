"""The Prefect flow that runs one of a scenario's jobs, for `gridcast serve` or a work pool."""

from typing import Any

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter
from prefect.client.schemas.objects import State
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Failed

from feeders.clock import parse_time
from pipelines.live.background import lower_priority, served_by_parent
from pipelines.live.jobs import log, market_now
from pipelines.live.prefect_messages import artifact_key
from pipelines.live.service import Service
from pipelines.terminal import describe_error


@flow(name="gridcast", persist_result=False)
def run_job(scenario: str, job: str) -> State[Any]:
    """Run one of a scenario's jobs: `cycle`, `refit`, `tune` or `scorecard` for a site."""
    try:
        service = served_by_parent(scenario).open_checked(market_now())
        if job != service.control.name:
            lower_priority()
        outcome = service.run(job, due=parse_time(flow_run.scheduled_start_time))
    except Exception as error:
        log(job, f"failed: {describe_error(error)}")
        raise
    log(job, outcome.message)
    (get_run_logger().warning if outcome.degraded else get_run_logger().info)(outcome.message)
    if outcome.markdown:
        create_markdown_artifact(outcome.markdown, artifact_key(service.name, job), outcome.message)
    if job == service.control.name and deployment.id and outcome.degraded:
        _start_needed(service, scenario)
    # Only a deployment's run fails: for a program that calls the flow, a fallback is no error.
    ending = Failed if outcome.is_failure and deployment.id else Completed
    return ending(name=outcome.state_name, message=outcome.message)


def _start_needed(service: Service, scenario: str) -> None:
    """In a work pool, start the deployments of the jobs that cannot wait for their schedule."""
    wanted = [{"scenario": scenario, "job": job} for job in service.needed(market_now())]
    if wanted:
        ours = DeploymentFilter.model_validate({"tags": {"all_": ["gridcast"]}})
        with get_client(sync_client=True) as client:
            for found in client.read_deployments(deployment_filter=ours):
                if found.parameters in wanted:
                    client.create_flow_run_from_deployment(found.id)
