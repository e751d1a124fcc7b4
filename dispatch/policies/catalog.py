"""Policies by name."""

from collections.abc import Mapping

from dispatch.policies.blend import Blend
from dispatch.policies.foresight import PerfectForesight
from dispatch.policies.learned.policy import LearnedValue
from dispatch.policies.receding import RecedingHorizon
from dispatch.policies.rules import NoBattery, SelfConsumption
from dispatch.policies.sampled import SampledPaths
from dispatch.policies.sharing import SharedForecasts
from dispatch.policies.stochastic import Stochastic
from dispatch.policies.valuing import ValuePolicy
from dispatch.simulation.policy import Policy
from feeders.clock import Duration
from feeders.errors import InputError
from forecasting.protocol import Forecaster

_PLAIN = {policy.name: policy for policy in (NoBattery, SelfConsumption, PerfectForesight)}
_VALUING: dict[str, type[ValuePolicy]] = {
    policy.name: policy
    for policy in (Blend, Stochastic, LearnedValue, SampledPaths, RecedingHorizon)
}
POLICY_NAMES = (*_VALUING, *_PLAIN)


def make_policy(
    name: str = "default",
    models: Mapping[str, Forecaster] | None = None,
    horizon: Duration = "24h",
    refresh: Duration = "1h",
    refit_every: Duration | None = None,
    *,
    may_fit: bool = True,
    shared: SharedForecasts | None = None,
) -> Policy:
    """A new policy. The arguments after `name` are those of `ValuePolicy`; rules ignore them."""
    if name in _VALUING:
        return _VALUING[name](models, horizon, refresh, refit_every, may_fit=may_fit, shared=shared)
    if name in _PLAIN:
        return _PLAIN[name]()
    raise InputError(f"there is no policy {name!r}; choose from {', '.join(POLICY_NAMES)}")
