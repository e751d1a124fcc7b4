import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dispatch.applications.reserve.delivery import ReserveTerms
from dispatch.applications.reserve.environment import ReserveEnv
from dispatch.model.devices import Battery
from dispatch.model.physics import energy_after, power_range, wear_cost
from feeders.errors import InputError

REST = 3
SMALL = {"power_kw": 1000, "capacity_kwh": 120, "wear_cost_per_kwh": 0.01, "reserve_soc": 0.1}
LOSSY = SMALL | {"self_discharge_per_day": 0.2, "standing_loss_kw": 3, "full_power_loss": 0.05}


def test_the_checker_has_nothing_to_say_and_nothing_is_registered(market):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(ReserveEnv(market[:2]))
    assert not [name for name in gymnasium.registry if "Reserve" in name]


def test_the_droop_has_a_dead_band_and_saturates():
    deviation_hz = np.array([-0.3, -0.1, -0.055, -0.01, 0.005, 0.055, 0.1, 0.3])
    assert ReserveTerms().activation(deviation_hz) == pytest.approx([-1, -1, -0.5, 0, 0, 0.5, 1, 1])


@pytest.mark.parametrize("settings", [SMALL, LOSSY], ids=["linear", "lossy"])
def test_the_kernel_agrees_with_a_plain_loop(market, settings):
    battery = Battery(**settings)
    store, energy_kwh, second_h = battery.physics, battery.initial_kwh, 1 / 3600
    actions, limits = [0, 2, 1, 0], set()
    fast = ReserveEnv(market[:1], battery).settle(np.array(actions + [REST] * 20))
    for hour, action in enumerate(actions):
        bid_kw, lost, wear = (1000, 800, 600)[action], set(), 0.0
        for second, hz in enumerate(market.deviation_hz[0, 3600 * hour :][:3600].tolist()):
            wanted_kw = bid_kw * np.sign(hz) * min(max(abs(hz) - 0.01, 0) / 0.09, 1)
            least_kw, most_kw = power_range(store, energy_kwh, second_h)
            if least_kw > -bid_kw or most_kw < bid_kw:
                lost.add(second // 60)
                limits.add("full" if most_kw < bid_kw else "empty")
            power_kw = min(max(wanted_kw, least_kw), most_kw)
            energy_kwh = energy_after(store, energy_kwh, power_kw, second_h)
            wear += wear_cost(store, power_kw, second_h)
        got = fast.iloc[hour][["unavailable_minutes", "energy_kwh", "wear_cost"]]
        assert list(got) == pytest.approx([len(lost), energy_kwh, wear], abs=1e-4)
    assert limits == {"full", "empty"}


def test_an_hour_is_paid_as_the_paper_has_it(steady):
    # At 800 kW the 404 kWh of room last for 30.3 minutes, so 30 minutes are lost.
    env = ReserveEnv(steady(0.2), Battery(power_kw=1000, capacity_kwh=808, efficiency=1))
    env.reset(options={"soc": 0.5})
    _, reward, _, _, info = env.step(1)
    assert info["unavailable_minutes"] == 30 and info["energy_kwh"] == pytest.approx(808)
    assert [info[name] for name in ("compensation", "penalty", "reputation_cost")] == [8, 8, 44]
    assert reward == -44


@pytest.mark.parametrize(("power_kw", "after_kwh"), [(1000, 500), (100, 95)])
def test_a_rest_heads_for_half_full_within_the_power(steady, power_kw, after_kwh):
    env = ReserveEnv(steady(-0.2), Battery(power_kw=power_kw, capacity_kwh=1000))
    env.reset(options={"soc": 0})
    _, reward, _, _, info = env.step(REST)
    assert reward == 0 and info["energy_kwh"] == pytest.approx(after_kwh)


def test_steps_add_up_to_the_settlement_and_carry_over_midnight(market):
    env = ReserveEnv(market[:2])
    actions = np.random.default_rng(0).choice(4, 48, p=[0.5, 0.2, 0.2, 0.1])
    actions[20:26] = REST, 0, 1, 2, 0, 0
    env.reset(options={"day": 0, "days": 2, "soc": 0.5})
    seen, rewards, ended, truncated, _ = zip(*map(env.step, actions), strict=True)
    settled = env.settle(actions)
    assert list(rewards) == pytest.approx(list(settled["reward"])) and settled["penalty"].any()
    assert not any(ended) and truncated == (False,) * 47 + (True,)
    assert seen[24] == pytest.approx([4, 3.4, 1, *np.roll(market.forecast_per_mw[1], -1)])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


def test_observations_stay_in_their_space_without_a_rest(market):
    env = ReserveEnv(market[:3])
    env.reset(options={"days": 3})
    assert all(env.step(0)[0] in env.observation_space for _ in range(72))


def test_misuse_is_refused(market):
    env = ReserveEnv(market[:1])
    for options in {"day": 1}, {"days": 2}, {"soc": 1.5}, {"charge": 0.5}, {"day": 0.5}:
        with pytest.raises(InputError, match="the options are"):
            env.reset(options=options)
    env.reset()
    for action in -1, 4, 0.5:
        with pytest.raises(InputError, match="from 0 to 3"):
            env.step(action)
    for actions in np.zeros(5, int), np.full(24, -1):
        with pytest.raises(InputError, match="24 hours"):
            env.settle(actions)
