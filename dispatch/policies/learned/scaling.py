"""Inputs in any unit, as the network takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dispatch.simulation.inputs import InputTable
from feeders.arrays import Floats, Ints

_LEAST_KNOWN = 0.05
_LARGEST = 2.0
_SPREADS_PER_UNIT = 2.0


class InputScaling(NamedTuple):
    """The columns that a model learned from, with the centre and the unit of each."""

    names: list[str]
    centre: Floats
    unit: Floats

    @classmethod
    def of(cls, names: list[str], values: Floats) -> InputScaling:
        """For the columns that have enough values to learn from."""
        is_used = np.isfinite(values).sum(axis=0) > _LEAST_KNOWN * len(values)
        used = values[:, is_used]
        unit = _SPREADS_PER_UNIT * np.nanstd(used, axis=0) + np.float32(1e-6)
        chosen = [name for name, is_in in zip(names, is_used, strict=True) if is_in]
        return cls(chosen, np.nanmean(used, axis=0), unit)

    def applied(self, table: InputTable, rows: Ints | slice) -> Floats:
        """Those rows, scaled. A value or a whole column that is missing stands at its centre."""
        values = table.values[rows]
        if table.names != self.names:
            columns = dict(zip(table.names, values.T, strict=True))
            absent = np.full(len(values), np.nan, np.float32)
            values = np.empty((len(values), len(self.names)), np.float32)
            for number, name in enumerate(self.names):
                values[:, number] = columns.get(name, absent)
        scaled = np.minimum(np.maximum((values - self.centre) / self.unit, -_LARGEST), _LARGEST)
        scaled[np.isnan(scaled)] = 0.0
        return np.asarray(scaled)


NO_INPUTS = InputScaling([], np.empty(0), np.empty(0))
