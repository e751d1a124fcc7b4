"""The control loop on a clock that the caller moves, with every job run in this process."""

from pipelines.live.jobs import Outcome
from pipelines.live.loop import ControlLoop


class InlineLoop(ControlLoop):
    """`runs` lists each run's job and outcome."""

    def __init__(self, served, now):
        super().__init__(served, served.open_checked(now))
        self.runs = []

    def advance(self, now):
        """Tick, and again as the loop would at once if a job has woken it."""
        self.now = now
        self.tick(now)
        self.tick(now)

    def start(self, job, due):
        try:
            outcome = self.service.run(job.name, self.now)
        except Exception as error:
            outcome = Outcome(f"failed: {error}", failed=True)
        self.finished(job, due, outcome)

    def _report(self, job, due, outcome):
        self.runs.append((job.name, outcome))
        if self.prefect:
            self.prefect.record(job, due, outcome)
