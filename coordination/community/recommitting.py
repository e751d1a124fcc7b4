"""Planning the rest of the day again, from where the batteries are and on a refreshed forecast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from coordination.community.agents import HomeAgents
from coordination.community.commitment import Commitment
from coordination.community.consensus import negotiate
from coordination.community.look_ahead import ErrorLog, Refreshed
from coordination.community.model import Community, Tomorrow
from coordination.predictions import Prediction
from dispatch.planners.proximal import ProximalSchedule
from feeders.arrays import Floats
from feeders.clock import Duration, count_steps
from feeders.errors import InputError


@dataclass(frozen=True)
class Recommitter:
    """Repeats the day-ahead consensus for the rest of the day, `every` so long from midnight."""

    community: Community
    every: Duration

    def is_due(self, commitment: Commitment, time: pd.Timestamp) -> bool:
        """Never in the day's first interval, nor in its last, whose energy is already settled."""
        slot, passed = commitment.slot(time)
        slots = count_steps(self.every, commitment.step, "the time between commitments")
        return not passed and not slot % slots and 0 < slot < len(commitment.times) - 1

    def renewed(
        self, commitment: Commitment, time: pd.Timestamp, energy_kwh: Floats, errors: ErrorLog
    ) -> Commitment:
        """The commitment with new schedules from `time` on.

        Args:
            energy_kwh: NaN for a silent home. It keeps its schedule, as one that does not take
                part does.
        """
        if (before := commitment.prediction) is None:
            raise InputError("the commitment holds no forecast, so it cannot be renewed")
        if list(commitment.homes) != list(self.community.homes):
            raise InputError("the commitment was made for other homes, so it cannot be renewed")
        slot, passed = commitment.slot(time)
        moves, rest = np.isfinite(energy_kwh) & self.community.participates, slice(slot, None)
        refreshed = Refreshed(commitment, before, errors, time)
        prediction = Prediction(
            (before.load_kw + refreshed.error_kw)[:, rest],
            before.pv_kw[:, rest],
            before.spread_kw[:, rest],
            None if before.total_covariance is None else refreshed.covariance[rest, rest],
            before.synthetic,
        )
        start_kwh = np.where(moves, energy_kwh, commitment.planned_kwh(slot, passed))
        tomorrow = Tomorrow.of(self.community, commitment.times[rest], prediction, start_kwh)
        agents = HomeAgents(tomorrow, moves)
        kept_kw = commitment.schedules.meter_kw[:, rest]
        declared_kw = np.where(moves[:, None], agents.alone.meter_kw, kept_kw)
        negotiate(agents.answer, declared_kw, self.community.smoothing_weight)
        schedules = ProximalSchedule(*(part.copy(order="F") for part in commitment.schedules))
        for whole, new in zip(schedules, agents.plans, strict=True):
            whole[moves, rest] = new[moves]
        schedules.energy_kwh[:, slot - 1] = tomorrow.start_kwh
        return replace(commitment, schedules=schedules)
