import numpy as np
import pandas as pd
import pytest

from coordination import Forecasts, Homes, Predictor
from feeders.errors import InputError
from forecasting.history import History
from forecasting.perturbation.generators import BlendedError

HOMES = Homes.sample(2, 10, step="1h")
ORIGIN = HOMES.complete_days[-1]


def test_a_forecaster_ignores_the_future_and_has_a_spread():
    late = (HOMES.load_kw.index >= ORIGIN)[:, None] * 9.0
    rewritten = Homes(HOMES.load_kw + late, HOMES.pv_kw + late)
    one, other = (Predictor(homes).predict(ORIGIN) for homes in (HOMES, rewritten))
    np.testing.assert_array_equal(one, other)
    assert one.spread_kw.min() > 0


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
