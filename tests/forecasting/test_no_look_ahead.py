"""Rewriting the future changes nothing: not for a model, its calibration or its features."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from feeders import InputError, synthetic_sample
from forecasting import History, Place, backtest, history_of, make_forecaster
from forecasting.catalog import MODEL_NAMES
from forecasting.inputs.arrays import HistoryArrays
from forecasting.inputs.features import features, latest_features, stacked

HOUR = pd.Timedelta(hours=1)
OUTPUTS = ["origin", "time", "forecast", "mean", "q10", "q90"]


def with_every_input(history):
    """Gaps, an input known ahead, and forecasts issued every six hours for the next two days."""
    target = history.target.copy()
    random = np.random.default_rng(0)
    issues = target.index[:: 6 * HOUR // history.step] - pd.Timedelta(minutes=1)
    runs = [
        pd.DataFrame({"issued": at, "value": target[at:].iloc[:48] + random.normal()})
        for at in issues
    ]
    issued = pd.concat(runs).rename_axis("time").reset_index()
    wind = pd.DataFrame({"wind": random.normal(size=len(target))}, target.index)
    target.iloc[[*range(100, 130), *range(len(target) - 75, len(target) - 70)]] = np.nan
    return replace(history, target=target, known_ahead=wind, issued=issued)


def rewritten(history, origin, horizon):
    def from_on(table, time):
        return (
            None if table is None else table.where(table.index.to_series() < time, 15_000, axis=0)
        )

    issued = history.issued
    return replace(
        history,
        target=from_on(history.target, origin),
        observed=from_on(history.observed, origin),
        known_ahead=from_on(history.known_ahead, origin + horizon),
        issued=issued.assign(value=issued["value"].where(issued["issued"] <= origin, -1000)),
    )


def forecasts_up_to(model, history, last_origin):
    table = backtest(
        make_forecaster(model),
        history,
        horizon="30h",
        every="6h",
        start=last_origin - 48 * HOUR,
        end=last_origin + HOUR,
        refit_every="48h",
    )
    return table[OUTPUTS]


@pytest.mark.parametrize(
    "model, target",
    [*((name, "price") for name in MODEL_NAMES), (Ridge(), "price"), ("default", "pv")],
    ids=str,
)
def test_a_backtest_ignores_the_future(model, target):
    history = with_every_input(history_of(synthetic_sample(days=14), target, "1h"))
    origin = history.origin - 72 * HOUR
    assert_frame_equal(
        forecasts_up_to(model, history, origin),
        forecasts_up_to(model, rewritten(history, origin, 30 * HOUR), origin),
        check_exact=True,
    )


def test_that_check_can_fail(prices):
    history, origin = with_every_input(prices), prices.origin - 48 * HOUR
    honest = forecasts_up_to("linear", history, origin)
    assert not honest.equals(
        forecasts_up_to("linear", rewritten(history, origin - HOUR, HOUR), origin)
    )


@pytest.mark.parametrize("target", ["price", "load", "pv"])
@pytest.mark.parametrize("start", ["2025-03-20", "2025-09-18"], ids=["April", "October"])
def test_training_features_are_those_that_the_origin_would_have_had(target, start):
    """Across a change of the clocks, for leads beyond a day."""
    sample = synthetic_sample(days=24, step="30min", start=start)
    place = Place("Australia/Sydney", "AU-NSW", -33.9, 151.2)
    history = with_every_input(history_of(sample, target, place=place))
    steps, whole = 96, HistoryArrays.of(history, 96)
    for back in (97, 250, 341):
        origin = history.origin - back * history.step
        trained = features(whole, np.array([whole.first + 50, whole.end - back]), np.arange(steps))
        live = latest_features(HistoryArrays.of(history.until(origin, "48h"), steps))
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
