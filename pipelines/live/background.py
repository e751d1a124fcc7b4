"""One run of a slow job in a process of its own, at low priority and without Prefect."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import asdict

from pipelines.live.jobs import Job, Outcome, market_now
from pipelines.live.opening import ServedScenario
from pipelines.terminal import describe_error

CHANGES = "GRIDCAST_CHANGES"
"""Settings from the command line may hold secrets, so they reach a run through this variable,
and neither through its arguments nor through Prefect's database."""

_NICENESS = 10
_START_S = 120


class BackgroundRun:
    """Starts the job, and calls `finished` from another thread when it ends in any way."""

    def __init__(
        self, served: ServedScenario, job: Job, finished: Callable[[Outcome], None]
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(served.scenario), job.name],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            env=os.environ | {CHANGES: json.dumps(served.changes)},
            start_new_session=True,
        )
        self._waiting = threading.Thread(target=lambda: finished(self._outcome(job)), daemon=True)
        self._waiting.start()

    @property
    def is_running(self) -> bool:
        return self._waiting.is_alive()

    def stop(self) -> None:
        """Every file that a job writes is replaced whole, so it can be stopped at any time."""
        self._process.kill()
        self._waiting.join()

    def _outcome(self, job: Job) -> Outcome:
        try:
            said, _ = self._process.communicate(timeout=job.limit_s + _START_S)
            return Outcome(**json.loads(said.splitlines()[-1]))
        except (subprocess.TimeoutExpired, ValueError, LookupError, TypeError):
            self._process.kill()
            self._process.communicate()
            return Outcome("failed: it was stopped before it had finished", failed=True)


def served_by_parent(scenario: str) -> ServedScenario:
    """The scenario with the changes that `gridcast serve` was given, if that started this run."""
    return ServedScenario(scenario, json.loads(os.getenv(CHANGES, "{}")))


def lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _run(scenario: str, job: str) -> Outcome:
    lower_priority()
    try:
        return served_by_parent(scenario).open_checked(market_now()).run(job)
    except Exception as error:
        return Outcome(f"failed: {describe_error(error)}", failed=True)


if __name__ == "__main__":
    print("\n" + json.dumps(asdict(_run(*sys.argv[1:]))), flush=True)
