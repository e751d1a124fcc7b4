import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from dispatch import (
    Battery,
    Conditions,
    HeatPump,
    HeatStore,
    HubControl,
    Outlook,
    Period,
    Site,
    TimeOfUse,
    plan,
    replay,
    solve_hub,
)
from dispatch.applications.energy_hub.hjb import Mesh
from dispatch.applications.energy_hub.policies import BalanceMode
from dispatch.applications.energy_hub.scheme import step_back
from dispatch.model.physics import energy_after, power_range

HUB = Site(
    battery=Battery(power_kw=0.8, capacity_kwh=4, efficiency=0.9, reserve_soc=0.2),
    heat_pump=HeatPump(power_kw=4, cop=0.95),
    heat_store=HeatStore(power_kw=2.8, capacity_kwh=3.5, efficiency=0.96),
    tariff=TimeOfUse(
        buy_per_kwh=0.3, buy_periods=[Period(end="06:00", price_per_kwh=0.1)], sell_per_kwh=0.04
    ),
)
TIMES = pd.date_range("2025-01-01", periods=96, freq="30min", tz="+10:00")
HOUR = pd.Series(TIMES.hour + TIMES.minute / 60, TIMES)
LOAD, SUN = 0.2 + 0.6 * (HOUR > 17), (1.6 * np.cos((HOUR - 12) / 3.5)).where(HOUR.between(7, 17), 0)
HEAT = 1.5 * (HOUR.between(7, 7.5) | HOUR.between(19, 20))


@given(st.integers(0, 2**32))
def test_the_pruned_search_equals_trying_every_control(seed):
    rng = np.random.default_rng(seed)
    later, costs, nodes = rng.normal(size=(6, 6)), rng.normal(size=(5, 9)), np.arange(6.0)
    battery, heat = (
        nodes[:, None] + np.sort(np.append(rng.uniform(-2, 2, n - 1), 0)) for n in (9, 5)
    )
    value = RegularGridInterpolator((nodes, nodes), later, bounds_error=False, fill_value=np.inf)
    trials = value((battery[:, None, None, :], heat[None, :, :, None])) + costs
    assert step_back(later, costs, battery, heat) == pytest.approx(trials.min(axis=(2, 3)))


def test_the_value_converges_to_the_linear_programme_as_the_mesh_refines():
    buy = np.where(HOUR[:48] < 6, 0.1, 0.3)
    outlook = Outlook.of(0.5, buy, 0.04, LOAD[:48], SUN[:48], HEAT[:48]).lengthened(16, 2)
    optimum, start = plan(HUB, outlook).cost, np.array([HUB.initial_state[:2]]).T
    errors = [
        solve_hub(HUB, outlook, Mesh(charges=n, controls=n), 0.0).cost_to_go(0, *start).item()
        - optimum
        for n in (4, 12, 36, 108)
    ]
    assert errors == sorted(errors, reverse=True)
    assert -1e-6 < errors[-1] < min(errors[0] / 8, 0.02)


def test_losses_that_grow_with_power_stay_invertible():
    store = Battery(
        power_kw=2, capacity_kwh=1, efficiency=0.9, full_power_loss=0.2, standing_loss_kw=0.01
    ).physics
    assert energy_after(store, 0.5, 2.0, 0.1) == pytest.approx(0.5 - 0.001 + 0.2 * 0.9 * 0.8)
    assert energy_after(store, 0.5, np.array(power_range(store, 0.5, 1.0)), 1.0) == pytest.approx(
        [0, 1]
    )


def run(policy, load=LOAD):
    return replay(HUB, Conditions(None, load, SUN, HEAT), policy, "2025-01-02")


def test_the_control_beats_balance_mode_even_on_a_wrong_forecast():
    surprise = (
        LOAD
        + 0.8 * (HOUR.between(12, 13.5) & (TIMES.day == 1))
        + 0.8 * (HOUR.between(18, 19.5) & (TIMES.day == 2))
    )
    optimal = run(HubControl(mesh=Mesh(charges=30, controls=30)), surprise)
    balance = run(BalanceMode(), surprise)
    left_kwh = sum(balance.final_state[:2]) - sum(optimal.final_state[:2])
    assert optimal.cost + 0.3 * left_kwh < balance.cost
    assert optimal.notes == ()


def test_the_control_ignores_the_future():
    loads = LOAD, LOAD.mask(TIMES >= "2025-01-02 12:00", 3.0)
    before, after = (
        run(HubControl(mesh=Mesh(charges=12, controls=12)), one).schedule for one in loads
    )
    assert before["battery_kw"][:25].tolist() == after["battery_kw"][:25].tolist()
    assert not before["battery_kw"].equals(after["battery_kw"])


def test_balance_mode_fills_both_stores_on_cheap_power():
    dawn = run(BalanceMode()).schedule.loc["2025-01-02 05:30"]
    assert (dawn["energy_kwh"], dawn["heat_kwh"]) == pytest.approx((4, 3.5))
