"""`gridcast serve`."""

import os
import signal
import sys
from typing import Annotated

import typer

from pipelines.commands.options.serving import (
    Assignments,
    MqttOption,
    OutOption,
    RegionOption,
    ScenarioArgument,
    SocOption,
    WebhookOption,
    live_changes,
)

app = typer.Typer()


@app.command()
def serve(
    scenario: ScenarioArgument,
    out: OutOption = None,
    region: RegionOption = None,
    soc: SocOption = None,
    webhook: WebhookOption = None,
    mqtt: MqttOption = None,
    page_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Serve the status page here; 0 takes any free port."),
    ] = None,
    page_host: Annotated[
        str | None,
        typer.Option(help="The page's address. Any but loopback needs GRIDCAST_PAGE_TOKEN."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the Prefect server; 0 takes any free one.")
    ] = 4200,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="Run every job without Prefect and its history.")
    ] = False,
    once: Annotated[
        bool, typer.Option("--once", help="Run one cycle without a server, and stop.")
    ] = False,
    job: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run just this job, once: refit, tune, scorecard."),
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Run a site unattended.

    Every 5 minutes it ingests, forecasts, dispatches and publishes a plan. It refits nightly,
    tunes weekly and scores daily. Those jobs are Prefect deployments, on a server that it starts
    or at PREFECT_API_URL, and control goes on whatever happens to that server.
    """
    from pipelines.live.jobs import log, market_now
    from pipelines.live.loop import RestartNeeded
    from pipelines.live.opening import ServedScenario
    from pipelines.live.serving import run_and_log, serve_forever, serve_once
    from pipelines.terminal import notice

    given = {
        "page.port": page_port,
        "page.host": page_host,
        "prefect": False if no_prefect else None,
    }
    changes = {f"live.{key}": value for key, value in given.items() if value is not None}
    changes |= live_changes(out, region, soc, webhook, mqtt, assignments)
    served = ServedScenario(scenario, changes)
    service = served.open_checked(market_now())
    if job:
        run_and_log(service, job)
    elif once:
        serve_once(service)
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            serve_forever(served, service, port)
        except KeyboardInterrupt:
            notice("Stopped. The last plan stands until it expires.")
        except RestartNeeded as reason:
            log("serve", f"restarting, since {reason}")
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
