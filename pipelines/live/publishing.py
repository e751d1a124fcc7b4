"""Handing a plan to the equipment: as a JSON file, and to a webhook."""

import json
from collections.abc import Mapping
from typing import Any

from feeders.errors import InputError
from feeders.services.web import WebClient, token_in
from pipelines.live.settings import Live
from pipelines.output import staged
from pipelines.reports.builder import plain

VERSION = 1


def publish(live: Live, document: Mapping[str, Any], name: str = "plan") -> list[str]:
    """Replace `name`.json in one step, and post it. Returns what failed; each way is tried."""
    body = (json.dumps(plain({"version": VERSION, **document}), indent=1) + "\n").encode()
    problems = []
    try:
        with staged(live.out / f"{name}.json") as draft:
            draft.write_bytes(body)
    except (OSError, InputError) as error:
        problems.append(f"{name}.json was not written: {error}")
    if live.webhook:
        token, timeout_s = token_in("GRIDCAST_WEBHOOK_TOKEN"), live.timeout.total_seconds()
        try:
            with WebClient(token, attempts=2, backoff_s=0, timeout_s=timeout_s) as client:
                client.post(live.webhook.get_secret_value(), body)
        except InputError as error:
            problems.append(f"the webhook did not take the {name}: {error}")
    return problems
