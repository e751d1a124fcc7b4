"""What the control loop tells its Prefect agent, as lines of JSON on the agent's input."""

import re
from dataclasses import dataclass

REPORT_EVERY_S = 30
"""How often the agent says that Prefect is up."""


@dataclass(frozen=True)
class JobListing:
    """A job as a deployment. With neither `cron` nor `every_s`, it has no schedule."""

    name: str
    limit_s: float
    cron: str | None
    every_s: float | None


@dataclass(frozen=True)
class Listing:
    """The first line: what to deploy. The first of `jobs` is the control loop's.

    Attributes:
        home: the folder of the private server, which listens on `port`.
        anchor: the time that `every_s` counts from.
        keep_s: how long the control loop's runs stay in the history; None is for ever.
        deletes_older_runs: `keep_s` also applies to runs from before runs were marked to expire.
    """

    name: str
    scenario: str
    home: str
    port: int
    jobs: list[JobListing]
    anchor: str
    keep_s: float | None
    deletes_older_runs: bool


@dataclass(frozen=True)
class FinishedRun:
    """Each later line: a run that the loop made itself, for the history."""

    job: str
    due: str
    state_name: str
    is_failure: bool
    message: str
    markdown: str


def artifact_key(name: str, job: str) -> str:
    """What Prefect keeps a job's Markdown under."""
    return re.sub(r"[^a-z0-9]+", "-", f"{name}-{job}".lower()).strip("-")
