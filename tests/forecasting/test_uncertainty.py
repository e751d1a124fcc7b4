import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from forecasting import Forecast, History, backtest, make_forecaster, score
from forecasting.forecast import LEVELS
from forecasting.uncertainty.calibration import Calibration, Errors

ORIGIN, HOUR = pd.Timestamp("2025-01-01", tz="+10:00"), pd.Timedelta(hours=1)


def normal(centres, spread=1.0, memory=0.8):
    quantiles = np.add.outer(spread * stats.norm.ppf(LEVELS), centres)
    return Forecast(ORIGIN, HOUR, quantiles, memory ** np.arange(len(centres)))


def test_probabilities_agree_with_the_distribution():
    made = normal([-100, 0, 50, 100, 1000], spread=100)
    expected = stats.norm.cdf(0, made.median, 100)
    assert made.probability_below(0) == pytest.approx(expected, abs=0.005)
    assert made.probability_above(0) == pytest.approx(1 - expected, abs=0.005)


def test_a_certain_value_is_neither_above_nor_below_itself():
    made = Forecast.certain(ORIGIN, HOUR, np.array([0.0, 5.0]))
    assert made.probability_below(0).tolist() == [0, 0]
    assert made.probability_above(0).tolist() == [0, 1]
    assert made.paths(3).tolist() == [[0, 5]] * 3


def test_the_mean_of_a_skewed_forecast_lies_above_its_median():
    made = Forecast(ORIGIN, HOUR, stats.lognorm.ppf(LEVELS, 1)[:, None], np.ones(1))
    assert (made.median[0], made.mean[0]) == pytest.approx((1, np.exp(0.5)), rel=0.02)


def test_paths_keep_the_quantiles_and_the_correlation():
    made = normal(np.arange(6.0))
    paths = made.paths(20_000, seed=1)
    assert np.quantile(paths, 0.9, axis=0) == pytest.approx(made.quantile(0.9), abs=0.05)
    assert np.corrcoef(paths.T)[0] == pytest.approx(made.correlation, abs=0.03)
    assert np.array_equal(paths, made.paths(20_000, seed=1))


def test_each_lead_goes_to_the_member_that_is_right_there():
    random = np.random.default_rng(0)
    actual = random.normal(size=(200, 24))
    spreads = np.where(np.arange(24) < 12, [[0.1], [2.0]], [[2.0], [0.1]])
    members = actual[:, None] + spreads * random.normal(size=(200, 2, 24))
    errors = Errors(members, np.ones((200, 1, 24)), actual, np.ones((200, 24)))
    weights = Calibration.fit(errors, per_day=24).weights
    assert weights[0, :8].min() > 0.9
    assert weights[1, 16:].min() > 0.9


def test_the_errors_own_memory_is_found():
    noise = np.random.default_rng(0).normal(size=(100, 148))
    actual = signal.lfilter([1], [1, -0.7], noise)[:, 100:]
    errors = Errors(np.zeros((100, 1, 48)), np.ones((100, 1, 48)), actual, np.ones((100, 48)))
    found = Calibration.fit(errors, per_day=24).correlation
    assert found[[0, 1, 3, 20]] == pytest.approx([1, 0.7, 0.7**3, 0], abs=0.08)


@pytest.fixture(scope="module")
def wandering():
    """A backtest on a series whose noise grows fivefold at day 100."""
    times = pd.date_range(ORIGIN, periods=200 * 24, freq="1h")
    noise = np.random.default_rng(0).standard_t(4, len(times)) * np.repeat([1, 5], 100 * 24)
    history = History(pd.Series(50 + signal.lfilter([1], [1, -0.9], noise), times))
    period = {"start": times[40 * 24], "end": times[-12], "refit_every": "1000d"}
    return backtest(make_forecaster("persistence"), history, horizon="12h", every="7h", **period)


def test_intervals_cover_at_every_lead_and_widen_with_it(wandering):
    by_lead = wandering.groupby(wandering["time"] - wandering["origin"])
    assert [score(table)["coverage"] for _, table in by_lead] == pytest.approx([0.8] * 12, abs=0.05)
    widths = by_lead["q90"].mean() - by_lead["q10"].mean()
    assert widths.iloc[-1] > 2 * widths.iloc[0]


def test_intervals_adapt_without_a_refit(wandering):
    after = wandering[wandering["origin"] > ORIGIN + pd.Timedelta(days=110)]
    assert score(after)["coverage"] == pytest.approx(0.8, abs=0.05)


def test_asking_twice_gives_the_same_forecast(prices):
    model = make_forecaster("linear").fit(prices, "24h")
    assert np.array_equal(model.predict(prices).quantiles, model.predict(prices).quantiles)


def test_the_chance_of_a_spike_allows_for_prices_that_stop_at_the_strike():
    random = np.random.default_rng(0)
    times = pd.date_range("2025-01-01", periods=24 * 120, freq="1h", tz="+10:00")
    free = np.exp(4.4 + 0.3 * np.sin(times.hour * np.pi / 12) + random.normal(0, 0.8, len(times)))
    prices = np.where(random.random(len(times)) < 0.75, np.minimum(free, 300), free)
    history = History(pd.Series(prices, times), "price")
    period = {"horizon": "24h", "every": "24h", "start": times[24 * 50], "end": times[-24]}
    table = backtest("profile", history, **period)
    assert 0.75 < table["p_spike"].mean() / (table["actual"] > 300).mean() < 1.33

    made = make_forecaster("profile").fit(history, "24h").predict(history)
    assert made.tail_map.size
    high = made.quantile(0.985)
    assert made.probability_above(high[5])[5] == pytest.approx(0.015, abs=1e-4)
