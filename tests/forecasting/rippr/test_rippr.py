from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from feeders import InputError, read
from forecasting import History, RipprSettings, backtest, history_of, make_forecaster, score, tune
from forecasting.rippr.models import latest_modes
from forecasting.rippr.preprocessing import Scaler


def test_the_scaler_clips_spikes_and_is_undone_exactly_within_its_fences():
    values = np.append(np.linspace(0, 100, 500), 15_000)
    scaler = Scaler.fit(values)
    assert scaler.unscale(scaler.scale(values[:-1])) == pytest.approx(values[:-1])
    assert scaler.unscale(scaler.scale(values))[-1] < 300
    assert (scaler.scale(values).min(), scaler.scale(values).max()) == pytest.approx((-1, 1))


def test_the_modes_add_up_to_the_window(sample):
    demand = history_of(sample, "demand")
    modes = latest_modes(demand, RipprSettings(modes=5))
    parts = modes.drop(columns="signal")
    assert parts.shape[1] == 6
    assert parts.sum(axis=1).to_numpy() == pytest.approx(demand.target[modes.index].to_numpy())


def test_the_modes_alone_carry_a_periodic_series_forward():
    times = pd.date_range("2025-01-01", periods=30 * 24, freq="1h", tz="+10:00")
    angle = 2 * np.pi * np.arange(len(times)) / 24
    history = History(pd.Series(10 + 3 * np.sin(angle) + np.cos(3 * angle), times), "load")
    known = history.until(times[-24])
    model = make_forecaster("rippr", RipprSettings(modes=3, raw_lags=False)).fit(known, "24h")
    assert model.predict(known).median == pytest.approx(history.target.to_numpy()[-24:], abs=0.1)


def test_on_real_demand_training_on_window_ends_beats_the_papers_procedure(reference):
    files = sorted((reference / "aemo/price_and_demand").glob("*_20120[1-6]_NSW1.csv"))
    demand = history_of(read(files), "demand")
    period = {"horizon": "30min", "every": "150min", "start": "2012-06-22", "end": "2012-06-29"}
    rmse = {
        name: score(backtest(make_forecaster(name), demand, **period))["rmse"]
        for name in ("rippr", "rippr-paper", "persistence")
    }
    assert rmse["rippr"] < min(75, rmse["persistence"] / 2, rmse["rippr-paper"] / 2)


@pytest.fixture(scope="module")
def tuned(prices):
    return tune(prices, "2h", particles=3, iterations=3)


def test_tuning_is_seeded_and_never_worse_than_its_start(prices, tuned):
    assert tune(prices, "2h", particles=3, iterations=3).settings == tuned.settings
    assert tuned.fitness <= tuned.untuned_fitness
    assert len(tuned.path) == 9
    assert (
        tuned.path[["window_days", "hidden_nodes", "regularisation", "lags"]].nunique() > 1
    ).all()


def test_settings_are_kept_unless_others_win_in_the_fold_that_the_swarm_never_saw(sample):
    demand = history_of(sample, "demand", "2h")
    poor = RipprSettings(modes=2, regularisation=1e6, lags=1)
    mended = tune(demand, "2h", particles=3, iterations=2, settings=poor)
    assert mended.won
    assert mended.folds["best"].iloc[-1] < mended.folds["untuned"].iloc[-1]
    # With the same seed the swarm's best is the same, and it cannot beat itself.
    again = tune(demand, "2h", particles=3, iterations=2, settings=mended.settings)
    assert (again.won, again.settings) == (False, mended.settings)


def test_fitness_does_not_depend_on_the_unit(prices, tuned):
    in_cents = tune(replace(prices, target=prices.target / 10), "2h", particles=2, iterations=1)
    assert in_cents.untuned_fitness == pytest.approx(tuned.untuned_fitness, rel=1e-3)


def test_a_heavy_penalty_buys_fewer_modes(prices):
    assert tune(prices, "2h", particles=4, iterations=4, penalty=10).settings.modes <= 3


def test_settings_warn_of_a_test_on_their_own_tuning_data(prices, tuned):
    assert "tuned on data up to" in tuned.settings.look_ahead_warning(prices.start)
    assert tuned.settings.look_ahead_warning(prices.origin) is None


def test_tuning_says_how_much_history_it_needs(prices):
    with pytest.raises(InputError, match=r"tuning needs \d+h of price, and there is 48h"):
        tune(prices.until(prices.start + pd.Timedelta(days=2)), "24h")
