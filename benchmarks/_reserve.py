"""Reserve bidding on Norway's FCR-N prices and a synthetic frequency: 50 days to train on, and
then January to November 2025 unseen.

The best of many rules is partly the luckiest, by several per cent in a month. Hence the long test.
"""

import time
from dataclasses import replace
from typing import get_args

import pandas as pd

from benchmarks._support import reference
from dispatch.applications.reserve.comparison import (
    Agent,
    faultless_pay,
    over_rule,
    rule_totals,
    train_bidder,
)
from dispatch.applications.reserve.environment import Bidder, ReserveEnv
from pipelines.scenario.loading import load_scenario
from pipelines.studies.reserve.run import forecast, ingest
from pipelines.studies.reserve.settings import ReserveScenario
from pipelines.terminal import show_table

SEEDS = range(3)


def measure() -> dict[str, float]:
    prices = reference("other", "nordic_reserve", "fcr_n_NO1.csv.gz")
    period = {"start": "2025-01-01T00:00+01:00", "end": "2025-12-01T00:00+01:00"}
    scenario = load_scenario(
        "reserve", {"data.files": [prices], "timezone": "Europe/Oslo"} | period
    )
    assert isinstance(scenario, ReserveScenario)
    inputs = ingest(scenario)
    market, split = forecast(scenario, inputs), inputs.training_days
    training, unseen = ReserveEnv(market[:split]), ReserveEnv(market[split:])
    by_rule, chosen = rule_totals(unseen), rule_totals(training).index[0]
    best = by_rule["reward"].iloc[0]
    told = ReserveEnv(replace(unseen.market, forecast_per_mw=unseen.market.price_per_mw))
    rows = []
    for agent in get_args(Agent):
        for seed in SEEDS:
            started = time.perf_counter()
            bidder = train_bidder(training, agent, 35, seed)
            seconds, reward = time.perf_counter() - started, _reward(unseen, bidder)
            rows.append(
                {
                    "agent": agent,
                    "seed": seed,
                    "seconds": seconds,
                    "reward": reward,
                    "over_best_rule": over_rule(reward, best, unseen),
                    "over_chosen_rule": over_rule(reward, by_rule["reward"][chosen], unseen),
                    "with_true_prices": _reward(told, bidder),
                }
            )
    table = pd.DataFrame(rows)
    show_table(table, f"Reserve bidding on {len(unseen.market)} unseen days; synthetic frequency")
    leaders = by_rule.groupby("family").head(3).index
    shown = by_rule.loc[by_rule.index.isin([*leaders, chosen]), ["family", "reward"]]
    show_table(
        shown.reset_index(),
        f"The best of {len(by_rule)} rules; chosen in training: {chosen}",
        {"reward": ",.0f"},
    )
    planner, paper = (table[table["agent"] == agent] for agent in ("planner", "paper"))
    figures = {
        "agent_reward": planner["reward"].mean(),
        "chosen_rule_reward": by_rule["reward"][chosen],
        "faultless_pay": faultless_pay(unseen),
        "agent_over_rule": planner["over_best_rule"].mean(),
        "agent_over_rule_least": planner["over_best_rule"].min(),
        "agent_over_rule_most": planner["over_best_rule"].max(),
        "agent_over_chosen_rule": planner["over_chosen_rule"].mean(),
        "paper_agent_over_rule": paper["over_best_rule"].mean(),
        "training_seconds": planner["seconds"].max(),
        "paper_training_seconds": paper["seconds"].max(),
    }
    return {key: float(value) for key, value in figures.items()}


def _reward(env: ReserveEnv, bidder: Bidder) -> float:
    return float(env.settle(env.actions_of(bidder))["reward"].sum())
