"""Handing a document to the equipment: as a JSON file, to a webhook, and to each connection."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from feeders.errors import InputError
from feeders.services.web import WebClient, token_in
from pipelines.live.connection import Connection, without_secrets
from pipelines.live.settings import Live
from pipelines.output import staged
from pipelines.reports.builder import plain
from pipelines.terminal import describe_error

VERSION = 1


def publish(
    live: Live,
    document: Mapping[str, Any],
    name: str = "plan",
    connections: Sequence[Connection] = (),
    to_webhook: bool = True,
) -> list[str]:
    """Replace `name`.json in one step, and send it. Returns what failed; each way is tried."""
    document = plain({"version": VERSION, **document})
    problems = _write(live, body := _body(document), name)
    if live.webhook and to_webhook:
        try:
            token, timeout_s = token_in("GRIDCAST_WEBHOOK_TOKEN"), live.timeout.total_seconds()
            with WebClient(token, attempts=2, backoff_s=0, timeout_s=timeout_s) as client:
                client.post(live.webhook.get_secret_value(), body)
        except InputError as error:
            problems.append(f"the webhook did not take the {name}: {error}")
    for connection in connections:
        try:
            connection.publish(name, document)
        except Exception as error:
            problems.append(f"{connection.name} did not take the {name}: {describe_error(error)}")
    return [without_secrets(problem, connections) for problem in problems]


def write_document(live: Live, document: Mapping[str, Any], name: str) -> list[str]:
    """Only replace `name`.json, with a document of plain JSON values. Returns what failed."""
    return _write(live, _body({"version": VERSION, **document}), name)


def _write(live: Live, body: bytes, name: str) -> list[str]:
    try:
        with staged(live.out / f"{name}.json") as draft:
            draft.write_bytes(body)
    except (OSError, InputError) as error:
        return [f"{name}.json was not written: {error}"]
    return []


def _body(document: Mapping[str, Any]) -> bytes:
    """A line for each key: easy to read, and half the size of a line for each number."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}"
        for key, value in document.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()
