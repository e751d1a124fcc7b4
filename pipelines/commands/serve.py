"""`gridcast serve`."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from feeders.errors import InputError

if TYPE_CHECKING:
    from pipelines.live.service import Service

app = typer.Typer()


@app.command()
def serve(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a bundled scenario's name.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For plans, models and the store. Default: live/NAME."),
    ] = None,
    region: Annotated[str | None, typer.Option(help="Follow AEMO's prices here: NSW1.")] = None,
    soc: Annotated[
        str | None, typer.Option(metavar="FILE|URL", help="The measured state of charge.")
    ] = None,
    webhook: Annotated[str | None, typer.Option(metavar="URL", help="Post each plan here.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="Of the Prefect server; 0 takes any free one.")
    ] = 4200,
    once: Annotated[
        bool, typer.Option("--once", help="Run one cycle without a server, and stop.")
    ] = False,
    job: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run just this job, once: refit, tune, scorecard."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: battery.power_kw=10."),
    ] = None,
) -> None:
    """Run a site unattended, as scheduled Prefect deployments.

    Every 5 minutes it ingests, forecasts, dispatches and publishes a plan. It refits nightly,
    tunes weekly and scores daily. It starts a Prefect server, or joins PREFECT_API_URL.
    """
    from pipelines.live.service import market_now, open_service
    from pipelines.live.settings import is_address
    from pipelines.scenario.loading import parse_assignments

    if soc and not is_address(soc):
        soc = str(Path(soc).expanduser().absolute())
    given = {"out": out and str(out.absolute()), "region": region, "soc": soc, "webhook": webhook}
    changes = {f"live.{key}": value for key, value in given.items() if value}
    changes |= parse_assignments(assignments or [])
    service = open_service(scenario, changes)
    needed = service.needed(market_now())
    if job:
        _run(service, job)
    elif once:
        _once(service, needed)
    else:
        # Until Prefect's runner takes the signal over, it should unwind as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        with suppress(KeyboardInterrupt):
            _serve(service, scenario, changes, needed, port)


def _run(service: "Service", job: str) -> None:
    from pipelines.live.service import log

    log(job, service.run(job).message)


def _once(service: "Service", needed: dict[str, str]) -> None:
    """Orders go out first, and again if there turns out to be more to decide them with."""
    from pipelines.live.service import log

    loop = service.jobs[0].name
    _run(service, loop)
    for job, reason in needed.items():
        log(job, f"running now, since {reason}")
        _run(service, job)
    if needed:
        _run(service, loop)
    print(f"Published in {service.live.out}")


def _serve(
    service: "Service", scenario: str, changes: dict[str, Any], needed: dict[str, str], port: int
) -> None:
    from pipelines.prefect_server import scheduling_server
    from pipelines.terminal import notice

    with service.lock("serving") as ours:
        if not ours:
            raise InputError(f"{service.live.out} is being served already; stop that, or set --out")
        notice("Connecting to Prefect...")
        with scheduling_server(service.live.out / "prefect", port) as address:
            from pipelines.live.flows import serve

            at_once = list(dict.fromkeys([service.jobs[0].name, *needed]))
            serve(service, scenario, changes, at_once, lambda: _announce(service, address, needed))
    notice("Stopped. The last plan stands until it expires.")


def _announce(service: "Service", address: str, needed: dict[str, str]) -> None:
    from feeders.services.web import host_of
    from pipelines.prefect_server import without_password

    live = service.live
    hook = f", and posted to {host_of(live.webhook.get_secret_value())}" if live.webhook else ""
    lines = [
        f"Serving {service.name}. Schedules are in market time; Ctrl-C stops.",
        f"  Prefect:   {without_password(address).removesuffix('/api')}",
        f"  Output:    {live.out}{hook}",
        *(f"  {job.name + ':':10} {job.schedule or 'not scheduled'}" for job in service.jobs),
        *(f"Starting {job} now, since {reason}." for job, reason in needed.items()),
    ]
    print("\n".join(lines), flush=True)
