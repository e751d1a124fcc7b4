import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from vmdpy import VMD

from feeders import InputError, read
from forecasting import vmd
from forecasting.rippr.vmd import window_ends


def tones(count, seed=0):
    time = np.arange(count)
    noise = np.random.default_rng(seed).normal(0, 0.05, count)
    return 3 + np.sin(2 * np.pi * 0.05 * time) + 0.5 * np.cos(2 * np.pi * 0.25 * time) + noise


def difference_from_vmdpy(signal, modes, alpha):
    theirs, _, centres = VMD(signal, alpha, 0, modes, 0, 1, 1e-7)
    ours = vmd(signal, modes, alpha, mirror=True, tolerance=0, max_iterations=len(centres) - 1)
    return np.abs(ours.modes - theirs).max() / np.ptp(signal)


@pytest.mark.parametrize("modes, alpha", [(1, 100), (3, 2000), (8, 1500)])
def test_with_the_mirror_it_equals_vmdpy(modes, alpha):
    assert difference_from_vmdpy(tones(300), modes, alpha) < 1e-4


def test_it_equals_vmdpy_on_a_lone_spike():
    assert difference_from_vmdpy(np.where(np.arange(200) == 77, 15_000.0, 50.0), 6, 500) < 1e-4


@pytest.mark.parametrize("target", ["price", "demand"])
def test_it_equals_vmdpy_on_real_data(reference, target):
    file = reference / "aemo/price_and_demand/PRICE_AND_DEMAND_202501_NSW1.csv"
    assert (
        difference_from_vmdpy(read(file).series(target, "30min").to_numpy()[:1440], 8, 1500) < 1e-4
    )


def test_it_finds_the_tones_of_a_signal():
    assert vmd(tones(400), 3).centres == pytest.approx([0, 0.05, 0.25], abs=2e-3)


@given(st.integers(2, 1001), st.booleans())
def test_any_length_comes_back_whole(count, mirror):
    signal = tones(count)
    found = vmd(signal, 3, mirror=mirror, max_iterations=20)
    assert found.modes.shape == (3, count)
    assert found.modes.sum(axis=0) + found.residual == pytest.approx(signal)


@pytest.mark.parametrize("mirror", [False, True])
def test_the_newest_sample_of_an_odd_length_counts(mirror):
    signal = tones(1001)
    changed = np.append(signal[:-1], 50)
    last = [vmd(one, 3, 100, mirror=mirror).modes[:, -1].sum() for one in (signal, changed)]
    assert last[1] > last[0] + 10


@pytest.mark.parametrize("factor", [2.0**-400, 2.0**400])
def test_the_stopping_test_ignores_scale(factor):
    plain, scaled = (vmd(tones(256) * by, 3, tolerance=1e-6) for by in (1, factor))
    assert scaled.iterations == plain.iterations
    assert scaled.modes / factor == pytest.approx(plain.modes)


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_flat_signal_is_all_in_the_first_mode(level):
    found = vmd(np.full(96, level), 4)
    assert found.modes[0] == pytest.approx(level)
    assert found.modes[1:] == pytest.approx(0, abs=1e-6)


def test_a_warm_start_reaches_the_same_modes_sooner():
    signal = tones(401)
    cold = vmd(signal[1:], 3, tolerance=1e-8)
    warm = vmd(signal[1:], 3, centres=vmd(signal[:-1], 3).centres, tolerance=1e-8)
    assert warm.iterations < cold.iterations
    assert warm.modes == pytest.approx(cold.modes, abs=1e-3)


def test_many_windows_across_threads_equal_one_at_a_time(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    series, centres, ends = tones(1500), np.array([0, 0.06, 0.2]), np.arange(200, 1501)
    together = window_ends(series, ends, 200, 4, centres, 1500, 1e-6, 30)
    for row in (0, 700, -1):
        window = series[ends[row] - 200 : ends[row]]
        alone = vmd(window, 3, centres=centres, tolerance=1e-6, max_iterations=30)
        expected = np.vstack([alone.modes, alone.residual])[:, -4:]
        assert together[row] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"signal": [1.0, np.nan]}, "finite"),
        ({"signal": [[1.0, 2.0]]}, "one-dimensional"),
        ({"signal": [1.0, 2.0], "modes": 0}, "at least one mode"),
        ({"signal": [1.0, 2.0], "modes": 2, "centres": [0.1]}, "2 centres"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        vmd(**arguments)
