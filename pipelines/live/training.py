"""The slow work that is kept out of the control loop: the refit and the tuning."""

import math
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dispatch.simulation.conditions import Conditions
from dispatch.simulation.moment import Moment
from dispatch.simulation.policy import Memory
from dispatch.simulation.simulator import Simulator
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from forecasting.ensemble import Ensemble
from forecasting.history import History
from forecasting.rippr.settings import RipprSettings
from forecasting.rippr.tuning import tune
from pipelines.live.jobs import Outcome, explained
from pipelines.live.plant import Plant, spoken
from pipelines.live.saved import Models, State
from pipelines.live.settings import STEP
from pipelines.output import staged
from pipelines.scenario.rippr_settings import load_settings, save_settings

_OVERDUE = pd.Timedelta(hours=25)


def refit_needed(plant: Plant, now: pd.Timestamp) -> str | None:
    """Why the models cannot wait for the night, if they cannot."""
    try:
        fitted_at = Models.load(plant).fitted_at
    except InputError as error:
        return str(error)
    return f"the last refit was on {fitted_at:%Y-%m-%d}" if now - fitted_at > _OVERDUE else None


def refit(plant: Plant, now: pd.Timestamp) -> Outcome:
    """Fill the store's history and fit every model on it. One that fails stays as it was."""
    problems = plant.feed.backfill(now)
    try:
        conditions = _history(plant, now)
    except InputError as error:
        raise InputError("; ".join([str(error), *problems])) from None
    state = State.load(plant, problems)
    try:
        models = Models.load(plant)
        memory = state.restore(models)
    except InputError:
        models, memory = Models(plant.identity, now), {}
    wanted = {("published", series): plant.model for series in conditions.histories}
    wanted |= {("policy", series): name for series, name in plant.control.models.items()}
    for (role, series), name in wanted.items():
        key, fresh = f"{role} {series}", make_forecaster(name, _settings(plant, series))
        try:
            old = models.forecasters.get(key)
            models.forecasters[key] = _fitted(fresh, old, conditions.histories[series], plant)
        except Exception as error:
            problems.append(f"the {name} model of {series} was not fitted: {explained(error)}")
    try:
        models.learned = _learned(plant, conditions, state, memory, models)
    except Exception as error:
        problems.append(f"the policy was not fitted: {explained(error)}")
    models.fitted_at = now
    models.save(plant.live.out)
    message = f"fitted on {(conditions.end - conditions.index[0]).days} days of history"
    return Outcome("; ".join([message, *problems]), degraded=bool(problems))


def tune_rippr(plant: Plant, now: pd.Timestamp) -> Outcome:
    """Search for RIPPR's settings for each series; the next refit uses them."""
    swarm, findings = plant.live.tuning, []
    for series, history in _history(plant, now).histories.items():
        found = tune(
            history,
            plant.control.horizon,
            particles=swarm.particles,
            iterations=swarm.iterations,
            settings=_settings(plant, series),
        )
        with staged(_tuned_file(plant, series)) as draft:
            save_settings(found.settings, draft)
        findings.append(
            f"{spoken(series)}: {found.settings.modes} modes, alpha {found.settings.alpha:g}, "
            f"fitness {found.fitness:.3f} against {found.untuned_fitness:.3f} before"
        )
    return Outcome("; ".join(findings), "\n".join(f"- {finding}" for finding in findings))


def _history(plant: Plant, now: pd.Timestamp) -> Conditions:
    return plant.conditions(plant.feed.dataset(now, plant.live.history_days), now.floor(STEP))


def _tuned_file(plant: Plant, series: str) -> Path:
    return plant.live.out / "tuned" / f"{spoken(series)}.yaml"


def _settings(plant: Plant, series: str) -> RipprSettings:
    tuned = _tuned_file(plant, series)
    return load_settings(tuned if tuned.exists() else plant.scenario.rippr)


def _fitted(fresh: Ensemble, old: Ensemble | None, history: History, plant: Plant) -> Ensemble:
    """New members with the old record of errors, so that calibration carries on."""
    model = replace(old, models=fresh.models) if old and old.members == fresh.members else fresh
    return model.fit(history, plant.control.horizon)


def _learned(
    plant: Plant, conditions: Conditions, state: State, memory: Memory, models: Models
) -> Memory:
    """The entries of the policy's memory that are fitted, now or on an earlier night."""
    policy = plant.new_policy()
    policy.memory = dict(memory)
    if prepare := getattr(policy, "prepare", None):
        price = 0.0 if plant.sees_price else math.nan  # only whether it is known matters here
        simulator = Simulator(plant.site, conditions)
        prepare(Moment(simulator, len(conditions.index), state.stores, price))
    return {
        key: entry
        for key, entry in policy.memory.items()
        if key in models.learned or entry is not memory.get(key)
    }
