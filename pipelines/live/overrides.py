"""A person's order in place of the policy's, for a set time."""

import json
import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, Self

import pandas as pd

from dispatch.model.site import SitePhysics
from dispatch.simulation.control import Setpoint
from feeders.clock import Duration, format_duration, parse_duration, parse_time
from feeders.errors import InputError
from pipelines.output import staged

VERSION = 1
OVERRIDE_FILE = "override.json"
LONGEST_OVERRIDE = pd.Timedelta(days=2)


class Mode(StrEnum):
    """The few plain things that any inverter can be told to do."""

    SELF_CONSUME = "self-consume"
    HOLD = "hold"
    CHARGE = "charge"
    EXPORT = "export"
    CURTAIL = "curtail"


@dataclass(frozen=True)
class Override:
    """A mode that stands in for the policy until it expires.

    Attributes:
        power_kw: how hard to charge or export; by default, as hard as the battery can.
    """

    mode: Mode
    until: pd.Timestamp
    power_kw: float | None = None

    @classmethod
    def lasting(
        cls, mode: object, duration: Duration, now: pd.Timestamp, power_kw: object = None
    ) -> Self:
        """An override from what a person sent. Raises InputError for one that makes no sense."""
        if mode not in list(Mode):
            raise InputError(f"there is no mode {str(mode)[:40]!r}; choose from {', '.join(Mode)}")
        if (span := parse_duration(duration)) > LONGEST_OVERRIDE:
            raise InputError(f"an override may last {format_duration(LONGEST_OVERRIDE)} at most")
        return cls(Mode(str(mode)), (now + span).floor("s"), _checked_power(power_kw))

    def setpoint(self, site: SitePhysics) -> Setpoint:
        """Its orders. The limits of the battery and the connection still overrule them."""
        battery, most_kw = site.battery, self.power_kw or math.inf
        return {
            Mode.SELF_CONSUME: Setpoint.self_consumption(),
            Mode.HOLD: Setpoint.fixed(0.0),
            Mode.CHARGE: Setpoint.fixed(min(most_kw, battery.charge_kw)),
            Mode.EXPORT: Setpoint.fixed(-min(most_kw, battery.discharge_kw)),
            Mode.CURTAIL: Setpoint.self_consumption()._replace(meter_floor_kw=0.0),
        }[self.mode]

    def as_json(self) -> dict[str, Any]:
        return {"mode": self.mode.value, "until": self.until.isoformat(), "power_kw": self.power_kw}


def _checked_power(power_kw: object) -> float | None:
    if power_kw is None:
        return None
    if isinstance(power_kw, int | float) and power_kw is not True and 0 < power_kw < 1e9:
        return float(power_kw)
    raise InputError("power_kw must be a number above 0")


def save_override(folder: Path, override: Override | None) -> None:
    """Keep an override through restarts; None ends the one in force."""
    if override is None:
        (folder / OVERRIDE_FILE).unlink(missing_ok=True)
        return
    with staged(folder / OVERRIDE_FILE) as draft:
        draft.write_text(json.dumps({"version": VERSION, **override.as_json()}), "utf-8")


def override_in_force(folder: Path, now: pd.Timestamp) -> Override | None:
    """Raises InputError if its file is damaged."""
    path = folder / OVERRIDE_FILE
    try:
        kept = json.loads(path.read_bytes())
        if kept["version"] != VERSION:
            raise ValueError("another version")
        mode, until = Mode(kept["mode"]), parse_time(kept["until"])
        override = Override(mode, until, _checked_power(kept["power_kw"]))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} cannot be read, and is ignored; set the override again") from None
    return override if now < override.until else None
