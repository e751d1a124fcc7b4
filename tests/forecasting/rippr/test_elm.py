import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

from forecasting import ELMRegressor


@parametrize_with_checks([ELMRegressor(), ELMRegressor(direct_links=True)])
def test_it_is_a_scikit_learn_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("samples", [15, 300], ids=["fewer samples than nodes", "more"])
def test_both_solution_cases_equal_ridge_on_the_hidden_layer(samples):
    random = np.random.default_rng(0)
    inputs, targets = random.normal(size=(samples, 4)), random.normal(size=(samples, 3))
    machine = ELMRegressor(n_hidden=40, C=5).fit(inputs, targets)
    hidden = np.tanh(inputs @ machine.input_weights_ + machine.biases_)
    expected = Ridge(alpha=1 / 5).fit(hidden, targets).predict(hidden)
    assert machine.predict(inputs) == pytest.approx(expected, abs=1e-8)


def test_it_learns_a_curve():
    inputs = np.linspace(-2, 2, 200)[:, None]
    machine = ELMRegressor(C=1e6).fit(inputs, np.sin(2 * inputs[:, 0]))
    assert machine.predict([[0.5]]) == pytest.approx(np.sin(1), abs=0.01)


def test_direct_links_let_it_extrapolate():
    inputs = np.linspace(-20, 20, 200)[:, None]
    plain, linked = (
        ELMRegressor(C=1, direct_links=links).fit(inputs, inputs[:, 0]).predict([[500.0]])
        for links in (False, True)
    )
    assert linked == pytest.approx(500, rel=0.02)
    assert plain < 250


@pytest.mark.parametrize("samples", [15, 300])
def test_sample_weights_give_the_fitted_prediction(samples):
    random = np.random.default_rng(1)
    inputs, targets = random.normal(size=(samples, 4)), random.normal(3, size=(samples, 5))
    row = random.normal(size=4)
    expected = ELMRegressor(n_hidden=40).fit(inputs, targets).predict(row[None])[0]
    weights = ELMRegressor(n_hidden=40).sample_weights(inputs, row)
    np.testing.assert_allclose(weights @ targets, expected, rtol=1e-8)
