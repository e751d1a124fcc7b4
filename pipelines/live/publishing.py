"""Handing a plan to the equipment: as a JSON file, and to a webhook."""

import json
from collections.abc import Mapping
from typing import Any

from feeders.errors import InputError
from pipelines.live.settings import Live
from pipelines.live.web import request
from pipelines.output import staged
from pipelines.reports.builder import plain

VERSION = 1
_ATTEMPTS = 2


def publish(live: Live, document: Mapping[str, Any], name: str = "plan") -> list[str]:
    """Replace `name`.json in one step, and post it. Returns what failed; each way is tried."""
    body = (json.dumps(plain({"version": VERSION, **document}), indent=1) + "\n").encode()
    problems = []
    try:
        with staged(live.out / f"{name}.json") as draft:
            draft.write_bytes(body)
    except (OSError, InputError) as error:
        problems.append(f"{name}.json was not written: {error}")
    if live.webhook and (error_text := _post(live.webhook.get_secret_value(), live, body)):
        problems.append(f"the webhook did not take the {name}: {error_text}")
    return problems


def _post(address: str, live: Live, body: bytes) -> str | None:
    for _ in range(_ATTEMPTS):
        try:
            request(address, "GRIDCAST_WEBHOOK_TOKEN", live.timeout, body)
            return None
        except InputError as error:
            failure = str(error)
    return failure
