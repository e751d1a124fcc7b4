"""`gridcast serve` from start to stop: the page, Prefect and the control loop, side by side."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from feeders.errors import InputError
from feeders.services.web import host_of
from pipelines.live.jobs import log, market_now
from pipelines.live.loop import ControlLoop
from pipelines.live.opening import ServedScenario
from pipelines.live.page.server import StatusPage
from pipelines.live.prefect_link import PrefectLink
from pipelines.live.service import Service
from pipelines.prefect_server import free_port


def serve_once(service: Service) -> None:
    """Orders go out first, and again if there turns out to be more to decide them with."""
    needed = service.needed(market_now())
    run_and_log(service, service.control.name)
    for job, reason in needed.items():
        log(job, f"running now, since {reason}")
        run_and_log(service, job)
    if needed:
        run_and_log(service, service.control.name)
    print(f"Published in {service.live.out}")


def run_and_log(service: Service, job: str) -> None:
    log(job, service.run(job).message)


def serve_forever(served: ServedScenario, service: Service, port: int) -> None:
    """Serve until interrupted. `port` is that of the private Prefect server."""
    live, page_address, prefect = service.live, None, None
    with ExitStack() as running:
        if not running.enter_context(service.lock("serving")):
            raise InputError(f"{live.out} is being served already; stop that, or set --out")
        if live.prefect and not os.getenv("PREFECT_API_URL"):
            with _refused_only_at_first(service):
                port = free_port(port)
        if live.page.port is not None:
            page = StatusPage(live.page, service.name)
            with _refused_only_at_first(service):
                page_address = running.enter_context(page.serving(live.out))
            served = replace(served, listeners=(page,))
            service = served.open_checked(market_now())
        if live.prefect:
            prefect = running.enter_context(PrefectLink(served, service, port))
        _announce(service, page_address)
        ControlLoop(served, service, prefect).run()


@contextmanager
def _refused_only_at_first(service: Service) -> Iterator[None]:
    """A busy port is a mistake at the first start. Later it must not keep control from starting."""
    try:
        yield
    except InputError as error:
        if not any(service.live.out.glob("*.json")):
            raise
        log("serve", f"{error}; control goes on without it")


def _announce(service: Service, page_address: str | None) -> None:
    live = service.live
    hook = f", and posted to {host_of(live.webhook.get_secret_value())}" if live.webhook else ""
    linked = [one.name for one in service.connections if not isinstance(one, StatusPage)]
    lines = [
        f"Serving {service.name}. Schedules are in market time; Ctrl-C stops.",
        *([f"  Page:      {page_address}"] if page_address else []),
        f"  Output:    {live.out}{hook}",
        *([f"  Linked to: {', '.join(linked)}"] if linked else []),
        *(f"  {job.name + ':':10} {job.schedule or 'not scheduled'}" for job in service.jobs),
    ]
    print("\n".join(lines), flush=True)
