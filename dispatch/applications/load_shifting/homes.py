"""A home as load shifting sees it: the power at its meter, and the cycles within that."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dispatch.applications.load_shifting.cycles import (
    Cycle,
    Detection,
    detect_cycles,
    kind_of,
)
from feeders.arrays import Floats
from feeders.clock import MARKET_TZ, format_duration
from feeders.errors import InputError
from feeders.formats.load_shifting import Kind
from forecasting.history import History

HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class MeteredHome:
    """`meter_kw` includes the cycles. Import is positive, and gaps are NaN."""

    name: str
    meter_kw: pd.Series
    cycles: tuple[Cycle, ...]

    def __post_init__(self) -> None:
        regular_kw = History(self.meter_kw.rename(self.name)).target.tz_convert(MARKET_TZ)
        object.__setattr__(self, "meter_kw", regular_kw)
        object.__setattr__(self, "cycles", tuple(sorted(self.cycles, key=lambda one: one.start)))
        check_step(self.step)
        if (self.index[0] - self.index[0].normalize()) % self.step:
            raise InputError(f"the intervals of {self.name} must line up with the hour")
        for cycle in self.cycles:
            if cycle.start < 0 or cycle.stop > len(self.index) or not cycle.power_kw.sum() > 0:
                raise InputError(
                    f"each cycle of {cycle.appliance} must use energy, within the data of "
                    f"{self.name}"
                )

    @classmethod
    def detected(
        cls,
        name: str,
        load_kw: pd.Series,
        appliances_kw: pd.DataFrame,
        kinds: Mapping[str, Kind] | None = None,
        detection: Detection | None = None,
    ) -> MeteredHome:
        """A home with the cycles found in its sub-meters, one column an appliance.

        An appliance that `kinds` lacks is known by its name, or else is fixed.
        """
        home = cls(name, load_kw, ())
        if appliances_kw.index.to_series().diff().min() != home.step:
            raise InputError(f"the load and the appliances of {name} must be on one step")
        cycles = []
        for appliance, power_kw in appliances_kw.reindex(home.index).items():
            if (kind := (kinds or {}).get(appliance) or kind_of(appliance) or "fixed") != "fixed":
                cycles += detect_cycles(
                    appliance, kind, power_kw.to_numpy(float), home.hours, detection or Detection()
                )
        return home.holding(cycles)

    @property
    def index(self) -> pd.DatetimeIndex:
        return self.meter_kw.index

    @cached_property
    def step(self) -> pd.Timedelta:
        return self.index[1] - self.index[0]

    @cached_property
    def hours(self) -> float:
        return float(self.step / HOUR)

    @property
    def end(self) -> pd.Timestamp:
        return self.index[-1] + self.step

    def holding(self, cycles: Iterable[Cycle]) -> MeteredHome:
        """The home with these cycles. A load that reads less than they draw is raised to them, or
        else moving one would leave an export behind."""
        home = replace(self, cycles=tuple(cycles))
        drawn_kw = home.cycles_kw()
        return replace(home, meter_kw=home.meter_kw.clip(np.where(drawn_kw, drawn_kw, -np.inf)))

    def cycles_kw(self, starts: Iterable[int] | None = None) -> Floats:
        """What all the cycles draw, begun at `starts` or else as they were."""
        power_kw = np.zeros(len(self.index))
        starts = [cycle.start for cycle in self.cycles] if starts is None else starts
        for cycle, start in zip(self.cycles, starts, strict=True):
            power_kw[start : start + len(cycle)] += cycle.power_kw
        return power_kw

    def meter_after(self, starts: Iterable[int] | None = None) -> Floats:
        """The meter with the cycles begun at `starts`. In a gap it shows the cycles alone."""
        other_kw = np.nan_to_num(self.meter_kw.to_numpy() - self.cycles_kw())
        return np.asarray(other_kw + self.cycles_kw(starts))

    def between(self, start: pd.Timestamp, end: pd.Timestamp) -> MeteredHome | None:
        """The part in a period, if that has two hours of readings. A cycle across one of its ends
        becomes fixed load."""
        first, stop = map(int, self.index.searchsorted([start, end]))
        if self.meter_kw.iloc[first:stop].count() * self.hours < 2:
            return None
        inside = (cycle for cycle in self.cycles if first <= cycle.start and cycle.stop <= stop)
        cycles = tuple(replace(cycle, start=cycle.start - first) for cycle in inside)
        return MeteredHome(self.name, self.meter_kw.iloc[first:stop], cycles)


def check_step(step: pd.Timedelta) -> None:
    if HOUR % step:
        raise InputError(
            f"load shifting needs a step that divides an hour, not {format_duration(step)}"
        )
