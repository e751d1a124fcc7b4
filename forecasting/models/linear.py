"""A regularised linear model in the manner of LEAR (doi:10.1016/j.apenergy.2021.116983).

Like LEAR it regresses asinh scores on earlier days, inputs known ahead and the calendar, with its
own coefficients for each lead and each hour of origin. Where LEAR's lasso picks a few of hundreds
of lags, this model is handed the lags that line up with the target, and shrinks each hour's
coefficients towards those of all hours together. That solves in closed form, and holds up on a
few weeks of history.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from feeders.arrays import Floats, Ints
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.exogenous import UNSCALED
from forecasting.inputs.features import Features, latest_features, stacked
from forecasting.models.base import learner_needs
from forecasting.models.baselines import profile_score
from forecasting.models.ridge import FOLDS, fit_groups
from forecasting.models.samples import Block, training_blocks
from forecasting.threads import in_threads

_WEAK_INPUT_UNIT = 3
_ORIGINS_PER_PHASE = 120


@dataclass
class Linear:
    """A correction to the profile, which therefore stands where there is no evidence.

    Attributes:
        knots: the leads that are fitted; coefficients are interpolated between them.
        units: the size of each feature. Inputs come in any unit; scores are of size one already.
        coefficients: (time of day of the origin, knot, feature).
    """

    knots: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    units: Floats = field(default_factory=lambda: np.empty(0))
    coefficients: Floats = field(default_factory=lambda: np.empty(0))

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[HistoryArrays]) -> None:
        self.fit_blocks(training_blocks(pasts))

    def fit_blocks(self, blocks: Sequence[Block]) -> None:
        first = blocks[0].past
        self.knots = blocks[0].inputs.leads
        phases = _phase_count(first, sum(len(block.target) for block in blocks))
        # A cell is a time of day and a fold. Rows are stored in the order of their cells.
        cells = np.concatenate([_cells(block, phases) for block in blocks])
        order = np.argsort(cells, kind="stable")
        edges = np.searchsorted(cells[order], np.arange(phases * FOLDS + 1))
        names, design = _sorted_design(blocks, order)
        self.units = _units(first, names, design[::4, ::4])
        targets = [block.target - profile_score(block.past, block.inputs) for block in blocks]
        target = np.concatenate(targets)[order].T
        weight = np.concatenate([block.weight for block in blocks])[order].T

        def fit_knot(knot: int) -> Floats:
            return fit_groups(self._bounded(design[knot]), target[knot], weight[knot], edges)

        self.coefficients = np.stack(in_threads(fit_knot, range(len(self.knots))), axis=1)

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        scores = profile_score(past, inputs) + self.correction(past, inputs)
        return past.restore(inputs.scale.inverse(scores))

    def correction(self, past: HistoryArrays, inputs: Features) -> Floats:
        """What it adds to the profile, by origin and lead."""
        design = self._bounded(np.moveaxis(_design(past, inputs)[1], 0, -1))
        phases = _phase(past, inputs.origins, len(self.coefficients))[:, None]
        place = np.interp(inputs.leads, self.knots, np.arange(len(self.knots)))
        below, above = (
            (self.coefficients[phases, knot.astype(np.intp)] * design).sum(axis=-1)
            for knot in (np.floor(place), np.ceil(place))
        )
        return np.asarray(below + place % 1 * (above - below))

    def _bounded(self, design: Floats) -> Floats:
        return np.clip(design / self.units, -10, 10)


def _phase_count(past: HistoryArrays, origins: int) -> int:
    """The times of day that get coefficients of their own; a short history can support few."""
    most = past.per_day if past.per_day <= 48 and past.steps <= 24 else min(past.per_day, 24)
    return min(most, max(origins // _ORIGINS_PER_PHASE, 1))


def _phase(past: HistoryArrays, origins: Ints, phases: int) -> Ints:
    return (past.calendar.hour[origins] * phases / 24 + 1e-9).astype(np.intp)


def _cells(block: Block, phases: int) -> Ints:
    """Neighbouring origins share their errors, so a fold is made of runs of whole days."""
    past, origins = block.past, block.inputs.origins
    days = (past.end - past.first) // past.per_day
    folds = (past.end - origins) // (past.per_day * min(max(days // 9, 1), 10)) % FOLDS
    return _phase(past, origins, phases) * FOLDS + folds


def _units(past: HistoryArrays, names: list[str], design: Floats) -> Floats:
    """What divides each feature. The ridge shrinks a feature more the smaller it is made."""
    sizes = np.abs(design).sum(axis=(0, 1), dtype=float)
    sizes /= np.maximum(np.count_nonzero(design, axis=(0, 1)), 1)
    units = np.where([name.startswith(UNSCALED) for name in names] & (sizes > 0), 2 * sizes, 1)
    if past.history.kind == "price":  # the weather and the neighbours are weak signs of a price
        others = (f"observed{n}_" for n, name in enumerate(past.observed) if name != "demand")
        weak = ("forecast", *others)
        units[[name.startswith(weak) for name in names]] *= _WEAK_INPUT_UNIT
    return units.astype(np.float32)


def _sorted_design(blocks: Sequence[Block], order: Ints) -> tuple[list[str], Floats]:
    """The features' names, and their values by knot, origin in that `order`, and feature."""
    places, done, design = np.argsort(order), 0, np.empty(0)
    for block in blocks:
        names, part = _design(block.past, block.inputs)
        if not done:
            design = np.empty((part.shape[2], len(order), len(names)), np.float32)
        design[:, places[done : done + part.shape[1]]] = part.T
        done += part.shape[1]
    return names, design


def _design(past: HistoryArrays, inputs: Features) -> tuple[list[str], Floats]:
    base = profile_score(past, inputs)
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | {"base": base, "constant": np.ones(1)}
    design = stacked(columns, inputs.shape)
    design[np.isnan(design)] = 0
    return list(columns), design
