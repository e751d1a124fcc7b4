"""Work that a deployment does on a schedule, and what a run of it reports."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from cronsim import CronSim, CronSimError

from feeders.clock import MARKET_TZ, Duration, parse_duration, parse_time
from feeders.errors import InputError
from pipelines.terminal import notice

ANCHOR = parse_time("2024-01-01")
"""A schedule that is a duration counts from this midnight."""


@dataclass(frozen=True)
class Outcome:
    """What a run has to say.

    Attributes:
        markdown: a page to keep as a Prefect artifact.
        degraded: it worked around a fault, which `message` names.
        fallback: it published the safe rule in place of the policy's orders.
    """

    message: str
    markdown: str = ""
    degraded: bool = False
    skipped: bool = False
    fallback: bool = False
    failed: bool = False

    @property
    def state_name(self) -> str:
        """What Prefect calls the run."""
        states = {"Failed": self.failed, "Fallback": self.fallback, "Skipped": self.skipped}
        held = (name for name, holds in states.items() if holds)
        return next(held, "Degraded" if self.degraded else "Completed")

    @property
    def is_failure(self) -> bool:
        """Whether Prefect shows the run in red."""
        return self.failed or self.fallback


@dataclass(frozen=True)
class Job:
    """Work that is done on a schedule. Each run must be able to start in a new process.

    Attributes:
        schedule: cron in market time, or a duration; None leaves it to be run by hand.
        limit: a run that is this late is skipped, and one that takes this long is stopped.
        needed: says why the job should run at once, if it should. It is asked at start-up and
            after every cycle, so it should be quick.
        check: refuses bad input. It is asked at start-up and when the scenario changes.
        fall_back: publishes safe orders, given the time and the reason, when a run fails.
    """

    name: str
    schedule: str | None
    run: Callable[[pd.Timestamp], Outcome]
    limit: Duration = "5min"
    needed: Callable[[pd.Timestamp], str | None] | None = None
    check: Callable[[pd.Timestamp], None] | None = None
    fall_back: Callable[[pd.Timestamp, str], Outcome] | None = None

    @property
    def limit_s(self) -> float:
        return float(parse_duration(self.limit).total_seconds())

    @property
    def is_cron(self) -> bool:
        return len(str(self.schedule).split()) > 2

    def next_due(self, after: pd.Timestamp) -> pd.Timestamp | None:
        """When its schedule next fires, as Prefect's scheduler reads it."""
        if not self.schedule:
            return None
        try:
            if not self.is_cron:
                every = parse_duration(self.schedule)
                return ANCHOR + ((after - ANCHOR) // every + 1) * every
            fields = self.schedule.split()
            if len(fields) == 6:  # Prefect has the seconds last, and cronsim first
                fields.insert(0, fields.pop())
            start = after.tz_convert(MARKET_TZ).floor("s").to_pydatetime()
            return parse_time(next(CronSim(" ".join(fields), start)))
        except (CronSimError, InputError, StopIteration):
            raise InputError(
                f"live.schedules.{self.name}: {self.schedule!r} is neither cron, as in "
                "'2 1 * * *', nor a duration, as in 30min"
            ) from None


def market_now() -> pd.Timestamp:
    return pd.Timestamp.now(MARKET_TZ)


def log(job: str, message: str) -> None:
    """One line of the operator's log."""
    notice(f"{market_now().isoformat(timespec='seconds')} {job}: {message}")
