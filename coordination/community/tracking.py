"""A day of real-time control against what happened, and how far it strayed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.community.commitment import Commitment
from coordination.community.real_time import Measurements, Offer, share_out
from coordination.homes import Homes
from dispatch.model.physics import energy_after
from feeders.arrays import Floats
from feeders.clock import Time, count_steps, parse_time
from feeders.display.cards import Card, Charted
from feeders.errors import InputError

CONTROLS = ("no-correction", "individual", "coordinated")
_NO_FLOW_KW = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(Charted):
    """One row a home and one column a real-time step; `energy_kwh` is at the step's end."""

    control: str
    times: pd.DatetimeIndex
    committed_kw: Floats
    meter_kw: Floats
    battery_kw: Floats
    curtailed_kw: Floats
    energy_kwh: Floats
    synthetic: bool = False

    @property
    def total_kw(self) -> pd.Series:
        return pd.Series(self.meter_kw.sum(axis=0), self.times)

    @property
    def deviation_kwh(self) -> float:
        """The energy between the committed and the actual total flow: (26)."""
        return float(24 * abs(self.total_kw - self.committed_kw).mean())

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
) -> Tracking:
    """Follow a commitment through its day, on the step of the homes' data.

    Args:
        control: under `no-correction` the day-ahead controls stand, under `individual` each home
            follows its own commitment, and under `coordinated` they follow the total together.
        silent_from: when some homes stop answering. Each then follows its own commitment.
    """
    if control not in CONTROLS:
        raise InputError(f"there is no control {control!r}; choose from {', '.join(CONTROLS)}")
    parts = count_steps(commitment.step, homes.step, "the day-ahead step")
    homes, times = homes.select(list(commitment.homes)), homes.day_from(commitment.times[0])
    load_kw, pv_kw = homes.measured(times)
    silent = np.zeros(load_kw.shape, bool)
    for home, time in (silent_from or {}).items():
        if home not in commitment.homes:
            raise InputError(f"the community has no home {home!r} to fall silent")
        silent[commitment.homes.get_loc(home)] = times >= parse_time(time)
    energy_kwh, hours, rows = commitment.start_kwh, 24 / len(times), []
    for step, time in enumerate(times):
        moment = Measurements(
            commitment, time, homes.step, load_kw[:, step], pv_kw[:, step], energy_kwh
        )
        if control == "no-correction":
            controls = moment.uncorrected()
        else:
            offer, unheard = moment.offer(), silent[:, step] | (control == "individual")
            references_kw = share_out(Offer(*np.where(unheard, np.nan, offer)), moment.committed_kw)
            controls = moment.follow(np.where(unheard, offer.best_kw, references_kw))
        energy_kwh = energy_after(commitment.fleet, energy_kwh, controls.battery_kw, hours)
        rows.append((*controls, energy_kwh))
    committed_kw = commitment.schedules.meter_kw.sum(axis=0).repeat(parts)
    meter_kw, battery_kw, curtailed_kw, stored_kwh = np.array(rows).transpose(1, 2, 0)
    return Tracking(
        control,
        times,
        committed_kw,
        meter_kw,
        battery_kw,
        curtailed_kw,
        stored_kwh,
        homes.synthetic,
    )
