"""Trying everything that a deployment depends on, without writing or commanding anything."""

import os
import socket
from collections.abc import Callable, Iterator
from functools import partial
from urllib.parse import urlsplit

import pandas as pd

from feeders.clock import format_amount
from feeders.errors import InputError
from feeders.messages import Flag, show_names
from feeders.services.aemo.client import AemoClient
from feeders.services.aemo.nemweb import listed, report_named
from feeders.services.web import WebClient, host_of
from pipelines.live.connection import Finding, without_secrets
from pipelines.live.feed import Feed
from pipelines.live.opening import ServedScenario
from pipelines.live.service import Service
from pipelines.live.settings import Live
from pipelines.live.telemetry import read_soc
from pipelines.terminal import describe_error

Trial = Callable[[], list[Finding]]


def findings(served: ServedScenario, now: pd.Timestamp) -> Iterator[Finding]:
    """What was found, as each thing is tried. A scenario that cannot be read raises InputError."""
    service = served.open()
    for subject, mend, trial in _trials(service, now):
        try:
            found = trial()
        except Exception as error:
            found = [Finding(subject, describe_error(error), mend)]
        for one in found:
            texts = (one.subject, one.found, one.mend)
            yield Finding(*(without_secrets(text, service.connections) for text in texts))


def _trials(service: Service, now: pd.Timestamp) -> Iterator[tuple[str, str, Trial]]:
    """Each thing's name, what to do if trying it raises an error, and how to try it."""
    live, feed = service.live, service.feed
    yield "scenario", "mend that in the scenario", partial(_scenario, service, now)
    yield "folder", "choose another with live.out", partial(_folder, live)
    if feed:
        yield "data", "mend the file, or data.files", partial(_data, feed, now)
        yield "AEMO", "check the network; if refused, set GRIDCAST_USER_AGENT", partial(_aemo, feed)
    if live.soc and (site := service.deployment.site):
        capacity_kwh = site.physics.battery.capacity_kwh
        yield "charge", "check live.soc and its writer", partial(_charge, live, now, capacity_kwh)
    if live.webhook:
        yield "webhook", "start its server, or mend live.webhook", partial(_webhook, live)
    for connection in service.connections:
        yield connection.name, "check its settings", partial(connection.check, now)
    if live.prefect and (address := os.getenv("PREFECT_API_URL")):
        yield "Prefect", "start it, or unset PREFECT_API_URL", partial(_prefect, address)


def _scenario(service: Service, now: pd.Timestamp) -> list[Finding]:
    service.check(now)
    waiting = "".join(f"; {job} will run first" for job in service.needed(now))
    return [Finding("scenario", f"can be served{waiting}")]


def _folder(live: Live) -> list[Finding]:
    nearest = next(one for one in (live.out, *live.out.resolve().parents) if one.exists())
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written")
    return [Finding("folder", str(live.out))]


def _data(feed: Feed, now: pd.Timestamp) -> list[Finding]:
    if feed.synthetic:
        return [Finding("data", "synthetic, since the scenario names no files, region or source")]
    if not feed.source.files:
        return []
    dataset = feed.read_files()
    found = [Finding("data", note) for note in dataset.notes_about(Flag.TORN_LINE)]
    found.append(Finding("data", f"the files hold {show_names(dataset.names)}"))
    meter = next((name for name in ("load", "import") if name in dataset), None)
    if meter and not feed.is_given("load"):
        ends = max(int((one.start + one.seconds).max()) for one in dataset.matching(meter))
        if (age := now - pd.Timestamp(ends, unit="s", tz="UTC")) >= feed.live.stale_meter:
            mend = "keep the file up to date, or raise live.stale_meter"
            found.append(Finding("meter", f"its data ended {format_amount(age)} ago", mend))
    return found


def _aemo(feed: Feed) -> list[Finding]:
    if feed.price_series != "price" or feed.is_given("price") or feed.synthetic:
        return []
    if not (feed.region or feed.read_files().region):
        return [Finding("AEMO", "not followed, since no region is named")]
    with AemoClient(attempts=1, timeout_s=10) as client:
        if not (links := listed(client, report_named("dispatch"), "CURRENT")):
            raise InputError("NEMWEB lists no dispatch files")
    return [Finding("AEMO", f"the newest prices are in {links[-1].name}")]


def _charge(live: Live, now: pd.Timestamp, capacity_kwh: float) -> list[Finding]:
    return [Finding("charge", f"{(read_soc(live, now, capacity_kwh) or 0) / capacity_kwh:.0%}")]


def _webhook(live: Live) -> list[Finding]:
    """A post could command the equipment, so this only connects."""
    address = live.webhook.get_secret_value() if live.webhook else ""
    parts = urlsplit(address)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    try:
        socket.create_connection((parts.hostname, port), live.timeout.total_seconds()).close()
    except OSError as error:
        raise InputError(f"{host_of(address)}: {error.strerror or 'no answer'}") from None
    return [Finding("webhook", f"{host_of(address)} is listening; nothing was posted")]


def _prefect(address: str) -> list[Finding]:
    with WebClient(os.getenv("PREFECT_API_KEY", ""), attempts=1, timeout_s=10) as client:
        client.get(f"{address.rstrip('/')}/health")
    return [Finding("Prefect", f"{host_of(address)} answers")]
