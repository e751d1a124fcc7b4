from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from coordination import Forecasts, Homes, Predictor
from feeders import read
from feeders.errors import InputError
from forecasting.catalog import make_forecaster
from forecasting.history import History
from forecasting.perturbation.generators import BlendedError

HOMES = Homes.sample(2, 10, step="1h")
ORIGIN = HOMES.complete_days[-1]


@pytest.mark.parametrize("settings", [{}, {"model": "linear"}, {"reconcile": False}])
def test_a_forecaster_ignores_the_future_and_has_a_spread(settings):
    late = (HOMES.load_kw.index >= ORIGIN)[:, None] * 9.0
    rewritten = Homes(HOMES.load_kw + late, HOMES.pv_kw + late)
    one, other = (Predictor(x, Forecasts(**settings)).predict(ORIGIN) for x in (HOMES, rewritten))
    np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(one.covariance, other.covariance)
    assert one.spread_kw.min() > 0


def test_the_homes_add_up_to_the_forecast_of_the_total():
    prediction = Predictor(HOMES).predict(ORIGIN)
    total = History(HOMES.load_kw.sum(axis=1), "load").until(ORIGIN)
    expected = make_forecaster("profile").fit(total, "24h").predict(total)
    assert prediction.load_kw.sum(axis=0) == pytest.approx(expected.mean)
    whole, first = prediction.group_spread_kw(np.array([[1, 1], [1, 0]]))
    assert whole**2 == pytest.approx(np.diag(prediction.total_covariance))
    assert (first <= whole).all()


def test_a_gap_or_a_late_start_in_one_home_is_no_dip_in_the_total():
    load_kw = pd.DataFrame(2.0, HOMES.load_kw.index, list("abc"))
    load_kw.iloc[:100, 0] = load_kw.iloc[190:216, 1] = np.nan
    prediction = Predictor(Homes(load_kw, load_kw[[]])).predict(ORIGIN)
    assert prediction.load_kw == pytest.approx(2.0, abs=0.01)
    assert not prediction.pv_kw.any()
    load_kw.iloc[:200, 0] = np.nan
    with pytest.raises(InputError, match="a day of readings before it, which a lacks"):
        Predictor(Homes(load_kw, load_kw[[]])).predict(ORIGIN)


def test_a_weather_forecast_among_the_files_is_used(tmp_path):
    times = pd.date_range("2025-01-01", periods=40 * 12, freq="2h", tz="+10:00", name="time")
    heat = np.random.default_rng(0).uniform(22, 38, 40).repeat(12)
    load_kw = pd.DataFrame({"1": heat / 10, "2": heat / 5}, times)
    load_kw.to_csv(tmp_path / "load_kw.csv")
    weather = {"issued": times - pd.Timedelta("24h"), "temperature_2m": heat}
    pd.DataFrame(weather, times).to_csv(tmp_path / "weather.csv")
    homes, misses = Homes.of(read(tmp_path), "2h"), []
    for given in homes, replace(homes, weather={}):
        predictor = Predictor(given.select(["1", "2"]))
        found = np.hstack([predictor.predict(day).load_kw for day in times[-72::12]])
        misses.append(abs(found - load_kw[-72:].to_numpy().T).mean())
    assert misses[0] < 0.7 * misses[1]


def test_blended_errors_are_those_of_the_generator():
    history = History(HOMES.load_kw.iloc[:, 0])
    expected = BlendedError(history, 0.35).fit(history, "24h").predict(history.until(ORIGIN))
    found = Predictor(HOMES, Forecasts(model="blended-error")).predict(ORIGIN)
    assert found.load_kw[0] == pytest.approx(expected.mean)


def test_smooth_errors_have_the_size_asked_for():
    forecasts = Forecasts(model="smooth-error", nrmse=0.2)
    actual = HOMES.measured(HOMES.day_from(ORIGIN))[0]
    misses = Predictor(HOMES, forecasts).predict(ORIGIN).load_kw - actual
    assert np.sqrt((misses**2).mean(axis=1)) / actual.mean(axis=1) == pytest.approx(0.2, abs=1e-3)
    assert "sees the future" in forecasts.label


def test_a_missing_row_is_a_named_gap_at_any_step():
    homes = Homes(HOMES.load_kw.drop(ORIGIN + pd.Timedelta("3h")), HOMES.pv_kw)
    assert ORIGIN not in homes.coarser("2h").complete_days
    with pytest.raises(InputError, match="synthetic-1 has no reading at 2025-01-10T03:00"):
        homes.measured(homes.day_from(ORIGIN))


def test_a_home_without_pv_has_none():
    homes = Homes(HOMES.load_kw, HOMES.pv_kw.iloc[:, :1])
    assert not Predictor(homes).predict(ORIGIN).pv_kw[1].any()
