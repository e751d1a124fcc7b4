"""Rewriting the future changes nothing: not for a model, its calibration or its features."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from feeders import InputError, synthetic_sample
from forecasting import History, Place, backtest, history_of, make_forecaster
from forecasting.catalog import MODEL_NAMES
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.calendar import clear_sky
from forecasting.inputs.features import features, latest_features, stacked
from forecasting.inputs.weather import fit_effects

SYDNEY = Place("Australia/Sydney", "AU-NSW", -33.9, 151.2)
HOUR = pd.Timedelta(hours=1)
OUTPUTS = ["origin", "time", "forecast", "mean", "q10", "q90"]


def runs_of(series, random, hours=24):
    """Noisy forecasts of a series, issued every six hours."""
    step = series.index[1] - series.index[0]
    issues = series.index[:: 6 * HOUR // step] - pd.Timedelta(minutes=1)
    runs = [
        pd.DataFrame({"issued": at, "value": series[at : at + hours * HOUR] + random.normal()})
        for at in issues
    ]
    return pd.concat(runs).rename_axis("time").reset_index()


def with_every_input(history, apart=True):
    """Gaps, a neighbour, an input known ahead, the weather, and AEMO's forecasts, apart or not."""
    target, random = history.target.copy(), np.random.default_rng(0)
    noise = pd.DataFrame(random.normal(size=(len(target), 3)), target.index, ["wind", "a", "b"])
    sun = clear_sky(SYDNEY, history.start, history.step, len(target)) * random.random(len(target))
    forecasts = {
        "temperature_2m": runs_of(18 + 5 * noise["a"], random),
        "shortwave_radiation": runs_of(pd.Series(sun, target.index), random, hours=20),
        "demand forecast": runs_of(noise["b"], random),
    }
    if apart:
        forecasts |= {"p5min": runs_of(target, random, 1), "predispatch": runs_of(target, random)}
    observed = pd.concat([history.observed, (target + noise["b"]).rename("VIC1 price")], axis=1)
    issued = runs_of(target, random)
    target.iloc[[*range(100, 130), *range(len(target) - 75, len(target) - 70)]] = np.nan
    inputs = {"observed": observed, "known_ahead": noise[["wind"]], "forecasts": forecasts}
    return replace(history, target=target, issued=issued, **inputs)


def rewritten(history, origin, horizon, only=None):
    """All that lies beyond the origin made wild; with `only`, just in that one input."""

    def from_on(table, time):
        return table.where(table.index.to_series() < time, 15_000, axis=0)

    def reissued(table):
        return table.assign(value=table["value"].where(table["issued"] <= origin, 700))

    changes = {
        "target": from_on(history.target, origin),
        "observed": from_on(history.observed, origin),
        "known_ahead": from_on(history.known_ahead, origin + horizon),
        "issued": reissued(history.issued),
    }
    forecasts = {
        name: reissued(one.to_frame()) if only in (None, name) else one
        for name, one in history.forecasts.items()
    }
    changes = {name: part for name, part in changes.items() if only in (None, name)}
    return replace(history, forecasts=forecasts, **changes)


def forecasts_up_to(model, history, last_origin):
    table = backtest(
        make_forecaster(model),
        history,
        horizon="30h",
        every="8h",
        start=last_origin - 24 * HOUR,
        end=last_origin + HOUR,
        refit_every="24h",
    )
    return table[OUTPUTS]


@pytest.mark.parametrize(
    "model, target",
    [
        *((name, "price") for name in MODEL_NAMES),
        (Ridge(), "price"),
        ("default", "pv"),
        ("default", "load"),
    ],
    ids=str,
)
def test_a_backtest_ignores_the_future(model, target):
    history = with_every_input(
        history_of(synthetic_sample(days=14), target, "1h"), target != "load"
    )
    origin = history.origin - 72 * HOUR
    assert_frame_equal(
        forecasts_up_to(model, history, origin),
        forecasts_up_to(model, rewritten(history, origin, 30 * HOUR), origin),
        check_exact=True,
    )


@pytest.fixture(scope="module")
def informed(prices):
    history, origin = with_every_input(prices), prices.origin - 48 * HOUR
    return history, origin, make_forecaster("linear").fit(history.until(origin - 24 * HOUR), "6h")


@pytest.mark.parametrize(
    "part",
    [
        "target",
        "observed",
        "known_ahead",
        "temperature_2m",
        "shortwave_radiation",
        "demand forecast",
        "p5min",
        "predispatch",
    ],
)
def test_each_input_counts_up_to_the_origin_and_no_further(informed, part):
    history, origin, model = informed

    def median(history):
        return model.predict(history.until(origin, "6h")).median

    assert np.array_equal(median(rewritten(history, origin, 6 * HOUR, part)), median(history))
    earlier = rewritten(history, origin - HOUR, 6 * HOUR, part)
    assert not np.array_equal(median(earlier), median(history))


@pytest.mark.parametrize(
    "target, start, step",
    [
        *product(["price", "load", "pv"], ["2025-03-20", "2025-09-18"], ["30min"]),
        ("load", "2025-09-18", "15min"),
    ],
)
def test_training_features_are_those_that_the_origin_would_have_had(target, start, step):
    """Across a change of the clocks, for leads beyond a day."""
    sample = synthetic_sample(days=24, step="5min" if step == "15min" else step, start=start)
    history = with_every_input(history_of(sample, target, step, place=SYDNEY))
    steps = 48 * HOUR // history.step
    whole = HistoryArrays.of(history, steps)
    whole = replace(whole, effects=fit_effects(whole))
    assert whole.effects
    for back in (steps + 1, 250, 341):
        origin = history.origin - back * history.step
        trained = features(whole, np.array([whole.first + 50, whole.end - back]), np.arange(steps))
        then = HistoryArrays.of(history.until(origin, "48h"), steps)
        live = latest_features(replace(then, effects=whole.effects))
        for group in ("levels", "signals", "context"):
            np.testing.assert_allclose(
                stacked(getattr(trained, group), trained.shape)[:, 1],
                stacked(getattr(live, group), live.shape)[:, 0],
                rtol=1e-4,
                atol=1e-5,
            )


def test_a_model_refuses_an_origin_that_it_was_trained_past(prices):
    model = make_forecaster("linear").fit(prices, "6h")
    with pytest.raises(InputError, match="would know its future"):
        model.predict(prices.until(prices.origin - HOUR))


def test_going_back_in_time_forgets_the_errors_seen_since(prices):
    origin = prices.origin - 96 * HOUR
    wild = History(prices.target.where(prices.target.index < origin, 15_000), "price")
    results = []
    for later in (History(prices.target, "price"), wild):
        model = make_forecaster("profile").fit(later.until(origin), "24h")
        for hours in range(0, 96, 6):
            model.predict(later.until(origin + hours * HOUR))
        results.append(model.predict(later.until(origin)).quantiles)
    assert np.array_equal(*results)
