"""What a served community's real-time step leaves for the next one, and for tomorrow's plan."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from coordination.community.look_ahead import ErrorLog
from feeders.arrays import Floats
from feeders.clock import parse_time
from feeders.errors import InputError
from forecasting.storage.archive import load_archive, save_archive

_KIND, _VERSION = "community's real-time state", 1


@dataclass
class RealTimeState:
    """Losing it costs a little accuracy, so a damaged file starts it afresh.

    Attributes:
        time: when the last step began.
        ahead_kwh: how much more than its plan each battery held then; 0 for a silent home.
    """

    homes: list[str]
    errors: ErrorLog = field(default_factory=dict)
    time: pd.Timestamp | None = None
    ahead_kwh: Floats | None = None

    @classmethod
    def load(cls, path: Path, homes: list[str], problems: list[str]) -> Self:
        try:
            state = load_archive(path, _KIND, _VERSION) if path.exists() else None
        except InputError as error:
            problems.append(f"today's forecast errors are forgotten, since {error}")
            state = None
        if state is None or state["homes"] != homes:
            return cls(homes)
        return cls(homes, dict(state["errors"]), parse_time(state["time"]), state["ahead_kwh"])

    def save(self, path: Path, time: pd.Timestamp, ahead_kwh: Floats) -> None:
        """Record the step that began at `time`. Errors from before its day are dropped."""
        midnight = time.normalize().timestamp()
        errors = [(second, kw) for second, kw in self.errors.items() if second >= midnight]
        state = {"homes": self.homes, "errors": errors, "time": time.isoformat()}
        save_archive(path, _KIND, _VERSION, state | {"ahead_kwh": ahead_kwh})
