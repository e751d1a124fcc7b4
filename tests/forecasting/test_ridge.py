import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor

from forecasting.models.ridge import FOLDS, fit_groups


def fitted(slopes, rows, noise):
    random = np.random.default_rng(0)
    design = random.normal(size=(len(slopes) * rows, len(slopes[0])))
    target = (design * np.repeat(slopes, rows, axis=0)).sum(axis=1) + noise(random, len(design))
    edges = np.arange(0, len(design) + 1, rows // FOLDS)
    return design, target, fit_groups(design, target, np.ones(len(design)), edges)


def test_one_group_comes_close_to_least_absolute_error():
    design, target, found = fitted([[2.0, -1.0]], 900, lambda random, n: random.standard_t(1.5, n))
    exact = QuantileRegressor(alpha=0, fit_intercept=False).fit(design, target)
    assert (
        np.abs(design @ found[0] - target).mean()
        < 1.005 * np.abs(exact.predict(design) - target).mean()
    )


def test_groups_part_when_they_differ_and_share_when_they_do_not():
    def noise(random, count):
        return random.normal(size=count)

    assert fitted([[2.0], [-2.0]], 300, noise)[2].ravel() == pytest.approx([2, -2], abs=0.2)
    assert np.ptp(fitted([[2.0] * 5] * 12, 12, noise)[2], axis=0).max() < 0.2
