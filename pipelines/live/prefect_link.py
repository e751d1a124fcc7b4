"""The control loop's side of Prefect: a process that it feeds, restarts and never waits for."""

import json
import os
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import asdict
from time import monotonic
from typing import IO, Self

import pandas as pd

from feeders.clock import parse_duration
from pipelines.live.background import CHANGES
from pipelines.live.jobs import ANCHOR, Job, Outcome, log
from pipelines.live.opening import ServedScenario
from pipelines.live.prefect_messages import REPORT_EVERY_S, FinishedRun, JobListing, Listing
from pipelines.live.service import Service

_MOST_UNSENT = 4000
_RESTART_AFTER_S = 5.0
_STOP_S = 30.0


class PrefectLink:
    """Runs `pipelines.live.prefect_agent`, and sends it each run that the loop has finished."""

    def __init__(self, served: ServedScenario, service: Service, port: int) -> None:
        self._environment = os.environ | {CHANGES: json.dumps(served.changes)}
        self._listing = _listing(served, service, port)
        self._unsent: deque[FinishedRun] = deque(maxlen=_MOST_UNSENT)
        self._has_news, self._stopping = threading.Event(), threading.Event()
        self._heard_at: float | None = None
        self._last_said = ""
        self._process: subprocess.Popen[str] | None = None
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)

    def __enter__(self) -> Self:
        self._supervisor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._has_news.set()
        self._supervisor.join(_STOP_S)
        if self._process:
            self._process.kill()

    @property
    def is_up(self) -> bool:
        """Whether Prefect has lately shown that it is starting the scheduled jobs."""
        heard_at = self._heard_at
        return heard_at is not None and monotonic() - heard_at < 3 * REPORT_EVERY_S

    def record(self, job: Job, due: pd.Timestamp, outcome: Outcome) -> None:
        """Add a run to the history, now or when Prefect is back."""
        state = outcome.state_name, outcome.is_failure
        self._unsent.append(
            FinishedRun(job.name, due.isoformat(), *state, outcome.message, outcome.markdown)
        )
        self._has_news.set()

    def _supervise(self) -> None:
        pause_s = _RESTART_AFTER_S
        while not self._stopping.is_set():
            began = monotonic()
            with suppress(OSError):
                self._run_agent()
            self._heard_at = None
            if not self._stopping.is_set():
                self._say("away, and being restarted; control goes on without it")
            pause_s = _RESTART_AFTER_S if monotonic() - began > pause_s * 4 else pause_s * 2
            self._stopping.wait(min(pause_s, 600))

    def _run_agent(self) -> None:
        # In a session of its own, so that Ctrl-C reaches it only through the end of its input.
        self._process = agent = subprocess.Popen(
            [sys.executable, "-P", "-m", "pipelines.live.prefect_agent"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=self._environment,
            text=True,
            start_new_session=True,
        )
        assert agent.stdin and agent.stdout
        listening = threading.Thread(target=self._listen, args=[agent.stdout], daemon=True)
        listening.start()
        try:
            with agent.stdin:
                print(json.dumps(asdict(self._listing)), file=agent.stdin, flush=True)
                while listening.is_alive() and not self._stopping.is_set():
                    self._has_news.wait(REPORT_EVERY_S)
                    self._has_news.clear()
                    while self._unsent:
                        print(json.dumps(asdict(self._unsent[0])), file=agent.stdin, flush=True)
                        self._unsent.popleft()
        finally:
            agent.wait()

    def _listen(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                with suppress(ValueError, LookupError, TypeError):
                    news = json.loads(line)
                    if news["job"]:
                        log(news["job"], news["message"])
                        continue
                    self._heard_at = monotonic() if news["is_up"] else None
                    self._say(news["message"])
        self._heard_at = None
        self._has_news.set()

    def _say(self, message: str) -> None:
        if message != self._last_said:
            log("Prefect", message)
        self._last_said = message


def _listing(served: ServedScenario, service: Service, port: int) -> Listing:
    live = service.live
    jobs = [
        JobListing(
            job.name,
            job.limit_s,
            cron=job.schedule if job.is_cron else None,
            every_s=None
            if job.is_cron or not job.schedule
            else parse_duration(job.schedule).total_seconds(),
        )
        for job in service.jobs
    ]
    return Listing(
        name=service.name,
        scenario=str(served.scenario),
        home=str(live.out / "prefect"),
        port=port,
        jobs=jobs,
        anchor=ANCHOR.isoformat(),
        keep_s=live.keep_runs.total_seconds() if live.keep_runs else None,
        deletes_older_runs="keep_runs" in live.model_fields_set,
    )
