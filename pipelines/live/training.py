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
from pipelines.live.deployed import DeployedSite, label
from pipelines.live.jobs import Outcome
from pipelines.live.saved import FORECASTERS, Models, State
from pipelines.live.settings import STEP
from pipelines.output import staged
from pipelines.scenario.rippr_settings import load_settings, save_settings
from pipelines.terminal import describe_error

_OVERDUE = pd.Timedelta(hours=25)


def refit_needed(deployed: DeployedSite, now: pd.Timestamp) -> str | None:
    """Why the models cannot wait for the night, if they cannot."""
    try:
        models = Models.in_use(deployed.live.out)
        if models.identity not in deployed.identities:
            return "the scenario has changed since the models were fitted"
    except InputError as error:
        return str(error)
    is_overdue = now - models.fitted_at > _OVERDUE
    return f"the last refit was on {models.fitted_at:%Y-%m-%d}" if is_overdue else None


def refit(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Fill the store's history and fit every model on it. One that fails stays as it was."""
    problems = deployed.feed.backfill(now)
    try:
        conditions = _history(deployed, now)
    except InputError as error:
        raise InputError("; ".join([str(error), *problems])) from None
    state, identities = State.load(deployed.live.out, deployed.site, problems), deployed.identities
    try:
        models = Models.load(deployed.live.out)
        memory = state.restore(models, identities)
    except InputError:
        models, memory = Models("", now), {}
    if models.identity not in identities:
        models.learned, memory = {}, {}
    names = {
        series: deployed.model_for(series, one) for series, one in conditions.histories.items()
    }
    wanted = {series: name for series, name in names.items() if name}
    kept = {series: models.forecasters.get(series) for series in wanted}
    models.forecasters = {series: model for series, model in kept.items() if model}
    for series, name in wanted.items():
        history = conditions.histories[series]
        try:
            fresh = make_forecaster(name, _settings(deployed, series))
            models.forecasters[series] = _fitted(fresh, kept[series], history, deployed)
        except Exception as error:
            problems.append(f"the {name} model of {series} was not fitted: {describe_error(error)}")
    try:
        models.learned = _learned(deployed, conditions, state, memory, models)
    except Exception as error:
        problems.append(f"the policy was not fitted: {describe_error(error)}")
    replace(models, identity=identities[0], fitted_at=now).save(deployed.live.out)
    inputs = models.inputs_used(conditions.histories)
    message = f"fitted on {(conditions.end - conditions.index[0]).days} days of history"
    message += f", with {', '.join(inputs)}" if inputs else ""
    return Outcome("; ".join([message, *problems]), degraded=bool(problems))


def tune_rippr(deployed: DeployedSite, now: pd.Timestamp) -> Outcome:
    """Search for RIPPR's settings for each series; the next refit uses them."""
    swarm, findings = deployed.live.tuning, []
    for series, history in _history(deployed, now).histories.items():
        found = tune(
            history,
            deployed.control.horizon,
            particles=swarm.particles,
            iterations=swarm.iterations,
            settings=_settings(deployed, series),
        )
        with staged(_tuned_file(deployed, series)) as draft:
            save_settings(found.settings, draft)
        findings.append(
            f"{label(series)}: {found.settings.modes} modes, alpha {found.settings.alpha:g}, "
            f"fitness {found.fitness:.3f} against {found.untuned_fitness:.3f} before"
        )
    return Outcome("; ".join(findings), "\n".join(f"- {finding}" for finding in findings))


def _history(deployed: DeployedSite, now: pd.Timestamp) -> Conditions:
    return deployed.conditions(
        deployed.feed.dataset(now, deployed.live.history_days), now.floor(STEP)
    )


def _tuned_file(deployed: DeployedSite, series: str) -> Path:
    return deployed.live.out / "tuned" / f"{label(series)}.yaml"


def _settings(deployed: DeployedSite, series: str) -> RipprSettings:
    tuned = _tuned_file(deployed, series)
    return load_settings(tuned if tuned.exists() else deployed.scenario.rippr)


def _fitted(
    fresh: Ensemble, old: Ensemble | None, history: History, deployed: DeployedSite
) -> Ensemble:
    """New members with the old record of errors, so that calibration carries on."""
    model = (
        replace(old, models=fresh.models)
        if old and (old.name, old.members) == (fresh.name, fresh.members)
        else fresh
    )
    return model.fit(history, deployed.control.horizon)


def _learned(
    deployed: DeployedSite, conditions: Conditions, state: State, memory: Memory, models: Models
) -> Memory:
    """The entries of the policy's memory that are fitted, now or on an earlier night."""
    policy = deployed.new_policy()
    policy.memory = dict(memory)
    if prepare := getattr(policy, "prepare", None):
        price = 0.0 if deployed.sees_price else math.nan  # only whether it is known matters here
        simulator = Simulator(deployed.site, conditions)
        prepare(Moment(simulator, len(conditions.index), state.stores, price))
    return {
        key: entry
        for key, entry in policy.memory.items()
        if key != FORECASTERS and (key in models.learned or entry is not memory.get(key))
    }
