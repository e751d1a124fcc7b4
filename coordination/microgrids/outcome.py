"""What came of some slots, measured against the plan and the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from coordination.microgrids.slot import TOLERANCE_KW, Lines
from feeders.arrays import Flags, Floats
from feeders.display.cards import Card, Charted

_ON_PLAN_KWH = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class BalancingResult(Charted):
    """Arrays have a row for each slice, and where they have columns, one for each microgrid.

    Attributes:
        drawn_kw: what passes each microgrid's connection, from the market and its peers.
        repaired: whether the lines called for further trades.
        device_excess_kw: the most by which a device's limit or a microgrid's balance was missed.
        sent_kwh: what the row's microgrid sent to the column's, over all slices.
        miss_kwh: how far each store ended each slot from its plan.
    """

    lines: Lines
    hours: float
    planned_kw: Floats
    market_kw: Floats
    drawn_kw: Floats
    curtailed_kw: Floats
    repaired: Flags
    device_excess_kw: Floats
    sent_kwh: Floats
    miss_kwh: Floats

    @classmethod
    def joined(cls, parts: Sequence[BalancingResult]) -> BalancingResult:
        """Successive slots as one."""
        same = {"lines": parts[0].lines, "hours": parts[0].hours}
        same["sent_kwh"] = np.sum([part.sent_kwh for part in parts], axis=0)
        others = [name for name in vars(parts[0]) if name not in same]
        rows = {name: np.concatenate([getattr(part, name) for part in parts]) for name in others}
        return cls(**same, **rows)  # type: ignore[arg-type]

    @property
    def deviation_kw(self) -> Floats:
        """The exchange of all microgrids with the market, less the planned level."""
        return np.asarray((self.market_kw - self.planned_kw).sum(axis=1))

    @property
    def overload_kw(self) -> Floats:
        """Slices by branches: the flow beyond the limit."""
        overload_kw = self.lines.overload_kw(self.drawn_kw)
        return np.where(overload_kw > TOLERANCE_KW, overload_kw, 0.0)

    def figures(self) -> dict[str, float]:
        deviation_kw, overload_kw = self.deviation_kw, self.overload_kw
        return {
            "peak_deviation_kw": float(abs(deviation_kw).max()),
            "rms_deviation_kw": float(np.sqrt(np.square(deviation_kw).mean())),
            "extra_purchase_kwh": float(deviation_kw.sum() * self.hours),
            "traded_kwh": float(self.sent_kwh.sum()),
            "curtailed_kwh": float(self.curtailed_kw.sum() * self.hours),
            "repaired_slices": int(self.repaired.sum()),
            "overloaded_slices": int(overload_kw.any(axis=1).sum()),
            "largest_overload_kw": float(overload_kw.max()),
            "device_violations": int((~(self.device_excess_kw <= TOLERANCE_KW)).sum()),
            "stores_off_plan": int((~(self.miss_kwh <= _ON_PLAN_KWH)).sum()),
        }

    def _card(self) -> Card:
        peak = {"peak deviation (kW)": abs(self.deviation_kw).max()}
        return Card("BalancingResult", {"slices": len(self.market_kw), **peak})

    def _table(self) -> pd.DataFrame:
        return pd.Series(self.figures()).to_frame("value")

    def _panels(self) -> dict[str, pd.DataFrame]:
        hours = pd.Index(self.hours * np.arange(len(self.market_kw)), name="hours")
        flows_kw = {"actual": self.market_kw.sum(axis=1), "planned": self.planned_kw.sum(axis=1)}
        return {"From the market (kW)": pd.DataFrame(flows_kw, hours)}
