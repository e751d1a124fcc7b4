from itertools import product

import numpy as np
import pandas as pd
import pytest

from dispatch.applications.reserve import planning_agent
from dispatch.applications.reserve.comparison import (
    over_rule,
    rule_totals,
    sweep,
    totals,
    train_bidder,
)
from dispatch.applications.reserve.delivery import ReserveTerms
from dispatch.applications.reserve.environment import ReserveEnv
from dispatch.applications.reserve.market import reserve_market
from dispatch.applications.reserve.planning_agent import LEVELS, PlanningAgent, Risk
from dispatch.applications.reserve.rules import rules
from dispatch.model.devices import Battery

AGENTS = "planner", "paper"


@pytest.fixture(autouse=True)
def short_fits(monkeypatch):
    monkeypatch.setattr(planning_agent, "_STEPS", 150)


def test_the_plan_is_the_best_of_all_sequences():
    run, level, share = np.meshgrid(np.arange(49), LEVELS, [1, 0], indexing="ij")
    risk = Risk(np.minimum(0.03 * (run * level) ** 1.5, 1) * share, np.array([1.0, 0.5]))
    prices = np.array([5.0, 60, 55, 9, 40, 42])
    agent = PlanningAgent(risk, ReserveTerms(bid_shares=(1,)), 1000)

    def reward(bids):
        total, hours = 0.0, 0
        for bid, price in zip(bids, np.tile(prices, 2), strict=True):
            total += price - 0.03 * hours**1.5 * (2 * price + 110) - 1 if bid else -0.5
            hours = hours + 1 if bid else 0
        return total

    best = max(map(reward, product([0, 1], repeat=12)))
    assert agent.action_worth(prices)[0, 0, 0].max() == pytest.approx(best)


@pytest.mark.parametrize("agent", AGENTS)
def test_an_agent_learns_to_rest_before_the_battery_fills(steady, agent):
    env = ReserveEnv(steady(0.04, days=4))  # a whole bid fills it in the third hour
    hours = env.settle(env.actions_of(train_bidder(env, agent, 40 if agent == "paper" else 10)))
    by_family = rule_totals(env).groupby("family")["reward"].max()
    assert hours["reward"].sum() > by_family["fixed rest"] / 2 > 0 > by_family["always"]
    assert not hours["unavailable_minutes"].any()


def test_the_planner_rests_when_it_is_cheap(steady):
    cheap = np.isin(np.arange(24), [2, 4, 7, 9, 12, 14, 17, 20, 23])
    env = ReserveEnv(steady(0.04, np.where(cheap, 1, 50), days=4))
    hours = env.settle(env.actions_of(train_bidder(env, epochs=10)))
    assert list(hours["bid_kw"]) == list(np.tile(~cheap, 4) * 1000)


@pytest.mark.parametrize("agent", AGENTS)
def test_a_seed_fixes_the_agent(market, agent):
    env = ReserveEnv(market[:2])
    first, again, other = (train_bidder(env, agent, 2, seed) for seed in (1, 1, 2))

    def learned(bidder):
        return bidder.risk.lost_share if agent == "planner" else bidder._network.coefs_[0]

    assert (learned(first) == learned(again)).all() and (learned(first) != learned(other)).any()


def test_the_future_changes_no_earlier_observation_or_bid(series):
    def play(prices, deviation_hz):
        market = reserve_market(prices, deviation_hz, "profile")
        training, unseen = ReserveEnv(market[:3]), ReserveEnv(market[3:])
        bids, seen = [actions for *_, actions in rules(unseen)], []
        for agent in AGENTS:
            bidder = train_bidder(training, agent, 2)
            bids.append(
                unseen.actions_of(lambda now, bidder=bidder: seen.append(now) or bidder(now))
            )
        return market.starts, np.array(bids), np.reshape(seen, (2, -1, 27))

    prices, deviation_hz = series
    starts, bids, seen = play(prices, deviation_hz)
    # The second unseen day's bids are placed before any of its prices or its frequency are known.
    cut = starts[4]
    _, other_bids, other_seen = play(
        prices.mask(prices.index >= cut, prices.to_numpy()[::-1] * 9),
        deviation_hz.mask(deviation_hz.index >= cut, 0.2),
    )
    assert (bids[:, :48] == other_bids[:, :48]).all() and (bids != other_bids).any()
    assert (seen[:, :48] == other_seen[:, :48]).all() and (seen != other_seen).any()


@pytest.mark.parametrize("agent", AGENTS)
def test_the_sweep_is_what_a_study_at_each_factor_gives(market, agent):
    def envs(factor):
        battery, terms = Battery(power_kw=500, capacity_kwh=500), {"reputation_factor": factor}
        return ReserveEnv(market[:6], battery, terms), ReserveEnv(market[6:], battery, terms)

    training, unseen = envs(110)
    bidder = train_bidder(training, agent, 4)
    table = sweep(bidder, training, unseen, rule_totals(unseen), [0, 900], 4, 0)
    training, unseen = envs(900)
    direct = totals(unseen.settle(unseen.actions_of(train_bidder(training, agent, 4))))
    assert table.iloc[1][list(direct)].to_dict() == pytest.approx(direct)
    assert table["best_rule_reward"][1] == pytest.approx(rule_totals(unseen)["reward"].max())
    if agent == "planner":
        assert (table[["compensation", "unavailable_minutes"]].diff().iloc[1] < 0).all()


def test_the_rules_cover_every_size_cycle_and_phase(market):
    table = pd.DataFrame(rules(ReserveEnv(market[:1])), columns=["family", "rule", "actions"])
    assert table["rule"].is_unique and len(table) == 328
    actions = table.set_index("rule")["actions"]
    assert list(actions["bid 800 kW, rest every 3 h from hour 1"][:5]) == [1, 3, 1, 1, 3]
    cheapest = actions["bid 600 kW, rest in the cheapest forecast hour of each 24"]
    assert list(np.flatnonzero(cheapest == 3)) == [market.forecast_per_mw[0].argmin()]


def test_the_ratio_keeps_its_sense_when_rewards_are_negative(steady):
    env = ReserveEnv(steady(0.0))
    assert over_rule(110, 100, env) == pytest.approx(1.1)
    assert over_rule(-90, -100, env) == pytest.approx(1.1)
    assert over_rule(-1, 0, env) < over_rule(0, 0, env) == 1 < over_rule(1, 0, env) < 2
