"""A synthetic home on a wholesale tariff, served on a clock that the benchmark moves.

AEMO is the tests' stand-in. A logger appends to the meter's file and rewrites the charge.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import numpy as np
import pandas as pd
import psutil
import yaml

from feeders.clock import parse_time
from feeders.dataset import Dataset
from feeders.synthetic import synthetic_sample
from pipelines.live.opening import ServedScenario
from pipelines.live.prefect_link import PrefectLink
from pipelines.live.settings import STEP
from pipelines.prefect_server import environment, free_port
from pipelines.scenario.loading import settings_of
from tests.aemo_stand_in import AemoStandIn
from tests.inline_loop import InlineLoop

DAY = pd.Timedelta(days=1)
START = parse_time("2025-03-20")
_PATIENCE_S = 300


class ReplayedHome:
    """The bundled home, with `history_days` behind it and data for `days` ahead.

    Attributes:
        now: the start of the interval in progress.
        has_meter, has_charge: whether the logger is writing them.
        statuses: how many intervals had a plan of each status, or `none`.
    """

    def __init__(
        self, folder: Path, aemo: Any, history_days: int, days: int, changes: Mapping[str, Any]
    ) -> None:
        self.aemo, self.now, self.has_meter, self.has_charge = aemo, START, True, True
        self.scenario, self.meter, self.charge = (folder / n for n in ("home.yaml", "m.csv", "soc"))
        self.out = folder / "out"
        sample = synthetic_sample(history_days + days + 1, start=START - history_days * DAY)
        self._sample, self.statuses = sample, Counter[str]()
        self.publish_price(None)
        self._readings = sample.frame(["load", "pv"]).round(3).add_suffix(" (kW)")
        self._readings.loc[: START - 2 * STEP].to_csv(self.meter)
        live = {"out": "out", "soc": "soc", "history_days": history_days, "price_wait": "1s"}
        ours = {"data": {"files": ["m.csv"], "region": "NSW1"}, "live": live}
        self.scenario.write_text(yaml.safe_dump(settings_of("home", ours | dict(changes))))
        self._soc = 0.5
        self.restart()

    def restart(self) -> None:
        self.loop: Any = InlineLoop(ServedScenario(self.scenario), self.now)

    def publish_price(self, price: float | None) -> None:
        """Have AEMO give this price for the interval in progress; with None, the sample's own."""
        [prices], [demand] = self._sample.matching("price"), self._sample.matching("demand")
        if price is not None:
            is_now = prices.start == self.now.timestamp()
            prices = replace(prices, value=np.where(is_now, price, prices.value))
        self.aemo.follow(Dataset([prices, demand]), "NSW1", now=self.now, kept="30min")

    def interval(self) -> dict[str, Any]:
        """Live through the interval in progress, and return the plan that is on disk."""
        if self.has_meter:
            load_kw, pv_kw = self._readings.loc[self.now - STEP]
            with self.meter.open("a") as log:
                log.write(f"{self.now - STEP},{load_kw},{pv_kw}\n")
        if self.has_charge:
            self.charge.write_text(json.dumps({"soc": self._soc, "time": self.now.isoformat()}))
        self.aemo.now = self.now
        self.loop.advance(self.now + pd.Timedelta(seconds=2))
        plan: dict[str, Any] = json.loads((self.out / "plan.json").read_bytes())
        if plan["plan"]:
            self._soc = min(max(plan["plan"][0]["energy_kwh"] / plan["capacity_kwh"], 0.0), 1.0)
        self.statuses[plan["status"] if parse_time(plan["start"]) == self.now else "none"] += 1
        self.now += STEP
        return plan

    @contextmanager
    def with_prefect(self) -> Iterator[PrefectLink]:
        """A real server and its agent, once they are up."""
        with PrefectLink(self.loop.served, self.loop.service, free_port(0)) as link:
            wait_until(lambda: link.is_up)
            yield link


@contextmanager
def replayed_home(
    folder: Path, history_days: int, days: int, changes: Mapping[str, Any]
) -> Iterator[ReplayedHome]:
    folder.mkdir()
    with AemoStandIn() as aemo, environment(aemo.environment(folder / "cache")):
        yield ReplayedHome(folder, aemo, history_days, days, changes)


def wait_until(holds: Callable[[], object]) -> None:
    deadline = monotonic() + _PATIENCE_S
    while not holds():
        if monotonic() > deadline:
            raise RuntimeError(f"Prefect did not answer in {_PATIENCE_S} s")
        sleep(0.2)


def prefect_processes() -> list[psutil.Process]:
    """The agent and the server that this benchmark started."""
    return list(psutil.Process().children(recursive=True))
