"""The coordinator's view of the rest of the day: a refreshed forecast, and one pooled battery.

Keeping the commitment at every step spends the batteries early on a day that was forecast wrongly,
and they then let go together. So each step plans to midnight, and spreads a deviation that cannot
be avoided over the hours where it roughens the flow least. It needs only sums over the homes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.predictions import Prediction
from dispatch.model.physics import StorePhysics
from dispatch.planners.proximal import fleet_of, proximal_step
from feeders.arrays import Floats

ErrorLog = dict[int, float]
"""By the Unix second at which each step began, how far the mean home's load less PV was above its
day-ahead forecast, in kW."""

_NOISE_SHARE = 0.05  # of the mean variance: the part of an error that says nothing of later ones
_MOST_SLOTS_RECALLED = 96
_MOST_STEPS_A_SLOT = 6
_SMALL_KW = 0.1  # a home's part in a flow that counts as small


class Pool(NamedTuple):
    """The homes that have answered in a step, and their measurements summed."""

    members: np.ndarray
    net_kw: float
    curtailable_kw: float
    energy_kwh: float


class Refreshed:
    """The day-ahead forecast of the total, conditioned on its errors so far as if they were normal.

    Attributes:
        error_kw: the mean home's expected error in each day-ahead interval.
    """

    def __init__(
        self, commitment: Commitment, prediction: Prediction, errors: ErrorLog, time: pd.Timestamp
    ) -> None:
        seconds, values = np.fromiter(errors, float), np.fromiter(errors.values(), float)
        first, slots = commitment.times[0].timestamp(), len(commitment.times)
        today = (first <= seconds) & (seconds <= time.timestamp())
        slot = ((seconds[today] - first) // commitment.step.total_seconds()).astype(int)
        counts, sums = np.bincount(slot, None, slots), np.bincount(slot, values[today], slots)
        self._seen = seen = np.flatnonzero(counts)[-_MOST_SLOTS_RECALLED:]
        self._prior = prior = prediction.covariance
        noise = _NOISE_SHARE * np.diag(prior).mean() + 1e-9
        self._observed = prior[np.ix_(seen, seen)] + noise * np.eye(len(seen))
        self.error_kw = prior[:, seen] @ np.linalg.solve(self._observed, sums[seen] / counts[seen])

    @property
    def covariance(self) -> Floats:
        """That of the errors which remain."""
        shared = self._prior[self._seen]
        return np.asarray(self._prior - shared.T @ np.linalg.solve(self._observed, shared))


def wanted_flow_kw(
    commitment: Commitment,
    prediction: Prediction,
    time: pd.Timestamp,
    step: pd.Timedelta,
    pool: Pool,
    errors: ErrorLog,
) -> float:
    """The pool's best total flow in the step from `time`, whose error this adds to `errors`.

    The plan minimises a price on each kWh of deviation plus the square of the flow about the
    commitment's mean. That price is so high that smoothness alone is never a reason to deviate.
    """
    members, count = pool.members.astype(float), int(pool.members.sum())
    step = max(step, commitment.step / _MOST_STEPS_A_SLOT)
    length = step / commitment.step
    starts = np.arange(
        (time - commitment.times[0]) / commitment.step, len(commitment.times), length
    )
    slots = np.minimum(starts + 1e-9, len(commitment.times) - 1).astype(int)

    pv_kw = (members @ prediction.pv_kw)[slots]
    net_kw = (members @ prediction.load_kw)[slots] - pv_kw
    errors[int(time.timestamp())] = float(pool.net_kw - net_kw[0]) / count
    net_kw += count * Refreshed(commitment, prediction, errors, time).error_kw[slots]
    curtailable_kw = pv_kw * commitment.curtails
    net_kw[0], curtailable_kw[0] = pool.net_kw, pool.curtailable_kw

    day_kw = members @ commitment.schedules.meter_kw
    committed_kw, swing_kw = day_kw[slots], day_kw - day_kw.mean()
    spread_kw = np.sqrt(np.diag(prediction.covariance).max())
    price = 2 * (abs(swing_kw).max() + spread_kw + _SMALL_KW * count)
    edges = np.arange(len(commitment.times) + 1)
    lowest_kwh, highest_kwh = (
        np.interp(starts + length, edges, members @ bound)[None] for bound in commitment.bounds_kwh
    )
    # The planner's meter is the deviation, which costs `price` in either direction.
    plan = proximal_step(
        _pooled(commitment.fleet, members),
        step / pd.Timedelta(hours=1),
        np.array([pool.energy_kwh]),
        -swing_kw[None, slots],
        2.0,
        price,
        -price,
        net_kw - committed_kw,
        curtailable_kw,
        (lowest_kwh, highest_kwh),
    )
    return float(committed_kw[0] + plan.meter_kw[0, 0])


def _pooled(fleet: StorePhysics, members: Floats) -> StorePhysics:
    """The members' batteries as a fleet of one: sizes add, and rates are means by capacity."""
    if not (capacity_kwh := members @ fleet.capacity_kwh):
        return fleet_of([None])
    shares = members * fleet.capacity_kwh / capacity_kwh
    store = StorePhysics(
        capacity_kwh=capacity_kwh,
        reserve_kwh=members @ fleet.reserve_kwh,
        charge_kw=members @ fleet.charge_kw,
        discharge_kw=members @ fleet.discharge_kw,
        charge_efficiency=shares @ fleet.charge_efficiency,
        discharge_efficiency=shares @ fleet.discharge_efficiency,
        leak_per_hour=shares @ fleet.leak_per_hour,
        wear_cost_per_kwh=0.0,
    )
    return fleet_of([store])
