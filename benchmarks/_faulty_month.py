"""A replayed month in which a home meets every fault that the manual lists.

The models are the quickest, since what is counted does not depend on them.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd

from benchmarks._deployment import (
    DAY,
    START,
    ReplayedHome,
    prefect_processes,
    replayed_home,
    wait_until,
)
from pipelines.live.overrides import Override
from tests.aemo_stand_in import MONTHLY

DAYS = 30
_QUICK = {
    "control.policies": ["receding-horizon"],
    "control.horizon": "2h",
    "live.model": "profile",
    "live.stale_meter": "2h",
    "live.schedules": {"tune": None},
}
Fault = Callable[[ReplayedHome], AbstractContextManager[Any]]


@contextmanager
def _prefect_killed(home: ReplayedHome) -> Iterator[None]:
    with home.with_prefect() as link:
        home.loop.prefect = link
        [server] = [
            one for one in prefect_processes() if "pipelines.prefect_server" in one.cmdline()
        ]
        server.kill()
        wait_until(lambda: not link.is_up)
        yield
        wait_until(lambda: link.is_up)
        home.loop.prefect = None


@contextmanager
def _torn_line(home: ReplayedHome) -> Iterator[None]:
    with home.meter.open("a") as log:
        log.write(f"{home.now:%Y-%m-%d %H}:")
    home.restart()
    yield


def _edited(old: str, new: str, is_undone: bool = False) -> Fault:
    @contextmanager
    def fault(home: ReplayedHome) -> Iterator[None]:
        good = home.scenario.read_text()
        home.scenario.write_text(good.replace(old, new, 1))
        yield
        if is_undone:
            home.restart()
            home.interval()
            home.scenario.write_text(good)

    return fault


def _refused(pattern: str, answer: object) -> Fault:
    @contextmanager
    def fault(home: ReplayedHome) -> Iterator[None]:
        home.aemo.fail(pattern, *[answer] * 2000)
        with patch("feeders.services.web.sleep"), patch("pipelines.live.feed.sleep"):
            yield
        home.aemo.recover()

    return fault


@contextmanager
def _withdrawn_price(home: ReplayedHome) -> Iterator[None]:
    """One dispatch file has a price that the monthly file will not."""
    home.publish_price(15_000)
    home.interval()
    home.publish_price(None)
    yield


@contextmanager
def _spike_then_stall(home: ReplayedHome) -> Iterator[None]:
    with _withdrawn_price(home), _refused("Reports", 503)(home):
        yield


def _dead_webhook(home: ReplayedHome) -> AbstractContextManager[Any]:
    """The stand-in for AEMO refuses every post."""
    return _edited("live:", f"live:\n  webhook: {home.aemo.url}/plan", is_undone=True)(home)


def _damaged(name: str, is_restored: bool = False) -> Fault:
    @contextmanager
    def fault(home: ReplayedHome) -> Iterator[None]:
        whole = (path := home.out / name).read_bytes()
        path.write_bytes(b"PK")
        home.restart()
        yield
        if is_restored:
            path.write_bytes(whole)

    return fault


def _raising(target: str, error: Exception) -> Fault:
    return lambda _: patch(target, side_effect=error)


@contextmanager
def _impossible_charge(home: ReplayedHome) -> Iterator[None]:
    home.charge.write_text("250%")
    with patch.object(home, "has_charge", False):
        yield


@contextmanager
def _overridden(home: ReplayedHome) -> Iterator[None]:
    home.loop.steer(Override.lasting("hold", "1h", home.now))
    yield


class Episode(NamedTuple):
    """A fault that begins at this hour of its day."""

    name: str
    fault: Fault
    lasts: str = "1h"
    hour: int = 17


_OVERFLOW, _FULL = FloatingPointError("overflow"), OSError(errno.ENOSPC, "No space left on device")
EPISODES = (
    Episode("Prefect is killed", _prefect_killed, "2h", hour=0),
    Episode("a torn line, and a restart", _torn_line),
    Episode("a new daily charge", _edited("daily_charge: 1.1", "daily_charge: 1.2")),
    Episode("a new battery", _edited("capacity_kwh: 13.5", "capacity_kwh: 20")),
    Episode("a typo, and a restart", _edited("battery:", "batery:", is_undone=True)),
    Episode("a spike, then a stalled feed", _spike_then_stall),
    Episode("a withdrawn price", _withdrawn_price),
    Episode("aemo.com.au answers 403", _refused(MONTHLY, 403), "2h", hour=0),
    Episode("NEMWEB sends a block page", _refused("Reports", "html")),
    Episode("a dead webhook", _dead_webhook),
    Episode("a stale meter", lambda home: patch.object(home, "has_meter", False), "30h"),
    Episode("a stale charge", lambda home: patch.object(home, "has_charge", False), "2h", hour=23),
    Episode("an impossible charge", _impossible_charge, "2h"),
    Episode("damaged models", _damaged("models.zip")),
    Episode("a damaged state", _damaged("state.zip")),
    Episode("a damaged store", _damaged("store/gridcast-store.json", is_restored=True)),
    Episode(
        "a failing policy", _raising("dispatch.policies.receding.RecedingHorizon.value", _OVERFLOW)
    ),
    Episode(
        "a failing forecaster", _raising("forecasting.ensemble.Ensemble.predict", _OVERFLOW), "2h"
    ),
    Episode(
        "a failing refit", _raising("forecasting.ensemble.Ensemble.fit", _OVERFLOW), "2h", hour=0
    ),
    Episode("a failing cycle", _raising("pipelines.live.cycle.decide", _OVERFLOW)),
    Episode("a disk too full for the store", _raising("os.fsync", _FULL)),
    Episode("an override", _overridden, "2h"),
)


def measure(folder: Path, days: int = DAYS) -> dict[str, float]:
    """The episodes are spread evenly over the days."""
    begins = {
        START + (1 + number * (days - 2) // len(EPISODES)) * DAY + pd.Timedelta(hours=one.hour): one
        for number, one in enumerate(EPISODES)
    }
    with replayed_home(folder / "month", 5, days, _QUICK) as home, ExitStack() as at_end:
        ends: dict[ExitStack, pd.Timestamp] = {}
        while home.now < START + days * DAY:
            if episode := begins.get(home.now):
                ends[stack := at_end.enter_context(ExitStack())] = home.now + pd.Timedelta(
                    episode.lasts
                )
                stack.enter_context(episode.fault(home))
            home.interval()
            for stack in [stack for stack, end in ends.items() if end <= home.now]:
                stack.close()
                del ends[stack]
    statuses = home.statuses
    return {
        "intervals_without_plan": statuses["none"],
        "month_intervals": statuses.total(),
        "month_faults": len(begins),
        "degraded_intervals": statuses["degraded"],
        "fallback_intervals": statuses["fallback"],
    }
