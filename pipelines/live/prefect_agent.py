"""The process that stands between the control loop and Prefect, so that only it can be held up.

It starts the private server, or joins `PREFECT_API_URL`, and does so again whenever that fails.
It ends when its input does, as happens even if the control loop is killed.
"""

import json
import os
import sys
import threading
from collections import deque
from contextlib import suppress
from math import inf
from pathlib import Path
from time import monotonic

from feeders.errors import InputError
from pipelines.live.prefect_messages import REPORT_EVERY_S, FinishedRun, JobListing, Listing
from pipelines.prefect_server import scheduling_server, without_password

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 300.0
_SETTLE_S, _WATCH_S, _POLL_S = 0.5, 3.0, 15.0
_MOST_UNRECORDED = 4000


class PrefectAgent:
    """Keeps a server and the deployments up, for as long as its input is open."""

    def __init__(self, listing: Listing) -> None:
        self.listing, self._is_private = listing, not os.getenv("PREFECT_API_URL")
        self._unrecorded: deque[FinishedRun] = deque(maxlen=_MOST_UNRECORDED)
        self._woken, self._stopping = threading.Event(), threading.Event()

    def run(self) -> None:
        threading.Thread(target=self._read_input, daemon=True).start()
        pause_s = _FIRST_PAUSE_S
        while not self._stopping.is_set():
            began = monotonic()
            try:
                self._serve()
            except Exception as error:  # only an InputError is sure to quote no password
                cause = error if isinstance(error, InputError) else type(error).__name__
                _tell(f"away ({cause}); control goes on, and it will be tried again", is_up=False)
                pause_s = _FIRST_PAUSE_S if monotonic() - began > _LONGEST_PAUSE_S else pause_s * 2
                self._stopping.wait(min(pause_s, _LONGEST_PAUSE_S))

    def _serve(self) -> None:
        home, port = Path(self.listing.home), self.listing.port
        with scheduling_server(home, port, on_exit=self._woken.set) as address:
            from pipelines.live.prefect_runs import Deployments  # Prefect reads its settings now

            with Deployments(self.listing, _tell) as deployments:
                while True:
                    self._woken.clear()
                    wait_s = deployments.attend(self._unrecorded)
                    if self._stopping.is_set():
                        return
                    self._wait(wait_s, without_password(address).removesuffix("/api"))

    def _wait(self, wait_s: float, address: str) -> None:
        """Until there may be work. Asking the private server would wake it, but a run that someone
        starts by hand changes its database, which can be watched for nothing."""
        began = monotonic()
        self._woken.wait(_SETTLE_S)  # the agent's own writes are no news
        stamp = self._database_stamp()
        ends, reported = began + (min(wait_s, _POLL_S) if stamp is None else wait_s), -inf
        while True:
            if monotonic() - reported > REPORT_EVERY_S:
                _tell(address)
                reported = monotonic()
            if self._woken.wait(min(ends - monotonic(), _WATCH_S)):
                return
            if monotonic() >= ends or self._database_stamp() != stamp:
                return

    def _database_stamp(self) -> int | None:
        """When the private server last wrote; None for a server that was joined."""
        with suppress(OSError):
            if self._is_private:
                return (Path(self.listing.home) / "prefect.db-wal").stat().st_mtime_ns
        return None

    def _read_input(self) -> None:
        try:
            for line in sys.stdin:
                self._unrecorded.append(FinishedRun(**json.loads(line)))
                self._woken.set()
        finally:
            self._stopping.set()
            self._woken.set()


def _tell(message: str, job: str = "", is_up: bool = True) -> None:
    """A line for the operator's log: about a job's run, or else about Prefect."""
    print(json.dumps({"message": message, "job": job, "is_up": is_up}), flush=True)


if __name__ == "__main__":
    _given = json.loads(sys.stdin.readline())
    PrefectAgent(Listing(**_given | {"jobs": [JobListing(**job) for job in _given["jobs"]]})).run()
