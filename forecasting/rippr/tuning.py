"""The search for K and alpha: Algorithm 2 of RIPPR, walked forward so that nothing leaks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from feeders.arrays import Floats
from feeders.clock import Duration, format_amount, format_duration
from feeders.display.cards import Card, Shown
from feeders.errors import InputError
from forecasting.history import History, HistoryLike, as_history
from forecasting.inputs.arrays import HistoryArrays
from forecasting.layout import Layout
from forecasting.rippr.models import Rippr
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.swarm import minimise
from forecasting.threads import serial_blas

MODES = (2, 12)
ALPHA = (100.0, 10_000.0)
PENALTY = 0.001
TUNING_DAYS = 60
_TRAINING_SHARE = 0.6
_MOST_TRAINING_WINDOWS = 3000
_MOST_TEST_ORIGINS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Shown):
    """The best settings found.

    Attributes:
        path: every particle at every iteration, with its modes, alpha and fitness.
        untuned_fitness: the fitness of the settings that the search started from.
    """

    settings: RipprSettings
    fitness: float
    untuned_fitness: float
    path: pd.DataFrame

    def _card(self) -> Card:
        found = {"modes": self.settings.modes, "alpha": self.settings.alpha}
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
    """Choose RIPPR's modes and alpha on the last 60 days of `history`.

    The model learns from the first 60% and forecasts the rest, each origin from its own window.
    Fitness is its RMSE as a share of persistence's, plus `penalty` for each mode: equation (8),
    freed of the series' unit.
    """
    if particles < 2 or iterations < 1 or not 0 <= penalty < np.inf or seed < 0:
        raise InputError(
            "tuning needs two particles, one iteration, and no negative penalty or seed"
        )
    history, base = as_history(history), settings or RipprSettings()
    relative_rmse = _walk_forward(history, Layout.shared_by([history], horizon))

    def settings_at(modes: float, alpha: float) -> RipprSettings:
        return base.model_copy(update={"modes": int(modes), "alpha": float(f"{alpha:.4g}")})

    @cache
    def fitness(candidate: RipprSettings) -> float:
        return relative_rmse(candidate) + penalty * candidate.modes

    search = minimise(
        lambda position: fitness(settings_at(position[0], 10 ** position[1])),
        [MODES, (np.log10(ALPHA[0]), np.log10(ALPHA[1]))],
        is_integer=[True, False],
        particles=particles,
        iterations=iterations,
        seed=seed,
        progress=progress,
    )
    iteration, particle = np.indices(search.costs.shape) + 1
    path: dict[str, ArrayLike] = {
        "iteration": iteration,
        "particle": particle,
        "modes": search.positions[..., 0].astype(int),
        "alpha": 10 ** search.positions[..., 1],
        "fitness": search.costs,
    }
    best = min(settings_at(search.best[0], 10 ** search.best[1]), base, key=fitness)
    table = pd.DataFrame({name: np.ravel(column) for name, column in path.items()})
    stamped = best.model_copy(update={"tuned_until": history.origin.to_pydatetime()})
    return Tuning(stamped, fitness(best), fitness(base), table)


def _walk_forward(history: History, layout: Layout) -> Callable[[RipprSettings], float]:
    """A function from settings to their out-of-sample RMSE, as a share of persistence's."""
    per_day, steps = pd.Timedelta(days=1) // history.step, layout.steps
    needed = int(np.ceil(Rippr().needs(per_day, steps) / _TRAINING_SHARE)) + 2 * steps
    whole = HistoryArrays.of(history, steps, max(TUNING_DAYS * per_day, 2 * needed))
    known = np.flatnonzero(whole.is_known)
    if len(known) < needed:
        raise InputError(
            f"too little history: tuning needs {format_duration(needed * history.step)} of "
            f"{history.name}, and there is {format_amount(len(known) * history.step)}"
        )
    split = int(known[int(_TRAINING_SHARE * len(known))])
    training = HistoryArrays.of(
        history.until(whole.start + split * history.step), steps, split - whole.first
    )
    origins = np.arange(split, whole.end - steps + 1)
    origins = np.sort(np.random.default_rng(0).permutation(origins)[:_MOST_TEST_ORIGINS])
    times = origins[:, None] + np.arange(steps)

    def rmse(forecasts: Floats) -> float:
        misses = (forecasts - whole.values[times]) * whole.weight[times]
        return float(np.sqrt(np.mean(misses**2)))

    baseline = rmse(whole.values[origins - 1, None]) or 1.0

    def relative_rmse(settings: RipprSettings) -> float:
        model = Rippr(settings)
        with serial_blas():
            model.fit([training], _MOST_TRAINING_WINDOWS)
            return rmse(model.predict_from(whole, origins)) / baseline

    return relative_rmse
