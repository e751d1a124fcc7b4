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
from forecasting.inputs.features import Features, features, latest_features, stacked
from forecasting.models.base import learner_needs, recency
from forecasting.models.baselines import profile_score
from forecasting.models.ridge import FOLDS, fit_groups
from forecasting.threads import in_threads

_MOST_ORIGINS = 24_000
_ORIGINS_PER_DAY = 48
_MOST_KNOTS = 24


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
        self.knots = _knots(pasts[0].steps)
        # On a fine step each origin costs more, and there are fewer days to cover.
        most = _MOST_ORIGINS // len(pasts) // (2 if pasts[0].per_day > 48 else 1) + 1
        samples = [_Sample.of(past, most, self.knots) for past in pasts]
        sizes = np.mean([np.abs(one.design[..., ::4]).mean(axis=(1, 2)) for one in samples], axis=0)
        is_input = np.char.startswith(samples[0].names, "ahead")
        self.units = np.where(is_input & (sizes > 0), 2 * sizes, 1).astype(np.float32)

        cells = np.concatenate([one.cells for one in samples])
        order = np.argsort(cells, kind="stable")
        edges = np.searchsorted(cells[order], np.arange(_phase_count(pasts[0]) * FOLDS + 1))

        def fit_knot(knot: int) -> Floats:
            design = np.concatenate([one.design[..., knot].T for one in samples])[order]
            target = np.concatenate([one.target[:, knot] for one in samples])[order]
            weight = np.concatenate([one.weight[:, knot] for one in samples])[order]
            return fit_groups(self._bounded(design), target, weight, edges)

        self.coefficients = np.stack(in_threads(fit_knot, range(len(self.knots))), axis=1)

    def predict(self, past: HistoryArrays) -> Floats:
        inputs = latest_features(past)
        scores = profile_score(past, inputs) + self.correction(past, inputs)
        return past.restore(inputs.scale.inverse(scores))

    def correction(self, past: HistoryArrays, inputs: Features) -> Floats:
        """What it adds to the profile, by origin and lead."""
        design = self._bounded(np.moveaxis(_design(past, inputs)[1], 0, -1))
        phases = _phase(past, inputs.origins)[:, None]
        place = np.interp(inputs.leads, self.knots, np.arange(len(self.knots)))
        below, above = (
            (self.coefficients[phases, knot.astype(np.intp)] * design).sum(axis=-1)
            for knot in (np.floor(place), np.ceil(place))
        )
        return np.asarray(below + place % 1 * (above - below))

    def _bounded(self, design: Floats) -> Floats:
        return np.clip(design / self.units, -10, 10)


@dataclass(frozen=True)
class _Sample:
    """One series' training data. An origin's cell is its time of day and its fold."""

    names: list[str]
    design: Floats
    target: Floats
    weight: Floats
    cells: Ints

    @classmethod
    def of(cls, past: HistoryArrays, most: int, knots: Ints) -> "_Sample":
        days = (past.end - past.first) // past.per_day
        origins = past.training_origins(min(most, _ORIGINS_PER_DAY * days))
        inputs = features(past, origins, knots)
        target, weight = inputs.targets(past)
        # Neighbouring origins share their errors, so a fold is made of runs of whole days.
        folds = (past.end - origins) // (past.per_day * min(max(days // 9, 1), 10)) % FOLDS
        return cls(
            *_design(past, inputs),
            target - profile_score(past, inputs),
            weight * recency(past, origins),
            _phase(past, origins) * FOLDS + folds,
        )


def _knots(steps: int) -> Ints:
    """Every lead of a short horizon; of a long one, the first few and then ever fewer."""
    if steps <= 48:
        return np.arange(steps)
    return np.unique(np.round(np.linspace(0, 1, _MOST_KNOTS) ** 2 * (steps - 1)).astype(np.intp))


def _phase_count(past: HistoryArrays) -> int:
    return past.per_day if past.per_day <= 48 else 24


def _phase(past: HistoryArrays, origins: Ints) -> Ints:
    return (past.calendar.hour[origins] * _phase_count(past) / 24 + 1e-9).astype(np.intp)


def _design(past: HistoryArrays, inputs: Features) -> tuple[list[str], Floats]:
    base = profile_score(past, inputs)
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | {"base": base, "constant": np.ones(1)}
    design = stacked(columns, inputs.shape)
    design[np.isnan(design)] = 0
    return list(columns), design
