"""The three steps of real-time control, for all homes at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.look_ahead import ErrorLog, Pool, wanted_flow_kw
from dispatch.model.physics import energy_kept, power_range, power_to_gain
from feeders.arrays import Floats
from feeders.clock import Duration, Time, format_duration, parse_duration, parse_time
from feeders.errors import InputError
from feeders.messages import show_names

MEASURED = ("load_kw", "pv_kw", "energy_kwh")
CONTROLS = ("no-correction", "individual", "paper", "coordinated")
_LEVELLING_H = 1.0  # batteries that have strayed unequally from their plans level out in this time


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
        self._commitment, self._time, self._step = commitment, parse_time(time), step
        self._energy_kwh = energy_kwh
        self.committed_kw, self._alpha = plan.meter_kw[:, slot], commitment.alpha
        self._net_kw, self._spare_kw = load_kw - pv_kw, np.maximum(pv_kw, 0) * commitment.curtails
        self._planned_cut_kw = np.minimum(plan.curtailed_kw[:, slot], self._spare_kw)
        physical = power_range(fleet, energy_kwh, hours)
        self._planned_kw = plan.store_kw[:, slot].clip(*physical)
        # (19), with minus the band below. A battery that cannot reach its band moves toward it.
        gap_kwh = commitment.planned_kwh(slot, passed + step) - energy_kept(
            fleet, energy_kwh, hours
        )
        self._behind_kwh = commitment.planned_kwh(slot, passed) - energy_kwh
        self._least_kw, self._return_kw, self._most_kw = (
            power_to_gain(fleet, gap_kwh + side * commitment.band_kwh, hours).clip(*physical)
            for side in (-1, 0, 1)
        )

    def controls(self, control: str, heard: np.ndarray, errors: ErrorLog) -> Controls:
        """One step of a control. A home that is not `heard` follows its own commitment."""
        if control not in CONTROLS:
            raise InputError(f"there is no control {control!r}; choose from {', '.join(CONTROLS)}")
        if control == "no-correction":
            return self.uncorrected()
        offer, prediction = self.offer(), self._commitment.prediction
        if control == "individual" or not heard.any():
            return self.follow(offer.best_kw)
        references_kw, offered = offer.best_kw.copy(), Offer(*(part[heard] for part in offer))
        if control == "paper" or prediction is None:
            references_kw[heard] = share_out(offered, self.committed_kw[heard])
        else:
            measured = self._net_kw, self._spare_kw, self._energy_kwh
            pool = Pool(heard, *(values[heard].sum() for values in measured))
            total_kw = wanted_flow_kw(
                self._commitment, prediction, self._time, self._step, pool, errors
            )
            references_kw[heard] = self._pooled_references(offered, heard, total_kw)
        return self.follow(references_kw)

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

    def _pooled_references(self, offer: Offer, heard: np.ndarray, total_kw: float) -> Floats:
        """References that sum to `total_kw`, as far as the offers allow.

        Every battery leaves its plan by the same share of its capacity, so that they act as the
        one battery that was planned for. More PV is curtailed only when they can take no more.
        """
        idle_kw = (self._net_kw + self._planned_cut_kw)[heard]
        level_kw = idle_kw + (self._planned_kw + self._behind_kwh / _LEVELLING_H)[heard]
        full_kw = (idle_kw + self._most_kw[heard]).clip(offer.lowest_kw, offer.highest_kw)
        sizes = np.maximum(self._commitment.fleet.capacity_kwh[heard], 1e-3)
        references_kw = water_fill(level_kw, sizes, offer.lowest_kw, full_kw, total_kw)
        room_kw = offer.highest_kw - references_kw
        share = np.clip((total_kw - references_kw.sum()) / max(room_kw.sum(), 1e-12), 0, 1)
        return np.asarray(references_kw + share * room_kw)

    def _controls(self, battery_kw: Floats, curtailed_kw: Floats) -> Controls:
        return Controls(self._net_kw + battery_kw + curtailed_kw, battery_kw, curtailed_kw)


def share_out(offer: Offer, committed_kw: Floats) -> Floats:
    """The paper's step 2: the references that minimise (23), with its two terms added.

    Every home moves from its best by one amount, as far as its range allows, and that amount
    equals the deviation that remains.
    """
    short_kw = float((committed_kw - offer.best_kw).sum())
    room_kw = offer.highest_kw - offer.best_kw if short_kw > 0 else offer.best_kw - offer.lowest_kw
    # move + sum(min(move, room)) = |short| is concave in the move, so its root is the largest of
    # the roots of its linear pieces.
    used_kw = np.append(0.0, np.sort(room_kw).cumsum())
    move_kw = ((abs(short_kw) - used_kw) / np.arange(len(used_kw), 0, -1)).max()
    return np.asarray(offer.best_kw + np.sign(short_kw) * np.minimum(move_kw, room_kw))


def water_fill(
    start: Floats, weights: Floats, lowest: Floats, highest: Floats, total: float
) -> Floats:
    """`start` plus one multiple of `weights`, clipped, whose sum is as near `total` as can be."""
    kinks = np.concatenate([(lowest - start) / weights, (highest - start) / weights])
    order = kinks.argsort()
    slopes = np.concatenate([weights, -weights])[order].cumsum().clip(0)
    sums = lowest.sum() + np.append(0.0, (slopes[:-1] * np.diff(kinks[order])).cumsum())
    return np.asarray(
        (start + np.interp(total, sums, kinks[order]) * weights).clip(lowest, highest)
    )


def real_time_step(
    commitment: Commitment,
    time: Time,
    measurements: pd.DataFrame,
    step: Duration = "5min",
    control: str = "coordinated",
    errors: ErrorLog | None = None,
) -> pd.DataFrame:
    """Every home's controls for the interval that starts at `time`.

    Args:
        measurements: one row a home, by name, with `load_kw`, the available `pv_kw` and the
            battery's `energy_kwh`. A home with no row, or with a gap in it, has not answered.
        control: as for `track`.
        errors: the same dict at each step of a day, empty at first. The step adds its forecast
            error, and refreshes the forecast on them all. Without it, only its own is used.

    Returns:
        By home, `answered`, `committed_kw`, `meter_kw`, `battery_kw` and `curtailed_kw`. The last
        three are NaN for a home that has not answered.
    """
    load_kw, pv_kw, energy_kwh = _readings(commitment, measurements)
    moment = Measurements(commitment, time, parse_duration(step), load_kw, pv_kw, energy_kwh)
    answered = np.isfinite(energy_kwh)
    controls = moment.controls(control, answered, {} if errors is None else errors)
    columns = {"answered": answered, "committed_kw": moment.committed_kw}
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
