"""What a deployment asks of a link to the outside: a broker, Home Assistant, a retailer."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from dispatch.model.site import Site
from feeders.dataset import Dataset
from feeders.storage.store import Store
from pipelines.live.overrides import Override


@dataclass(frozen=True)
class Deployment:
    """What a connection may know of the deployment that it serves.

    Attributes:
        name: the scenario's file name, without its suffix.
        out: the deployment's folder. A connection may keep a small file of its own there.
        timeout: the longest that one request may take.
        site: None for a community.
    """

    name: str
    out: Path
    timeout: timedelta
    site: Site | None = None
    region: str | None = None

    @property
    def store(self) -> Store:
        return Store(self.out / "store")


@dataclass(frozen=True)
class Reading:
    """The equipment as it was measured at `time`. None is a quantity that was not measured.

    Attributes:
        soc: the battery's charge, as a share of its capacity.
        battery_kw: positive while it charges.
        ev_soc: the charge of each vehicle that is plugged in, as a share, by its appliance's name.
        problems: what could not be read, each in a sentence. The plan's notes show them.
    """

    time: pd.Timestamp
    soc: float | None = None
    battery_kw: float | None = None
    load_kw: float | None = None
    pv_kw: float | None = None
    ev_soc: Mapping[str, float] = field(default_factory=dict)
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class Finding:
    """One line of `gridcast check`: what was tried and found, and what to mend if it failed."""

    subject: str
    found: str
    mend: str = ""

    @property
    def ok(self) -> bool:
        return not self.mend


class Connection:
    """A link to the outside. Each method does nothing here, so a subclass has only those it needs.

    Making one touches nothing. Every method works without `open`, since `--once`, the refit and a
    work pool run in short-lived processes. A method that fails raises `InputError`; the cycle
    notes that and goes on.

    Attributes:
        name: how messages and the page name it.
        gives: what `fetch` and `read` supply, of `price`, `load`, `pv` and `soc`. With `price`,
            AEMO is not followed. With `load`, a home needs no meter files. With `soc`, trading
            stops once no charge has been read for `blind_for`.
        secrets: texts that are blanked out of every message, plan and record.
    """

    name = "connection"
    gives: frozenset[str] = frozenset()
    secrets: tuple[str, ...] = ()

    def open(self, steer: Callable[[Override | None], None]) -> None:
        """Start listening, without waiting for the other end. Any thread may call `steer` with an
        override, or None to end one; it raises `InputError` for one that cannot be followed."""

    def close(self) -> None:
        """Stop listening."""

    def history(self, since: pd.Timestamp, now: pd.Timestamp) -> Dataset | None:
        """Past series to learn from, for the store. Each refit asks."""
        return None

    def fetch(self, now: pd.Timestamp) -> Dataset | None:
        """The newest observations and issued forecasts, for the store. Each cycle asks, and asks
        one that gives `price` again every 5 s until the interval's price is in or the wait is up.
        An observed price must be final: an estimate is an issued forecast."""
        return None

    def read(self, now: pd.Timestamp) -> Reading | None:
        """The equipment now, or None if nothing has been heard from it."""
        return None

    def publish(self, name: str, document: Mapping[str, Any]) -> None:
        """Hand over a document of plain JSON values: a site's `plan` and then its `status`, or a
        community's `commitment` or `controls`."""

    def check(self, now: pd.Timestamp) -> list[Finding]:
        """Try all that the settings name, without commanding any equipment."""
        return []


def without_secrets(text: str, connections: Iterable[Connection]) -> str:
    """The text with every connection's secrets blanked out."""
    for secret in sorted({s for one in connections for s in one.secrets if s}, key=len)[::-1]:
        text = text.replace(secret, "***")
    return text
