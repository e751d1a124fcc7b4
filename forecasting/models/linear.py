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

from forecasting.features import Features, features, latest_features, stacked
from forecasting.history import Floats
from forecasting.models.base import learner_needs, recency
from forecasting.models.baselines import profile_score
from forecasting.past import Past, Positions

ORIGINS = 24_000
HALF_LIFE_DAYS = 365
POOLED_PENALTY = 3.0
PHASE_PENALTY = 30.0
PASSES = 3
_MOST_KNOTS = 28


@dataclass
class Linear:
    """Attributes:
    knots: the leads that are fitted; coefficients are interpolated between them.
    coefficients: (time of day of the origin, knot, feature).
    """

    knots: Positions = field(default_factory=lambda: np.empty(0, np.intp))
    coefficients: Floats = field(default_factory=lambda: np.empty(0))

    def needs(self, per_day: int, steps: int) -> int:
        return learner_needs(per_day, steps)

    def fit(self, pasts: Sequence[Past]) -> None:
        self.knots = _knots(pasts[0].steps)
        samples = [_sample(past, ORIGINS // len(pasts) + 1, self.knots) for past in pasts]
        phases = np.concatenate([sample[0] for sample in samples])
        order = np.argsort(phases, kind="stable")
        edges = np.searchsorted(phases[order], np.arange(_phase_count(pasts[0]) + 1))
        by_knot = []
        for knot in range(len(self.knots)):
            design, target, weight = (
                np.concatenate([sample[part][..., knot].T for sample in samples])[order]
                for part in (1, 2, 3)
            )
            by_knot.append(_fit_lead(design, target, weight, edges))
        self.coefficients = np.stack(by_knot, axis=1).astype(np.float32)

    def predict(self, past: Past) -> Floats:
        inputs = latest_features(past)
        design, base = _design(past, inputs)
        by_knot = self.coefficients[_phase(past, inputs.origins)[0]] @ design[:, 0]
        place = np.interp(inputs.leads, self.knots, np.arange(len(self.knots)))
        nearness = np.maximum(1 - np.abs(place - np.arange(len(self.knots))[:, None]), 0)
        return past.restore(inputs.scale.inverse(base + (nearness * by_knot).sum(axis=0))[0])


def _knots(steps: int) -> Positions:
    """Every lead of a short horizon; of a long one, the first few and then ever fewer."""
    if steps <= 48:
        return np.arange(steps)
    return np.unique(np.round(np.linspace(0, 1, _MOST_KNOTS) ** 2 * (steps - 1)).astype(np.intp))


def _phase_count(past: Past) -> int:
    return past.per_day if past.per_day <= 48 else 24


def _phase(past: Past, origins: Positions) -> Positions:
    return (past.calendar.hour[origins] * _phase_count(past) / 24 + 1e-9).astype(np.intp)


def _design(past: Past, inputs: Features) -> tuple[Floats, Floats]:
    """Features, and the profile that they correct: with no evidence, the profile stands."""
    base = profile_score(past, inputs)
    columns = {name: level - base for name, level in inputs.levels.items()}
    columns |= inputs.signals | {"base": base, "constant": np.ones(1)}
    design = stacked(columns, inputs.shape)
    design[np.isnan(design)] = 0
    return np.clip(design, -10, 10, out=design), base


def _sample(past: Past, count: int, knots: Positions) -> tuple[Positions, Floats, Floats, Floats]:
    inputs = features(past, past.training_origins(count), knots)
    design, base = _design(past, inputs)
    target, weight = inputs.targets(past)
    weight = weight * recency(past, inputs.origins, HALF_LIFE_DAYS)
    return _phase(past, inputs.origins), design, target - base, weight


def _fit_lead(design: Floats, target: Floats, weight: Floats, edges: Positions) -> Floats:
    """Reweighted ridge passes, which approach the least absolute error and so the median."""
    groups = [slice(low, high) for low, high in zip(edges[:-1], edges[1:], strict=True)]
    identity = np.eye(design.shape[1])
    error = target
    for _ in range(PASSES):
        typical = np.abs(error) @ weight / (weight.sum() or 1.0) + 1e-9
        robust = weight * typical / np.maximum(np.abs(error), typical / 3)
        weighted = design * robust[:, None].astype(np.float32)
        grams = np.array([weighted[group].T @ design[group] for group in groups], float)
        moments = np.array(
            [target[group].astype(np.float32) @ weighted[group] for group in groups], float
        )
        # Penalties follow the noise, so a series that is easy to forecast is hardly shrunk.
        noise = min(typical / 0.4, 3.0) ** 2 + 1e-3
        pooled = np.linalg.solve(
            grams.sum(axis=0) + POOLED_PENALTY * noise * identity, moments.sum(axis=0)
        )
        penalty = PHASE_PENALTY * noise
        right = (moments + penalty * pooled)[..., None]
        coefficients = np.linalg.solve(grams + penalty * identity, right)[..., 0]
        single = coefficients.astype(np.float32)
        fitted = [design[group] @ row for group, row in zip(groups, single, strict=True)]
        error = target - np.concatenate(fitted)
    return np.asarray(coefficients)
