import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from feeders import InputError
from forecasting import BlendedError, SmoothError, backtest, history_of
from forecasting.inputs.arrays import HistoryArrays
from forecasting.perturbation.generators import blend
from forecasting.perturbation.smoothing import OutOfReach, nrmse_of, smooth_profile


def variation(profile):
    return np.abs(np.diff(profile)).sum()


@given(st.integers(0, 1000), st.floats(0.01, 3), st.floats(1.1, 4))
def test_a_profile_has_the_error_asked_for_or_says_what_is_in_reach(seed, nrmse, factor):
    actual = np.random.default_rng(seed).gamma(2, 1, 24)
    try:
        profile = smooth_profile(actual, nrmse, upper_factor=factor)
    except OutOfReach as limit:
        largest = float(re.search(r"0 to ([\d.]+)", str(limit))[1])
        assert largest < nrmse
        nrmse, profile = largest, smooth_profile(actual, largest, upper_factor=factor)
    assert nrmse_of(profile, actual) == pytest.approx(nrmse, rel=0.01)
    assert ((profile >= -1e-9) & (profile <= factor * actual + 1e-9)).all()
    assert profile.sum() == pytest.approx(actual.sum(), rel=0.0101)


def test_a_general_solver_finds_nothing_smoother():
    actual = np.random.default_rng(0).gamma(2, 1, 12)
    limits = [
        {"type": "ineq", "fun": lambda x: 0.3 - nrmse_of(x, actual)},
        {"type": "ineq", "fun": lambda x: 0.01 * actual.sum() - abs(x.sum() - actual.sum())},
    ]
    bounds = [(0, 3 * value) for value in actual]
    general = minimize(
        variation, 0.9 * actual + 0.1, bounds=bounds, constraints=limits, method="SLSQP"
    )
    assert variation(smooth_profile(actual, 0.3)) == pytest.approx(general.fun, rel=0.01)


def test_smooth_pv_stays_under_the_clear_sky_and_dark_at_night(sample):
    pv = history_of(sample, "pv")
    known = pv.until("2025-01-30")
    made = SmoothError(pv, 0.15).fit(known, "24h").predict(known)
    actual, past = pv.target[made.times].to_numpy(), HistoryArrays.of(known, 48)
    assert nrmse_of(made.median, actual) == pytest.approx(0.15, rel=0.01)
    assert (made.median <= np.maximum(past.envelope[past.end :], actual) + 1e-9).all()
    assert (made.median[actual == 0] == 0).all()


def test_an_error_out_of_reach_names_the_day_unless_the_nearest_will_do(sample):
    load = history_of(sample, "load")
    known = load.until("2025-01-30")
    with pytest.raises(InputError, match=r"load, 2025-01-30T00:00.*can be given 0 to"):
        SmoothError(load, 9).fit(known, "24h").predict(known)
    made = SmoothError(load, 9, strict=False).fit(known, "24h").predict(known)
    assert 1 < nrmse_of(made.median, load.target[made.times].to_numpy()) < 9


def test_the_blend_fades_with_the_square_root_of_the_lead():
    assert blend(np.zeros(5), np.full(5, 10.0), 0.6) == pytest.approx(3 * np.sqrt(range(5)))


def test_q_is_calibrated_to_a_mean_relative_error(sample):
    load = history_of(sample, "load")
    generator = BlendedError(load, mre=0.1)
    table = backtest(
        generator, load, horizon="24h", every="150min", start="2025-01-02", end="2025-02-09"
    )
    assert score_mre(table) == pytest.approx(0.1, rel=0.03)
    assert generator.sees_future and "sees the future" in generator.name
    with pytest.raises(InputError, match=r"out of reach.*gives 0 to"):
        BlendedError(load, mre=50).fit(load, "24h")


def score_mre(table):
    return (table["forecast"] / table["actual"] - 1).abs().mean()
