"""Work that a deployment does on a schedule, and what a run of it reports."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from feeders.clock import Duration


@dataclass(frozen=True)
class Outcome:
    """What a run has to say.

    Attributes:
        markdown: a page to keep as a Prefect artifact.
        degraded: it worked around a fault, which `message` names.
    """

    message: str
    markdown: str = ""
    degraded: bool = False
    skipped: bool = False


@dataclass(frozen=True)
class Job:
    """Work that is done on a schedule, each time in a new process.

    Attributes:
        schedule: cron in market time, or a duration; None leaves it to be run by hand.
        limit: a run that is this late is skipped, and one that takes this long is stopped.
        needed: says why the job should run at start-up, if it should. It is asked before
            anything starts, so it is also the place to refuse bad input.
    """

    name: str
    schedule: str | None
    run: Callable[[pd.Timestamp], Outcome]
    limit: Duration = "5min"
    needed: Callable[[pd.Timestamp], str | None] | None = None
