"""The search for RIPPR's settings: its Algorithm 2, widened, and walked forward in folds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from feeders.arrays import Floats, Ints
from feeders.clock import Duration, format_amount, format_duration
from feeders.display.cards import Card, Shown
from feeders.errors import InputError
from forecasting.history import History, HistoryLike, as_history
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.weather import fit_effects
from forecasting.layout import Layout
from forecasting.rippr.models import Rippr
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.swarm import minimise
from forecasting.threads import serial_blas

PENALTY = 0.001
TUNING_DAYS = 120
SEARCH_FOLDS = 3
WINNING_MARGIN = 0.01
"""The share of the starting settings' error by which others must beat them."""
_HOPELESS_MARGIN = 0.03
_TRAINING_SHARE = 0.6
_MOST_TRAINING_WINDOWS = 3000
_MOST_FOLD_ORIGINS = 250


class _Range(NamedTuple):
    """A setting that the swarm searches. Unless it is whole, it moves on a logarithmic scale."""

    name: str
    low: float
    high: float
    is_whole: bool

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.low, self.high) if self.is_whole else (np.log(self.low), np.log(self.high))

    def value(self, position: float) -> float:
        return int(position) if self.is_whole else float(f"{np.exp(position):.2g}")


_RANGES = (
    _Range("modes", 2, 12, is_whole=True),
    _Range("alpha", 100, 10_000, is_whole=False),
    _Range("window_days", 1, 10, is_whole=True),
    _Range("hidden_nodes", 10, 300, is_whole=True),
    _Range("regularisation", 0.01, 300, is_whole=False),
    _Range("lags", 2, 24, is_whole=True),
)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Shown):
    """The settings to use: the best found if they won, and otherwise those it started from.

    Attributes:
        path: every particle at every iteration, with its settings and fitness.
        untuned_fitness: the fitness of the settings that the search started from.
        folds: the fitness of those and of the swarm's best in each fold; the last is held out.
    """

    settings: RipprSettings
    fitness: float
    untuned_fitness: float
    path: pd.DataFrame
    folds: pd.DataFrame

    @property
    def won(self) -> bool:
        return self.fitness < self.untuned_fitness

    def _card(self) -> Card:
        found = self.settings.model_dump(include={one.name for one in _RANGES}, exclude_none=True)
        return Card("Tuning", found | {"fitness": self.fitness, "untuned": self.untuned_fitness})


