"""Agents and rules side by side, on days that come after the agents' training."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import pandas as pd

from dispatch.applications.reserve.environment import Bidder, ReserveEnv
from dispatch.applications.reserve.planning_agent import PlanningAgent, learn_risk
from dispatch.applications.reserve.q_agent import QAgent
from dispatch.applications.reserve.rules import rules
from feeders.errors import InputError

Agent = Literal["planner", "paper"]
PAPER_FACTORS = tuple(map(float, range(10, 200, 20)))

_SUMMED = "reward", "compensation", "penalty", "reputation_cost", "wear_cost", "unavailable_minutes"


def train_bidder(
    env: ReserveEnv, agent: Agent = "planner", epochs: int = 35, seed: int = 0
) -> Bidder:
    """A function from an observation to an action, after `epochs` passes over the days of `env`."""
    if agent not in ("planner", "paper") or epochs < 1:
        raise InputError("the agent must be planner or paper, and train for at least one epoch")
    if agent == "paper":
        return QAgent(env, epochs, seed)
    return PlanningAgent(learn_risk(env, epochs, seed), env.terms, env.power_kw)


def totals(hours: pd.DataFrame) -> dict[str, float]:
    """The sums of what `ReserveEnv.settle` gives."""
    bid_mw = hours["bid_kw"].to_numpy() / 1_000
    return {name: float(hours[name].to_numpy().sum()) for name in _SUMMED} | {
        "unavailable_mw_hours": float(bid_mw @ hours["unavailable_minutes"].to_numpy()) / 60,
        "rest_hours": int((bid_mw == 0).sum()),
    }


def rule_totals(env: ReserveEnv) -> pd.DataFrame:
    """Every rule's `family` and totals by its description, the best first."""
    rows = {
        rule: {"family": family, **totals(env.settle(actions))}
        for family, rule, actions in rules(env)
    }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("rule")
    return table.sort_values("reward", ascending=False, kind="stable")


def faultless_pay(env: ReserveEnv) -> float:
    """What a battery that never rested or failed would be paid: no bidder can earn more."""
    return float(env.market.price_per_mw.sum() * env.power_kw / 1_000)


def over_rule(reward: float, rule_reward: float, env: ReserveEnv) -> float:
    """One plus the lead over a rule, as a share of the size of the rule's reward.

    That is the plain ratio where the rule earns something. The size is at least a hundredth of
    what a faultless battery would be paid, so the result is finite, and 1 still means level.
    """
    return 1 + (reward - rule_reward) / (max(abs(rule_reward), faultless_pay(env) / 100) or 1.0)


def sweep(
    bidder: Bidder,
    training: ReserveEnv,
    unseen: ReserveEnv,
    by_rule: pd.DataFrame,
    factors: Sequence[float],
    epochs: int,
    seed: int,
) -> pd.DataFrame:
    """An agent's totals and the best rule, under each reputation factor.

    The paper's agent is trained again each time; what the planner has learned serves for all.
    """
    rows = []
    for factor in factors:
        terms = training.terms.model_copy(update={"reputation_factor": factor})
        if isinstance(bidder, PlanningAgent):
            bidder = replace(bidder, terms=terms)
        else:
            bidder = QAgent(ReserveEnv(training.market, training.battery, terms), epochs, seed)
        rise = factor - unseen.terms.reputation_factor
        earned = totals(unseen.settle(unseen.actions_of(bidder)))
        for name, sign in ("reward", -1), ("reputation_cost", 1):
            earned[name] += sign * rise * earned["unavailable_mw_hours"]
        rewards = by_rule["reward"] - rise * by_rule["unavailable_mw_hours"]
        best = {"best_rule": rewards.idxmax(), "best_rule_reward": rewards.max()}
        rows.append({"reputation_factor": factor, **earned, **best})
    return pd.DataFrame(rows)
