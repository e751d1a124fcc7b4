"""The three steps of real-time control, each in closed form for all homes at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from dispatch.model.physics import energy_kept, power_range, power_to_gain
from feeders.arrays import Floats
from feeders.clock import Duration, Time, format_duration, parse_duration
from feeders.errors import InputError
from feeders.messages import show_names

MEASURED = ("load_kw", "pv_kw", "energy_kwh")


class Offer(NamedTuple):
    """All that a home tells the coordinator: its best meter power, and the range it will accept."""

    best_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats


class Controls(NamedTuple):
    meter_kw: Floats
    battery_kw: Floats
    curtailed_kw: Floats


class Measurements:
    """The homes in one real-time interval, with their measurements. NaN stays in its own row."""

    def __init__(
        self,
        commitment: Commitment,
        time: Time,
        step: pd.Timedelta,
        load_kw: Floats,
        pv_kw: Floats,
        energy_kwh: Floats,
    ) -> None:
        slot, passed = commitment.slot(time)
        if passed + step > commitment.step:
            raise InputError(
                f"{format_duration(step)} from {time} runs past the end of a day-ahead interval"
            )
        fleet, plan, hours = commitment.fleet, commitment.schedules, step / pd.Timedelta(hours=1)
        self.committed_kw, self._alpha = plan.meter_kw[:, slot], commitment.alpha
        self._net_kw, self._spare_kw = load_kw - pv_kw, np.maximum(pv_kw, 0) * commitment.curtails
        self._planned_cut_kw = np.minimum(plan.curtailed_kw[:, slot], self._spare_kw)
        physical = power_range(fleet, energy_kwh, hours)
        self._planned_kw = plan.store_kw[:, slot].clip(*physical)
        # (19), with minus the band below. A battery that cannot reach its band moves toward it.
        gap_kwh = commitment.planned_kwh(slot, passed + step) - energy_kept(
            fleet, energy_kwh, hours
        )
        self._least_kw, self._return_kw, self._most_kw = (
            power_to_gain(fleet, gap_kwh + side * commitment.band_kwh, hours).clip(*physical)
            for side in (-1, 0, 1)
        )

    def uncorrected(self) -> Controls:
        """The day-ahead controls, as far as physics allows: (18), which subtracts generation."""
        return self._controls(self._planned_kw, self._planned_cut_kw)

    def offer(self) -> Offer:
        """Step 1: (20), the range (21) with min and max in their places, and willingness (22)."""
        lowest_kw = self._net_kw + self._least_kw
        highest_kw = self._net_kw + self._most_kw + self._spare_kw
        best_kw = self.committed_kw.clip(lowest_kw, highest_kw)
        leeway_kw = np.where(self._alpha < 1, self._alpha * abs(best_kw), np.inf)
        return Offer(
            best_kw,
            np.maximum(lowest_kw, best_kw - leeway_kw),
            np.minimum(highest_kw, best_kw + leeway_kw),
        )

    def follow(self, reference_kw: Floats) -> Controls:
        """Step 3, (24). Where the battery and curtailment could both serve, planned curtailment
        brings the battery back to its plan, and more is curtailed only as a last resort."""
        extra_kw = reference_kw - self._net_kw
        cut_kw = (extra_kw - self._return_kw).clip(0, self._planned_cut_kw)
        battery_kw = (extra_kw - cut_kw).clip(self._least_kw, self._most_kw)
        return self._controls(battery_kw, (extra_kw - battery_kw).clip(0, self._spare_kw))

    def _controls(self, battery_kw: Floats, curtailed_kw: Floats) -> Controls:
        return Controls(self._net_kw + battery_kw + curtailed_kw, battery_kw, curtailed_kw)


def share_out(offer: Offer, committed_kw: Floats) -> Floats:
    """Step 2: the references that minimise (23), with its two terms added.

    Every home moves from its best by one amount, as far as its range allows, and that amount
    equals the deviation that remains. A home whose offer is NaN is taken to keep its commitment,
    and its reference is NaN.
    """
    answered = np.isfinite(offer.best_kw)
    short_kw = float((committed_kw - offer.best_kw)[answered].sum())
    room_kw = offer.highest_kw - offer.best_kw if short_kw > 0 else offer.best_kw - offer.lowest_kw
    # move + sum(min(move, room)) = |short| is concave in the move, so its root is the largest of
    # the roots of its linear pieces.
    used_kw = np.append(0.0, np.sort(room_kw[answered]).cumsum())
    move_kw = ((abs(short_kw) - used_kw) / np.arange(len(used_kw), 0, -1)).max()
    return np.asarray(offer.best_kw + np.sign(short_kw) * np.minimum(move_kw, room_kw))


def real_time_step(
    commitment: Commitment, time: Time, measurements: pd.DataFrame, step: Duration = "5min"
) -> pd.DataFrame:
    """Every home's controls for the interval that starts at `time`.

    Args:
        measurements: one row a home, by name, with `load_kw`, the available `pv_kw` and the
            battery's `energy_kwh`. A home with no row, or with a gap in it, has not answered.

    Returns:
        By home, `answered`, `committed_kw`, `meter_kw`, `battery_kw` and `curtailed_kw`. The last
        three are NaN for a home that has not answered.
    """
    moment = Measurements(
        commitment, time, parse_duration(step), *_readings(commitment, measurements)
    )
    controls = moment.follow(share_out(moment.offer(), moment.committed_kw))
    columns = {"answered": np.isfinite(controls.meter_kw), "committed_kw": moment.committed_kw}
    return pd.DataFrame(columns | controls._asdict(), commitment.homes)


def _readings(commitment: Commitment, table: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    if missing := [name for name in MEASURED if name not in table.columns]:
        raise InputError(f"the measurements lack {show_names(missing)}")
    try:
        values = np.array([table[name].to_numpy(float, na_value=np.nan) for name in MEASURED])
    except (ValueError, TypeError):
        raise InputError(f"the measurements {', '.join(MEASURED)} must be numbers") from None
    if not table.index.equals(commitment.homes):
        names = table.index.astype(str)
        if ((rows := commitment.homes.get_indexer(names)) < 0).any():
            raise InputError(f"the commitment has no home {show_names(names[rows < 0])}")
        if np.bincount(rows, minlength=1).max() > 1:
            raise InputError(f"home {show_names(names[names.duplicated()])} is measured twice")
        given, values = values, np.full((len(MEASURED), len(commitment.homes)), np.nan)
        values[:, rows] = given
    values[:, ~np.isfinite(values).all(axis=0)] = np.nan
    return values[0], values[1], values[2]
