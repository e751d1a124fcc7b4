"""A replayed month in which a home meets every fault that the manual lists.

The models are the quickest, since what is counted does not depend on them.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks._deployment import (
    DAY,
    START,
    ReplayedHome,
    prefect_processes,
    replayed_home,
    wait_until,
)
from pipelines.live.overrides import Override
from pipelines.terminal import notice
from tests.aemo_stand_in import MONTHLY

DAYS = 30
_FAULT_INTERVALS = 18  # long enough for a meter or a charge to go stale
_QUICK = {
    "control.policies": ["receding-horizon"],
    "control.horizon": "2h",
    "live.model": "profile",
    "live.stale_meter": "1h",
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


def _with_refit(fault: Fault) -> Fault:
    """For a fault that only a refit meets."""

    @contextmanager
    def faulty_refit(home: ReplayedHome) -> Iterator[None]:
        with fault(home):
            home.loop.start(home.loop.service.job("refit"), home.now)
            yield

    return faulty_refit


_OVERFLOW, _FULL = FloatingPointError("overflow"), OSError(errno.ENOSPC, "No space left on device")
FAULTS: dict[str, Fault] = {
    "a torn line, and a restart": _torn_line,
    "a new daily charge": _edited("daily_charge: 1.1", "daily_charge: 1.2"),
    "a new battery": _edited("capacity_kwh: 13.5", "capacity_kwh: 20"),
    "a typo, and a restart": _edited("battery:", "batery:", is_undone=True),
    "a spike, then a stalled feed": _spike_then_stall,
    "a withdrawn price": _withdrawn_price,
    "aemo.com.au answers 403": _with_refit(_refused(MONTHLY, 403)),
    "NEMWEB sends a block page": _refused("Reports", "html"),
    "a dead webhook": _dead_webhook,
    "a stale meter": lambda home: patch.object(home, "has_meter", False),
    "a stale charge": lambda home: patch.object(home, "has_charge", False),
    "an impossible charge": _impossible_charge,
    "damaged models": _damaged("models.zip"),
    "a damaged state": _damaged("state.zip"),
    "a damaged store": _damaged("store/gridcast-store.json", is_restored=True),
    "a failing policy": _raising("dispatch.policies.receding.RecedingHorizon.value", _OVERFLOW),
    "a failing forecaster": _raising("forecasting.ensemble.Ensemble.predict", _OVERFLOW),
    "a failing refit": _with_refit(_raising("forecasting.ensemble.Ensemble.fit", _OVERFLOW)),
    "a failing cycle": _raising("pipelines.live.cycle.decide", _OVERFLOW),
    "a disk too full for the store": _raising("os.fsync", _FULL),
    "an override": _overridden,
    "Prefect is killed": _prefect_killed,
}


def measure(folder: Path, days: int = DAYS) -> dict[str, float]:
    """The faults are spread evenly over the days. Each must be over before the next begins."""
    spacing, unrecovered = days * DAY / len(FAULTS), 0
    with replayed_home(folder / f"faults-{days}", 5, days, _QUICK) as home:
        home.interval()
        for number, (name, fault) in enumerate(FAULTS.items(), 1):
            before = home.statuses.copy()
            with fault(home):
                for _ in range(_FAULT_INTERVALS):
                    home.interval()
            plan = home.interval()
            while home.now < START + number * spacing:
                plan = home.interval()
            unrecovered += plan["status"] != "ok"
            notice(f"{name}: {dict(home.statuses - before)}, and then {plan['status']}")
    return {
        "intervals_without_plan": home.statuses["none"],
        "replayed_intervals": home.statuses.total(),
        "degraded_intervals": home.statuses["degraded"],
        "fallback_intervals": home.statuses["fallback"],
        "faults": len(FAULTS),
        "faults_not_recovered_from": unrecovered,
    }
