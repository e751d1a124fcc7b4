"""The period that a study runs on: `start` and `end`, and the data that must cover it."""

from datetime import tzinfo
from typing import Self

import pandas as pd
from pydantic import model_validator

from feeders.clock import MARKET_TZ, parse_time
from feeders.errors import InputError
from forecasting.history import History
from pipelines.scenario.study import Instant, Scenario


class PeriodScenario(Scenario):
    """A scenario that takes `--from` and `--to`."""

    start: Instant | None = None
    """The start of the period that is studied; `--from`. Earlier data is its history."""
    end: Instant | None = None
    """The end of that period, which is not included; `--to`."""

    @model_validator(mode="after")
    def _start_comes_first(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start (--from) must be before end (--to), which is not included")
        return self

    @property
    def period(self) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
        """`start` and `end` in market time."""
        return self.start and parse_time(self.start), self.end and parse_time(self.end)


def local_date(time: pd.Timestamp, zone: str | tzinfo) -> pd.Timestamp:
    """The date that `time` names, by being a bare date or a midnight in `zone`."""
    for clock in MARKET_TZ, zone:
        if (wall := time.tz_convert(clock).tz_localize(None)) == wall.normalize():
            return wall
    raise InputError(f"this study runs whole local days, so give a date, not {time.isoformat()}")


def values_at(history: History, times: pd.DatetimeIndex) -> pd.Series:
    """The series at these times. A gap, or a time outside the data, is refused."""
    values = history.target.reindex(times)
    if (gaps := values.isna()).any():
        raise InputError(
            f"the data has no {history.name} at {gaps.idxmax().isoformat()}; it runs from "
            f"{history.start.isoformat()} to {history.origin.isoformat()}"
        )
    return values
