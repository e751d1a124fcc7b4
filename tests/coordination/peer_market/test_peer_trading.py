import numpy as np
import pandas as pd
import pytest

from coordination.grid.reading import read_grid
from coordination.peer_market.consensus import Negotiation, Stopping
from coordination.peer_market.members import Member, Membership
from coordination.peer_market.offers import central_dispatch
from coordination.peer_market.operator import Security
from coordination.peer_market.session import run_market
from dispatch.model.devices import Battery
from dispatch.model.tariffs import SPOT, Flat
from feeders.clock import parse_time
from feeders.errors import InputError
from pipelines.scenario.loading import DATA

GRID = read_grid(DATA / "grids" / "village")
TARIFF = Flat(buy_per_kwh=0.3, sell_per_kwh=0.05)


def trade(members, load_kw, pv_kw, grid=GRID, tariff=TARIFF, **settings):
    """Two hours, unless the powers have more rows."""
    shape = np.broadcast_shapes(np.shape(load_kw), np.shape(pv_kw), (1, len(members)))
    times = pd.date_range(parse_time("2025-01-01"), periods=max(shape[0], 2), freq="1h")
    load, pv = (
        pd.DataFrame(np.zeros((len(times), shape[1])) + kw, times, [each.name for each in members])
        for kw in (load_kw, pv_kw)
    )
    return run_market(grid, members, load, pv, tariff, **settings)


def at(*buses, **terms):
    return [Member(name=f"m{bus}", bus=bus, **terms) for bus in buses]


def random_offers(rng, count=9):
    members = [
        Member(
            name=n,
            bus=1,
            ask_per_kwh=rng.uniform(0, 0.1),
            ask_slope=rng.choice([0, 0.002, 0.05]),
            flexible_share=rng.choice([0, 0.5]),
            bid_per_kwh=rng.uniform(0.1, 0.6),
        )
        for n in range(count)
    ]
    community = Membership(members, rng.uniform(0, 2, (count + 2, count + 2)))
    net_kw = rng.normal(size=count) * rng.choice([0, 0.01, 3, 30], count)
    return community.offers(net_kw, rng.choice([0.3, 17.0]), rng.choice([-1.0, 0.05, 0.4]))


@pytest.mark.parametrize("seed", range(16))
def test_the_agents_reach_the_central_optimum(seed):
    offers = random_offers(np.random.default_rng(seed))
    clearing = Negotiation(11).clear(offers)
    amount_kw = clearing.sold_kw.sum(axis=0) + clearing.sold_kw.sum(axis=1)
    assert clearing.converged
    assert amount_kw == pytest.approx(amount_kw.clip(offers.least_kw, offers.most_kw))
    best = offers.cost_per_hour(central_dispatch(offers))
    assert offers.cost_per_hour(clearing.sold_kw) == pytest.approx(best, rel=1e-3, abs=1e-3)


def test_a_warm_start_saves_iterations():
    offers, negotiation = random_offers(np.random.default_rng(1)), Negotiation(11)
    assert negotiation.clear(offers).iterations > 10 * negotiation.clear(offers).iterations


def test_a_member_uses_its_own_pv_and_battery_first():
    battery = Battery(power_kw=2, capacity_kwh=3, efficiency=1, initial_soc=0)
    result = trade(at(2, battery=battery), 1.0, [[4], [4], [0], [0], [0], [0]])
    assert list(result.drawn_kw["m2"]) == pytest.approx([-1, -2, 0, 0, 0, 1], abs=1e-3)


def test_settlement_follows_a_worked_example():
    result = trade(at(2, 3, distance_cost_per_kwh_km=0), [0, 2], [5, 0])
    seller, buyer = result.accounts.to_dict("records")
    assert result.sold_kwh.loc["m2", "m3"] == pytest.approx(4, abs=1e-3)
    assert (seller["peers"], seller["retailer"]) == pytest.approx((-0.2, -0.3), abs=1e-3)
    assert (buyer["total"], buyer["alone"]) == pytest.approx((0.2, 1.2), abs=1e-3)
    assert result.accounts["peers"].sum() == pytest.approx(0, abs=1e-12)


def test_a_buyer_takes_the_near_seller_unless_it_likes_the_far_one():
    for liking, chosen in ({}, "m3"), ({"m12": -0.02}, "m12"):
        members = [*at(2, partner_cost_per_kwh=liking), *at(3, 12)]
        sold_kwh = trade(members, [1, 0, 0], [0, 3, 3]).sold_kwh
        assert sold_kwh.loc[chosen, "m2"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("spot", [50.0, 15_000.0])
def test_penalties_remove_an_over_voltage_and_spare_the_harmless(spot):
    given = at(2, 5, 6), 0.0, [5, 12, 15], GRID, SPOT
    prices = np.full(2, spot)
    watched = trade(*given, price_per_mwh=prices, security=Security(penalties=False))
    ruled = trade(*given, price_per_mwh=prices)
    assert watched.after.voltage_pu.max() > 1.035 and not watched.intervals["secure_after"].any()
    assert ruled.after.voltage_pu.max() <= 1.03 and ruled.intervals["converged"].all()
    assert (
        ruled.accounts.loc["m2", "curtailed_kwh"] < 0.01 < ruled.accounts.loc["m6", "curtailed_kwh"]
    )
    assert ruled.accounts.loc["m2", "penalties"] == 0


def test_penalties_remove_an_overload_of_exports_or_of_flexible_demand():
    grid = GRID.rated(by_branch={"11-12": 10})
    exporting = trade(at(2, 12), 0.0, [3, 10], grid)
    importing = trade(at(2, 12, flexible_share=0.5), [3, 10], 0.0, grid)
    for result in exporting, importing:
        assert result.intervals["loading_before"].min() > 0.9
        assert result.intervals["secure_after"].all()
        assert result.accounts.loc["m2", "penalties"] == 0 < result.accounts.loc["m12", "penalties"]


def test_an_overload_that_nobody_can_relieve_is_reported_and_fines_nobody():
    result = trade(at(2, 12), [3, 10], 0.0, GRID.rated(by_branch={"11-12": 10}))
    assert not result.intervals["secure_after"].any()
    assert result.accounts["penalties"].sum() == 0


def test_non_convergence_is_reported_and_demand_is_still_met():
    result = trade(at(2, 3, 4), [0, 2, 1], [5, 0, 0], stopping=Stopping(most_iterations=3))
    assert not result.intervals["converged"].any()
    assert result.drawn_kw[["m3", "m4"]].to_numpy() == pytest.approx(np.array([[2, 1]] * 2))


def test_a_power_flow_that_fails_is_not_taken_for_safe():
    result = trade(at(6), 5000.0, 0.0)
    assert not (result.after.converged.any() or result.intervals["secure_after"].any())


def test_the_market_ignores_the_future():
    rng = np.random.default_rng(0)
    members = at(2, 5, 6, battery=Battery(power_kw=2, capacity_kwh=3))
    load_kw, pv_kw = rng.uniform(0, [[[5]], [[20]]], (2, 6, 3))
    later = (np.arange(6) >= 3)[:, None]
    first, second = trade(members, load_kw, pv_kw), trade(members, load_kw + later, pv_kw * ~later)
    pd.testing.assert_frame_equal(first.intervals[:3], second.intervals[:3], check_exact=True)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (at(2, 2), "more than one member is called m2"),
        (at(99), "there is no bus 99"),
        (at(2, partner_cost_per_kwh={"x": 1}), "m2 names x, who is not a member"),
    ],
)
def test_faulty_members_are_refused(members, message):
    with pytest.raises(InputError, match=message):
        trade(members, 1.0, 0.0)
