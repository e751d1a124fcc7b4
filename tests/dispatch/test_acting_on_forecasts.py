from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

from dispatch import (
    Battery,
    Conditions,
    Period,
    Setpoint,
    Site,
    TimeOfUse,
    make_policy,
    next_setpoint,
    replay,
    restore_policy,
    save_policy,
)
from dispatch.policies.publishing import next_plan
from feeders.synthetic import synthetic_sample
from forecasting.forecast import LEVELS, Forecast
from forecasting.history import History
from forecasting.vintages import Vintages

DATA = synthetic_sample(16, step="1h").frame(["price", "demand", "load", "pv"])
START, CUT = pd.Timestamp("2025-01-15T00:00+10:00"), pd.Timestamp("2025-01-15T14:00+10:00")
GRID = Site(battery=Battery(power_kw=4, capacity_kwh=10, initial_soc=0))
CHEAP_NIGHTS = TimeOfUse(buy_per_kwh=0.5, buy_periods=[Period(end="06:00", price_per_kwh=0.1)])


@dataclass
class Stated:
    """Forecasts `usual`, but with a chance of `high` from 18:00 to 20:00."""

    usual: float
    high: float
    chance: float
    origins: list = field(default_factory=list)
    name = "stated"
    sees_future = False

    def fit(self, history, horizon):
        return self

    def predict(self, history):
        self.origins.append(history.origin)
        is_evening = np.isin((history.origin.hour + np.arange(24)) % 24, (18, 19))
        is_high = np.outer(1 - self.chance < LEVELS, is_evening)
        quantiles = np.where(is_high, self.high, self.usual)
        return Forecast(history.origin, history.step, quantiles, np.eye(24)[0])


def test_a_chance_of_a_spike_that_leaves_the_median_flat_fills_the_battery():
    def energy_at_five(chance):
        policy = make_policy("stochastic", {"price": Stated(100, 5000, chance)})
        result = replay(GRID, Conditions(DATA["price"] * 0 + 100), policy, START)
        return result.schedule["energy_kwh"].iloc[17]

    assert energy_at_five(0.0) == 0 and energy_at_five(0.1) > 4


def test_the_default_buys_overnight_for_a_load_that_only_the_forecasts_tail_shows():
    def energy_at_six(chance):
        site, idle = GRID.model_copy(update={"tariff": CHEAP_NIGHTS}), DATA["load"] * 0
        policy = make_policy(models={"load_kw": Stated(0, 3, chance)})
        return replay(site, Conditions(load_kw=idle), policy, START).schedule["energy_kwh"].iloc[5]

    assert energy_at_six(0.0) == 0 and energy_at_six(0.45) > 3


def test_policies_that_share_forecasts_compute_each_once_and_act_as_they_would_alone():
    model, shared, prices = Stated(100, 900, 0.2), {}, Conditions(DATA["price"])
    names = ("stochastic", "receding-horizon", "sampled-paths")

    def costs(**options):
        policies = (make_policy(name, {"price": model}, refresh="6h", **options) for name in names)
        return [replay(GRID, prices, policy, START).cost for policy in policies]

    together = costs(shared=shared)
    assert len(model.origins) == len(set(model.origins)) == 8
    assert together == costs()


def until(time):
    return Conditions(DATA["price"][: time - pd.Timedelta("1h")])


@pytest.mark.parametrize("name", ["default", "receding-horizon"])
def test_the_setpoint_and_its_plan_rest_on_one_forecast(name):
    model, twin = Stated(100, 900, 0.6), Stated(100, 900, 0.6)
    policy, alone = (make_policy(name, {"price": one}, refresh="3h") for one in (model, twin))
    for time in START, START + pd.Timedelta("1h"):
        planned = next_plan(GRID, until(time), policy, GRID.initial_state, 100.0)
        assert planned.setpoint == next_setpoint(GRID, until(time), alone, GRID.initial_state, 100)
    plan = planned.plan.set_index("time")
    assert model.origins == [START] == [planned.forecasts["price"].origin]
    assert plan["price"].to_numpy()[:23] == pytest.approx(planned.forecasts["price"].mean[1:])
    assert plan["battery_kw"].iloc[0] == pytest.approx(planned.setpoint.battery_kw)
    assert plan["battery_kw"].between_time("18:00", "19:00").tolist() == pytest.approx([-4, -4])


def test_a_rules_plan_holds_an_overruled_setpoint_and_then_follows_the_given_forecast():
    plan = next_plan(
        GRID,
        until(START),
        make_policy("self-consumption"),
        GRID.initial_state,
        models={"price": Stated(100, 900, 1.0)},
        overrule=lambda setpoint: Setpoint.fixed(0.5),
        held_steps=3,
    ).plan
    assert plan["battery_kw"][[0, 1, 2, 18]].tolist() == pytest.approx([0.5, 0.5, 0.5, -4])
    assert plan["buy_per_kwh"][18] == pytest.approx(0.9)


def with_inputs(changed=None, since=CUT):
    """A neighbour, the weather and AEMO's forecast, one of them rewritten after `since`."""
    noise = pd.Series(np.random.default_rng(0).normal(size=len(DATA)), DATA.index)

    def issued(name, values, hours):
        table = pd.DataFrame({"time": DATA.index, "value": values.to_numpy()})
        table["issued"] = table["time"] - pd.Timedelta(hours=hours)
        table.loc[(table["issued"] > since) & (name == changed), "value"] += 500
        return Vintages.of(table)

    neighbour = DATA["price"] + 20 * noise + 500 * ((DATA.index >= since) & (changed == "VIC1"))
    forecasts = {
        "temperature_2m": issued("weather", DATA["demand"] / 400 + noise, 12),
        "predispatch": issued("predispatch", DATA["price"] + 10 * noise, 9),
    }
    observed = DATA[["demand"]].assign(**{"VIC1 price": neighbour})
    return History(DATA["price"], "price", observed, forecasts=forecasts)


def values_seen(history, fitted):
    """The default's value of stored energy in each hour, from a policy fitted beforehand."""
    policy, seen = make_policy(may_fit=False), []
    restore_policy(policy, fitted)
    value = policy.value
    policy.value = lambda now: seen.append(value(now)) or seen[-1]
    replay(GRID, Conditions(history), policy, START + pd.Timedelta("1h"))
    return np.array([one.curve for one in seen])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    policy, file = make_policy(), tmp_path_factory.mktemp("policy") / "default"
    replay(GRID, Conditions(with_inputs()), policy, START, START + pd.Timedelta("1h"))
    assert policy.memory["models"]["price"]["model"].name == "default"
    save_policy(policy, file)
    return file


@pytest.mark.parametrize("name", ["VIC1", "weather", "predispatch"])
def test_each_input_reaches_the_default_but_only_once_it_could_be_had(name, fitted):
    before, after = values_seen(with_inputs(), fitted), values_seen(with_inputs(name), fitted)
    assert np.array_equal(before[:14], after[:14])
    assert not np.allclose(before[14:], after[14:])


def test_training_sees_no_input_from_after_its_cut():
    def weights(history):
        policy = make_policy("learned-value")
        replay(GRID, Conditions(history), policy, CUT, CUT + pd.Timedelta("1h"))
        return policy.memory["worth"]["weights"]["w0"]

    later = with_inputs("predispatch", since=START)
    later = replace(later, observed=with_inputs("VIC1", since=START).observed)
    assert np.array_equal(weights(with_inputs()), weights(later))


def test_the_default_carries_on_when_its_inputs_cease(fitted):
    assert np.isfinite(values_seen(with_inputs().without_inputs(), fitted)).all()