def tune(
    history: HistoryLike,
    horizon: Duration,
    *,
    particles: int = 10,
    iterations: int = 20,
    penalty: float = PENALTY,
    seed: int = 0,
    settings: RipprSettings | None = None,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Tuning:
    """Choose RIPPR's modes, alpha, window, hidden nodes, regularisation and lags.

    The last 40% of the last 120 days is cut into four folds, each forecast by a model fitted on
    what came before it. Fitness is the RMSE as a share of persistence's, plus `penalty` for each
    mode: equation (8), freed of the series' unit. The swarm sees three folds. Its best replaces
    `settings` only if it is clearly better on those, and again on the fourth.
    """
    if particles < 2 or iterations < 1 or not 0 <= penalty < np.inf or seed < 0:
        raise InputError(
            "tuning needs two particles, one iteration, and no negative penalty or seed"
        )
    history, base = as_history(history), settings or RipprSettings()
    layout = Layout.shared_by([history], horizon)
    folds = _folds(layout.conformed(history), layout.steps)

    def settings_at(position: Floats) -> RipprSettings:
        chosen = {one.name: one.value(at) for one, at in zip(_RANGES, position, strict=True)}
        return base.model_copy(update=chosen | {"version": RipprSettings().version})

    @cache
    def in_fold(candidate: RipprSettings, fold: int) -> float:
        return folds[fold].relative_rmse(candidate) + penalty * candidate.modes

    def fitness(candidate: RipprSettings) -> float:
        return float(np.mean([in_fold(candidate, fold) for fold in range(SEARCH_FOLDS)]))

    def cost(position: Floats) -> float:
        """A candidate that is far behind in the first fold is taken to be so in the others."""
        candidate = settings_at(position)
        ratio = in_fold(candidate, 0) / (in_fold(base, 0) or 1.0)
        return ratio * fitness(base) if ratio > 1 + _HOPELESS_MARGIN else fitness(candidate)

    search = minimise(
        cost,
        [one.bounds for one in _RANGES],
        [one.is_whole for one in _RANGES],
        particles=particles,
        iterations=iterations,
        seed=seed,
        progress=progress,
    )
    visited = [settings_at(one) for one in search.positions.reshape(-1, len(_RANGES))]
    iteration, particle = np.indices(search.costs.shape).reshape(2, -1) + 1
    path = pd.DataFrame(
        {"iteration": iteration, "particle": particle}
        | {one.name: [getattr(at, one.name) for at in visited] for one in _RANGES}
        | {"fitness": search.costs.ravel()}
    )
    rivals = {"untuned": base, "best": settings_at(search.best)}
    by_fold = pd.DataFrame(
        {name: [in_fold(one, at) for at in range(len(folds))] for name, one in rivals.items()},
        pd.RangeIndex(1, len(folds) + 1, name="fold"),
    )
    gains = (
        by_fold["untuned"]
        - by_fold["best"]
        - WINNING_MARGIN * (by_fold["untuned"] - penalty * base.modes)
    )
    best = rivals["best"] if min(gains.iloc[:-1].mean(), gains.iloc[-1]) > 0 else base
    stamped = best.model_copy(update={"tuned_until": history.origin.to_pydatetime()})
    return Tuning(stamped, fitness(best), fitness(base), path, by_fold)


@dataclass(frozen=True)
class _Fold:
    """Origins in `whole`, and the part of it that lies before them all."""

    training: HistoryArrays
    whole: HistoryArrays
    origins: Ints

    def relative_rmse(self, settings: RipprSettings) -> float:
        """The out-of-sample RMSE, as a share of persistence's."""
        model = Rippr(settings)
        with serial_blas():
            model.fit([self.training], _MOST_TRAINING_WINDOWS)
            rmse = self._rmse(model.predict_from(self.whole, self.origins))
        return rmse / (self._rmse(self.whole.values[self.origins - 1, None]) or 1.0)

    def _rmse(self, forecasts: Floats) -> float:
        times = self.origins[:, None] + np.arange(self.whole.steps)
        misses = (forecasts - self.whole.values[times]) * self.whole.weight[times]
        return float(np.sqrt(np.mean(misses**2)))


def _folds(history: History, steps: int) -> list[_Fold]:
    per_day = pd.Timedelta(days=1) // history.step
    needed = int(np.ceil(Rippr().needs(per_day, steps) / _TRAINING_SHARE)) + 2 * steps
    whole = HistoryArrays.of(history, steps, max(TUNING_DAYS * per_day, 2 * needed))
    known = np.flatnonzero(whole.is_known)
    if len(known) < needed:
        raise InputError(
            f"too little history: tuning needs {format_duration(needed * history.step)} of "
            f"{history.name}, and there is {format_amount(len(known) * history.step)}"
        )
    tested, folds = known[int(_TRAINING_SHARE * len(known)) : len(known) - steps + 1], []
    for origins in np.array_split(tested, SEARCH_FOLDS + 1):
        before = history.until(whole.start + int(origins[0]) * history.step)
        training = HistoryArrays.of(before, steps, int(origins[0]) - whole.first)
        effects = fit_effects(training)
        drawn = np.sort(np.random.default_rng(0).permutation(origins)[:_MOST_FOLD_ORIGINS])
        folds.append(
            _Fold(replace(training, effects=effects), replace(whole, effects=effects), drawn)
        )
    return folds
