"""A day of real-time control against what happened, and how far it strayed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.look_ahead import ErrorLog
from coordination.community.real_time import Measurements
from coordination.community.recommitting import Recommitter
from coordination.homes import Homes
from dispatch.model.physics import energy_after
from feeders.arrays import Floats
from feeders.clock import Time, count_steps, parse_time
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

_NO_FLOW_KW = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(Charted):
    """One row a home and one column a real-time step; `energy_kwh` is at the step's end.

    Attributes:
        committed_kw: the total flow that was committed a day ahead.
        recommitted_kw: if that was renewed during the day, the flow last committed for each step.
    """

    control: str
    times: pd.DatetimeIndex
    committed_kw: Floats
    meter_kw: Floats
    battery_kw: Floats
    curtailed_kw: Floats
    energy_kwh: Floats
    synthetic: bool = False
    recommitted_kw: Floats | None = None

    @property
    def total_kw(self) -> pd.Series:
        return pd.Series(self.meter_kw.sum(axis=0), self.times)

    @property
    def deviation_kwh(self) -> float:
        """The energy between the committed and the actual total flow: (26)."""
        return float(24 * abs(self.total_kw - self.committed_kw).mean())

    @property
    def latest_deviation_kwh(self) -> float:
        """The same, from the flow that was last committed."""
        latest_kw = self.committed_kw if self.recommitted_kw is None else self.recommitted_kw
        return float(24 * abs(self.total_kw - latest_kw).mean())

    @property
    def deviation_percent(self) -> float:
        """The mean relative deviation, (25), over the steps that have a flow committed. It is
        large wherever that flow is near zero."""
        flowing = abs(self.committed_kw) > _NO_FLOW_KW
        return float(100 * (self.total_kw[flowing] / self.committed_kw[flowing] - 1).abs().mean())

    @property
    def squared_flow_kw2h(self) -> float:
        return float(24 * (self.total_kw**2).mean())

    def _card(self) -> Card:
        facts = {"from": self.times[0], "deviation (kWh)": self.deviation_kwh}
        return Card(f"Tracking, {self.control}", facts, self.synthetic)

    def _panels(self) -> dict[str, pd.DataFrame]:
        flows_kw = pd.DataFrame({"actual": self.total_kw, "committed": self.committed_kw})
        return {"All homes (kW)": flows_kw}


def track(
    commitment: Commitment,
    homes: Homes,
    control: str = "coordinated",
    silent_from: Mapping[str, Time] | None = None,
    recommitter: Recommitter | None = None,
) -> Tracking:
    """Follow a commitment through its day, on the step of the homes' data.

    Args:
        control: under `no-correction` the day-ahead controls stand, and under `individual` each
            home follows its own commitment. Under `paper` they follow the total together, step by
            step. `coordinated` does so too, but looks ahead to ration the batteries.
        silent_from: when some homes stop answering. Each then follows its own commitment.
        recommitter: renews the commitment during the day.
    """
    parts = count_steps(commitment.step, homes.step, "the day-ahead step")
    homes, times = homes.select(list(commitment.homes)), homes.day_from(commitment.times[0])
    load_kw, pv_kw = homes.measured(times)
    heard = np.ones(load_kw.shape, bool)
    for home, time in (silent_from or {}).items():
        if home not in commitment.homes:
            raise InputError(f"the community has no home {home!r} to fall silent")
        heard[commitment.homes.get_loc(home)] = times < parse_time(time)
    latest, errors = commitment, ErrorLog()
    energy_kwh, hours, rows = commitment.start_kwh, 24 / len(times), []
    for step, time in enumerate(times):
        if recommitter and recommitter.is_due(latest, time):
            told_kwh = np.where(heard[:, step], energy_kwh, np.nan)
            latest = recommitter.renewed(latest, time, told_kwh, errors)
        now = Measurements(latest, time, homes.step, load_kw[:, step], pv_kw[:, step], energy_kwh)
        controls = now.controls(control, heard[:, step], errors)
        energy_kwh = energy_after(commitment.fleet, energy_kwh, controls.battery_kw, hours)
        rows.append((*controls, energy_kwh))
    meter_kw, battery_kw, curtailed_kw, stored_kwh = np.array(rows).transpose(1, 2, 0)
    return Tracking(
        control,
        times,
        commitment.schedules.meter_kw.sum(axis=0).repeat(parts),
        meter_kw,
        battery_kw,
        curtailed_kw,
        stored_kwh,
        homes.synthetic,
        latest.schedules.meter_kw.sum(axis=0).repeat(parts) if recommitter else None,
    )
