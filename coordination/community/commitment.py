"""What the day-ahead stage hands to real time, and its file."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from coordination.community.day_ahead import DayAheadPlan
from coordination.predictions import Prediction
from dispatch.model.physics import StorePhysics
from dispatch.planners.proximal import ProximalSchedule
from feeders.arrays import Floats
from feeders.clock import Time, parse_time
from feeders.display.cards import Card, Charted
from feeders.errors import InputError
from forecasting.storage.archive import load_archive, save_archive

_KIND, _VERSION = "community commitment", 2


@dataclass(frozen=True, eq=False, repr=False)
class Commitment(Charted):
    """The committed schedules, and all else that the homes need to follow them.

    Attributes:
        alpha: each home's willingness in real time; 0 for one that does not take part.
        band_kwh: how far each battery may stray from its planned energy.
        prediction: what the day was planned on. Files of format 1 hold none, and without it
            real-time control cannot look ahead.
    """

    homes: pd.Index
    times: pd.DatetimeIndex
    schedules: ProximalSchedule
    start_kwh: Floats
    fleet: StorePhysics
    alpha: Floats
    band_kwh: Floats
    curtails: bool
    prediction: Prediction | None = None

    @classmethod
    def of(cls, plan: DayAheadPlan) -> Commitment:
        tomorrow, community = plan.tomorrow, plan.tomorrow.community
        return cls(
            pd.Index(community.homes, name="home"),
            tomorrow.times,
            ProximalSchedule(*map(np.asfortranarray, plan.schedules)),  # a step reads one column
            tomorrow.start_kwh,
            community.fleet,
            community.alpha * community.participates,
            community.soc_band * community.fleet.capacity_kwh,
            community.curtails,
            tomorrow.prediction,
        )

    @property
    def step(self) -> pd.Timedelta:
        return self.times[1] - self.times[0]

    @cached_property
    def bounds_kwh(self) -> tuple[Floats, Floats]:
        """The least and the most that each battery may hold, at the edges of the intervals."""
        planned_kwh = np.column_stack([self.start_kwh, self.schedules.energy_kwh])
        return (
            np.maximum(planned_kwh - self.band_kwh[:, None], self.fleet.reserve_kwh[:, None]),
            np.minimum(planned_kwh + self.band_kwh[:, None], self.fleet.capacity_kwh[:, None]),
        )

    def slot(self, time: Time) -> tuple[int, pd.Timedelta]:
        """The day-ahead interval that holds `time`, and how much of it has passed."""
        slot, passed = divmod(parse_time(time) - self.times[0], self.step)
        if not 0 <= slot < len(self.times):
            raise InputError(
                f"the commitment runs from {self.times[0].isoformat()} to "
                f"{(self.times[-1] + self.step).isoformat()}, not at {parse_time(time).isoformat()}"
            )
        return int(slot), passed

    def planned_kwh(self, slot: int, passed: pd.Timedelta) -> Floats:
        """Each battery's planned energy, part of the way through an interval."""
        energy_kwh = self.schedules.energy_kwh
        before_kwh = energy_kwh[:, slot - 1] if slot else self.start_kwh
        return np.asarray(before_kwh + (energy_kwh[:, slot] - before_kwh) * (passed / self.step))

    def save(self, path: Path | str) -> None:
        state = {
            "homes": list(self.homes),
            "times": [time.isoformat() for time in self.times],
            "schedules": [np.ascontiguousarray(part) for part in self.schedules],
            "fleet": self.fleet._asdict(),
            "curtails": self.curtails,
            **{name: getattr(self, name) for name in ("start_kwh", "alpha", "band_kwh")},
        }
        if self.prediction is not None:
            names = (field.name for field in fields(Prediction))
            state["prediction"] = {name: getattr(self.prediction, name) for name in names}
        save_archive(Path(path), _KIND, _VERSION, state)

    @classmethod
    def load(cls, path: Path | str) -> Commitment:
        state = load_archive(Path(path), _KIND, _VERSION)
        return cls(
            pd.Index(state["homes"], name="home"),
            pd.DatetimeIndex([parse_time(time) for time in state["times"]], name="time"),
            ProximalSchedule(*map(np.asfortranarray, state["schedules"])),
            state["start_kwh"],
            StorePhysics(**state["fleet"]),
            state["alpha"],
            state["band_kwh"],
            state["curtails"],
            Prediction(**state["prediction"]) if "prediction" in state else None,
        )

    def _card(self) -> Card:
        facts = {"from": self.times[0], "step": self.step, "homes": len(self.homes)}
        return Card("Commitment", facts, self.prediction is not None and self.prediction.synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        return {"All homes (kW)": pd.DataFrame(self.schedules.meter_kw.sum(axis=0), self.times)}
