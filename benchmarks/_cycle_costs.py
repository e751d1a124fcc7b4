"""What it costs to serve a home with the default policy and models, counting every process.

The control loop's side is a replayed day. Prefect's is measured on the real clock, since most of
it is spent in waiting.
"""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import sleep, thread_time
from typing import Any, NamedTuple

import psutil

from benchmarks._deployment import DAY, ReplayedHome, prefect_processes, replayed_home
from pipelines.live.jobs import Outcome, market_now
from pipelines.live.settings import STEP

HISTORY_DAYS = 90
_CYCLES_A_DAY = DAY // STEP
_WARM_UP_CYCLES = 14  # past the first night's refit, so that a whole day holds one
_HURRIED_RUNS, _PACED_RUNS = 48, 2


class ResourceUse(NamedTuple):
    seconds: float
    written_bytes: float

    @classmethod
    def of(cls, processes: Iterable[psutil.Process]) -> "ResourceUse":
        """So far. Writes are what the system sent towards the disk, in whole pages."""
        seconds = written = 0.0
        for process in processes:
            times = process.cpu_times()
            seconds += times.user + times.system
            written += process.io_counters().write_bytes
        return cls(seconds, written)

    def since(self, before: "ResourceUse", cycles: float) -> "ResourceUse":
        """The mean for each of so many cycles."""
        written = self.written_bytes - before.written_bytes
        return ResourceUse((self.seconds - before.seconds) / cycles, written / cycles)


def measure(folder: Path) -> dict[str, float]:
    with replayed_home(folder / "costs", HISTORY_DAYS, 2, {}) as home:
        for _ in range(_WARM_UP_CYCLES):
            home.interval()
        control, nightly, day_bytes = _replayed_day(home)
        prefect, run_bytes = _prefect(home)
        kept_runs = home.loop.service.live.keep_runs / STEP
        year_bytes = _size(home.out, home.out.with_name("cache")) + 365 * day_bytes
    parts = control, nightly, prefect
    return {
        "cycle_seconds": sum(part.seconds for part in parts),
        "control_seconds": control.seconds,
        "nightly_share_seconds": nightly.seconds,
        "prefect_seconds": prefect.seconds,
        "cycle_written_kb": sum(part.written_bytes for part in parts) / 1e3,
        "prefect_written_kb": prefect.written_bytes / 1e3,
        "year_growth_mb": (year_bytes + kept_runs * run_bytes) / 1e6,
    }


def _replayed_day(home: ReplayedHome) -> tuple[ResourceUse, ResourceUse, int]:
    """A cycle's usage, its share of the nightly jobs', and how much the day left on disk."""
    this, stand_in_s, nightly = [psutil.Process()], [], []
    answer, start = home.aemo.content, home.loop.start

    def timed_answer(path: str) -> Any:
        began = thread_time()
        content = answer(path)
        stand_in_s.append(thread_time() - began)
        return content

    def timed_start(*arguments: Any) -> None:
        began = ResourceUse.of(this)
        start(*arguments)
        nightly.append(ResourceUse.of(this).since(began, _CYCLES_A_DAY))

    home.aemo.content, home.loop.start = timed_answer, timed_start
    kept = home.out / "store", home.out / "scorecards", home.out.with_name("cache")
    size, before = _size(*kept) - _script_bytes(home), ResourceUse.of(this)
    for _ in range(_CYCLES_A_DAY):
        if (plan := home.interval())["status"] != "ok":
            raise RuntimeError(f"{plan['reason']} {plan['notes']}")
    whole, night = (
        ResourceUse.of(this).since(before, _CYCLES_A_DAY),
        ResourceUse(*map(sum, zip(*nightly, strict=True))),
    )
    cycle_s = whole.seconds - night.seconds - sum(stand_in_s) / _CYCLES_A_DAY
    control = ResourceUse(cycle_s, whole.written_bytes - night.written_bytes)
    return control, night, _size(*kept) - _script_bytes(home) - size


def _prefect(home: ReplayedHome) -> tuple[ResourceUse, float]:
    """A cycle's usage, and the room that its run takes.

    The time is that of whole intervals, each with its run. The bytes are those of many runs in
    quick succession, if that is more, since the database catches up with its log only now and then.
    """
    outcome = Outcome("18:05 battery -5.00 kW, 73% full (measured), price 312.45 $/MWh, synthetic")
    # Each run is made as it is recorded, so a schedule would make it twice.
    cycle, *others = home.loop.service.jobs
    home.loop.service = replace(home.loop.service, jobs=(replace(cycle, schedule=None), *others))
    with home.with_prefect() as link:

        def usage_of(runs: int, pause_s: float) -> ResourceUse:
            before = ResourceUse.of(prefect_processes())
            for _ in range(runs):
                link.record(cycle, market_now(), outcome)
                sleep(pause_s)
            return ResourceUse.of(prefect_processes()).since(before, runs)

        usage_of(5, 1)
        size, hurried = _database_bytes(home), usage_of(_HURRIED_RUNS, 1)
        run_bytes = (_database_bytes(home) - size) / _HURRIED_RUNS
        paced = usage_of(_PACED_RUNS, STEP.total_seconds())
    return ResourceUse(paced.seconds, max(paced.written_bytes, hurried.written_bytes)), run_bytes


def _database_bytes(home: ReplayedHome) -> int:
    with closing(sqlite3.connect(home.out / "prefect" / "prefect.db")) as database:
        query = "select page_count * page_size from pragma_page_count, pragma_page_size"
        return int(database.execute(query).fetchone()[0])


def _script_bytes(home: ReplayedHome) -> int:
    """The scorecards' one chart script, which is no day's growth."""
    return sum(path.stat().st_blocks * 512 for path in home.out.glob("scorecards/*.js"))


def _size(*folders: Path) -> int:
    return sum(path.stat().st_blocks * 512 for folder in folders for path in folder.rglob("*"))
