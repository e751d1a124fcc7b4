"""The long-lived control loop. It keeps its own time, so that it needs nothing from Prefect."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NoReturn

import pandas as pd

from feeders.errors import InputError
from pipelines.live.background import BackgroundRun
from pipelines.live.jobs import Job, Outcome, log, market_now
from pipelines.live.opening import ServedScenario
from pipelines.live.overrides import Override, override_in_force, save_override
from pipelines.live.prefect_link import PrefectLink
from pipelines.live.service import OverrunError, Service

_LOOK_EVERY = pd.Timedelta(seconds=5)
_RETRY_AFTER = pd.Timedelta(minutes=15)
_FIXED_AT_START = ("out", "page", "prefect", "keep_runs")


class RestartNeeded(Exception):
    """The loop cannot go on in this process, but could in a new one."""


class ControlLoop:
    """Runs the first job on its schedule, and again whenever there is more to decide with.

    It starts any other job that cannot wait for its schedule. Prefect starts the rest, and while
    Prefect is away the loop does.
    """

    def __init__(
        self, served: ServedScenario, service: Service, prefect: PrefectLink | None = None
    ) -> None:
        self.served, self.service, self.prefect = served, service, prefect
        self._text = served.text()
        self._woken = threading.Event()
        self._woken.set()
        self._last_tick: pd.Timestamp | None = None
        self._next_due: dict[str, pd.Timestamp | None] = {}
        self._retry_at: dict[str, pd.Timestamp] = {}
        self._override: Override | None = None
        self._background: dict[str, BackgroundRun] = {}

    def run(self) -> NoReturn:
        """Run until interrupted."""
        with self.connected():
            while True:
                self.tick(market_now())
                now = market_now()
                times = [now + _LOOK_EVERY, *filter(None, self._next_due.values())]
                self._woken.wait((min(times) - now).total_seconds())

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Listen on every connection until the block ends, and then stop the jobs in progress."""
        self._open_connections()
        try:
            yield
        finally:
            self._close_connections()
            for run in self._background.values():
                run.stop()

    def tick(self, now: pd.Timestamp) -> None:
        """Do whatever has fallen due since the last tick."""
        self._take_up_edits(now)
        due, control = self._fallen_due(now), self.service.control
        has_expired = self._override is not None and now >= self._override.until
        if control.name in due or self._woken.is_set() or has_expired:
            self._woken.clear()
            self._cycle(now, due.pop(control.name, now))
            self._start_needed(now)
        if not (self.prefect and self.prefect.is_up):
            for name, time in due.items():
                self.start(self.service.job(name), time)

    def steer(self, override: Override | None) -> None:
        """Follow an override from now on, or with None go back to the policy."""
        if self.service.deployment.site is None:
            raise InputError(f"{self.service.name} is not one site, so it takes no override")
        try:
            save_override(self.service.live.out, override)
        except OSError as error:
            raise InputError(f"the override cannot be saved: {error.strerror}") from None
        self._woken.set()

    def start(self, job: Job, due: pd.Timestamp) -> None:
        """Run a job beside the loop, unless it is running already."""
        if job.name in self._background and self._background[job.name].is_running:
            return
        try:
            finished = partial(self.finished, job, due)
            self._background[job.name] = BackgroundRun(self.served, job, finished)
        except OSError as error:
            self.finished(job, due, Outcome(f"failed to start: {error.strerror}", failed=True))

    def finished(self, job: Job, due: pd.Timestamp, outcome: Outcome) -> None:
        """Report a run that `start` began. If the cycle was waiting for it, it decides again."""
        self._report(job, due, outcome)
        if job.needed and not outcome.failed:
            self._woken.set()

    def _cycle(self, now: pd.Timestamp, due: pd.Timestamp) -> None:
        control, self._override = self.service.control, None
        with suppress(InputError):  # the cycle itself says that the file is damaged
            self._override = override_in_force(self.service.live.out, now)
        try:
            self._report(control, due, self.service.run(control.name, now))
        except Exception as error:
            outcome = Outcome(f"failed: {self.service.describe(error)}", failed=True)
            self._report(control, due, outcome)
            if isinstance(error, OverrunError):
                raise RestartNeeded(str(error)) from None

    def _start_needed(self, now: pd.Timestamp) -> None:
        try:
            needed = self.service.needed(now)
        except Exception as error:
            log("serve", self.service.describe(error))
            return
        self._retry_at = {name: time for name, time in self._retry_at.items() if name in needed}
        for name, reason in needed.items():
            is_running = name in self._background and self._background[name].is_running
            if not is_running and now >= self._retry_at.get(name, now):
                log(name, f"running now, since {reason}")
                self._retry_at[name] = now + _RETRY_AFTER
                self.start(self.service.job(name), now)

    def _report(self, job: Job, due: pd.Timestamp, outcome: Outcome) -> None:
        log(job.name, outcome.message)
        if self.prefect:
            self.prefect.record(job, due, outcome)

    def _fallen_due(self, now: pd.Timestamp) -> dict[str, pd.Timestamp]:
        """The jobs whose time has come, each with that time."""
        if self._last_tick is None or now < self._last_tick:  # the clock may be set back
            self._next_due = {job.name: job.next_due(now) for job in self.service.jobs}
        self._last_tick = now
        due = {name: time for name, time in self._next_due.items() if time and time <= now}
        self._next_due |= {name: self.service.job(name).next_due(now) for name in due}
        return due

    def _take_up_edits(self, now: pd.Timestamp) -> None:
        if (text := self.served.text()) == self._text:
            return
        self._text, before = text, self.service
        edited = self.served.open_checked(now, before)
        log("serve", edited.notes[0] if edited.notes else "the scenario's new settings are in use")
        if _fixed_settings(edited) != _fixed_settings(before):
            raise RestartNeeded("the new settings need it")
        self._close_connections()
        self.service, self._retry_at = edited, {}
        self._open_connections()
        self._woken.set()

    def _open_connections(self) -> None:
        for connection in self.service.connections:
            try:
                connection.open(self.steer)
            except Exception as error:
                log(connection.name, self.service.describe(error))

    def _close_connections(self) -> None:
        for connection in self.service.connections:
            with suppress(Exception):
                connection.close()


def _fixed_settings(service: Service) -> list[object]:
    """What the page and Prefect were set up with."""
    schedules = [(job.name, job.schedule) for job in service.jobs]
    return [schedules, *(getattr(service.live, key) for key in _FIXED_AT_START)]
