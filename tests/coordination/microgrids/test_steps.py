"""Each fast step of the controller, against a general solver."""

from dataclasses import replace
from operator import mul

import numpy as np
import pytest

from coordination.microgrids.allocation import fill
from coordination.microgrids.fleet import Fleet, StoreGroup
from coordination.microgrids.repair import MARKET_WEIGHT, Repair
from coordination.microgrids.trading import Preferences, cheapest_transport, trade
from dispatch.model.devices import Battery
from dispatch.solver.problem import Problem, SolveError
from dispatch.solver.quadratic import QuadraticProblem

SEEDS = pytest.mark.parametrize("seed", range(8))


def some_preferences(rng, count):
    cost = rng.uniform(size=(count, count))
    return Preferences((cost + cost.T) / 2, rng.uniform(size=count))


@SEEDS
def test_bounds_are_the_extremes_from_which_the_plan_is_reached(seed):
    rng, hours = np.random.default_rng(seed), np.full(4, 0.1)
    battery = Battery(
        power_kw=5,
        discharge_power_kw=4,
        capacity_kwh=2,
        efficiency=0.9,
        reserve_soc=0.1,
        self_discharge_per_day=0.5 * (seed % 2),
    )
    start, target = [(0.2, 1.8), (2.0, 0.3), *rng.uniform(0.3, 1.8, (6, 2))][seed]
    fleet = Fleet([StoreGroup(0, battery, start, target)], 1)
    bounds = fleet.bounds_kw(fleet.start_kwh, 0.1, later=3)
    for sign, bound in zip((1, -1), bounds, strict=True):
        store = battery.add_to(problem := Problem(), hours, start, tempted=True)
        problem.equal(store.energy_kwh[-1], target)
        problem.minimise(store.power_kw[0] * sign)
        assert bound == pytest.approx(problem.solve()[store.power_kw[0]], abs=1e-5)


@SEEDS
def test_cave_filling_is_the_nearest_split(seed):
    rng, edges = np.random.default_rng(seed), np.array([0, 1, 1, 12])
    least, centre = rng.normal(size=(2, 12)) * 5
    most, group = least + rng.choice([0, 1, 8], 12), np.repeat([0, 2], [1, 11])
    total = np.bincount(group, least + (most - least) * min(seed / 6, 1))
    problem = QuadraticProblem()
    power = problem.variables(12, least, most)
    problem.equal(power.sum_by(group), total[[0, 2]])
    problem.minimise_squares(power - centre)
    best = problem.solve()[power]
    assert fill(total, edges, centre, least, most) == pytest.approx(best, abs=1e-3)


@SEEDS
def test_transport_costs_what_the_linear_programme_does(seed):
    rng = np.random.default_rng(seed)
    supply, cost = rng.uniform(size=7), rng.uniform(size=(7, 9)).round(seed % 3 + 1)
    room = np.append(rng.uniform(size=8) * (rng.uniform(size=8) > 0.2), 1e3)
    sent = (problem := Problem()).variables(63)
    problem.equal(sent.sum_by(np.arange(63) // 9), supply)
    problem.at_most(sent.sum_by(np.arange(63) % 9), room)
    problem.minimise(sent * cost.ravel())
    ours = cheapest_transport(supply, room, cost)
    assert (ours * cost).sum() == pytest.approx(problem.solve().cost)
    assert ours.sum(axis=1) == pytest.approx(supply)
    assert ours.min() >= 0 and (ours.sum(axis=0) <= room + 1e-9).all()


@SEEDS
@pytest.mark.parametrize("choosy", [False, True])
def test_the_market_takes_only_what_no_microgrid_can(seed, choosy):
    rng = np.random.default_rng(seed)
    low = rng.normal(size=6) * 3
    high, level = low + rng.uniform(0, 3, 6), rng.normal(size=6) * 3 + seed - 3
    trades = trade(level, low, high, some_preferences(rng, 6) if choosy else None)
    drawn = level + trades.drawn_kw
    assert drawn == pytest.approx(drawn.clip(low, high))
    assert trades.peer_kw == pytest.approx(-trades.peer_kw.T)
    unavoidable = level.sum().clip(low.sum(), high.sum()) - level.sum()
    assert abs(trades.market_kw).sum() == pytest.approx(abs(unavoidable), abs=1e-9)


def test_preferences_choose_the_helper_but_a_surplus_comes_first():
    low, high, level = np.array([3.0, -9, -9, -9]), np.array([9.0, 9, 9, -1]), np.zeros(4)
    cost = np.zeros((4, 4))
    cost[0, 1:] = cost[1:, 0] = 0.6, 0.2, 1.0
    near = trade(level, low, high, Preferences(cost, np.zeros(4)))
    assert near.peer_kw[:, 0] == pytest.approx([0, 0, 2, 1])
    willing = trade(level, low, high, Preferences(cost, np.array([0, 0, 1.0, 0])))
    assert willing.peer_kw[:, 0] == pytest.approx([0, 2, 0, 1])


def pairwise_repair(lines, drawn, low, high, sizes, cost, soft):
    """(31) to (35) as printed, with a variable for each pair."""
    problem, (one, other) = QuadraticProblem(), np.triu_indices(8, 1)
    peer, market = problem.variables(28, -np.inf), problem.variables(8, -np.inf)
    change = [market[i] + (peer * (1.0 * (other == i) - (one == i))).sum() for i in range(8)]
    for i in range(8):
        problem.between(change[i], low[i] - drawn[i], high[i] - drawn[i])
    for shares, flow, limit in zip(lines.flow.ptdf, lines.flow(drawn), lines.limit_kw, strict=True):
        overload = problem.variables(1, -np.inf) * soft
        problem.between(sum(map(mul, change, shares)) + flow - overload, -limit, limit)
        problem.minimise_squares(overload)
    if not soft:
        problem.minimise_squares(peer, (1 + cost[one, other]) ** 2 / (sizes[one] * sizes[other]))
        problem.minimise_squares(market, MARKET_WEIGHT**2 / sizes)
    solution = problem.solve()
    return solution.cost if soft else (solution[peer], solution[market])


@SEEDS
def test_the_repair_solves_the_papers_programme_or_leaves_the_least_overload(lines, seed):
    rng = np.random.default_rng(seed)
    drawn, sizes = rng.normal(10, 30, 8), rng.dirichlet([5] * 8)
    low, high = drawn + rng.uniform(0, 15 if seed % 2 else 200, (2, 8)) * [[-1], [1]]
    low[0] = high[0] = drawn[0]
    within_reach = drawn / 2 if seed % 2 else rng.uniform(low, high)
    tight = replace(lines, limit_kw=abs(lines.flow(within_reach)) + 1)
    preferences = some_preferences(rng, 8)
    trades = Repair(sizes, preferences)(tight, drawn, low, high)
    after, given = drawn + trades.drawn_kw, (tight, drawn, low, high, sizes, preferences.pair_cost)
    assert after == pytest.approx(after.clip(low, high))
    if seed % 2:
        with pytest.raises(SolveError):
            pairwise_repair(*given, soft=False)
        least = pairwise_repair(*given, soft=True)
        assert np.square(tight.overload_kw(after)).sum() == pytest.approx(least, rel=1e-3)
    else:
        peer, market = pairwise_repair(*given, soft=False)
        assert trades.peer_kw[np.triu_indices(8, 1)] == pytest.approx(peer, abs=1e-3)
        assert trades.market_kw == pytest.approx(market, abs=1e-3)
