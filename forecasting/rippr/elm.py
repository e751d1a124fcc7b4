"""The regularised extreme learning machine, equations (9) to (15) of RIPPR."""

from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils._param_validation import Interval
from sklearn.utils.validation import check_is_fitted, validate_data

from feeders.arrays import Floats


class ELMRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """One random, fixed hidden layer, whose output weights are solved in closed form.

    With H the centred hidden outputs and T the centred targets, the weights are
    `(I/C + H'H)^-1 H'T`, or the equal `H'(I/C + HH')^-1 T` when there are fewer samples than
    nodes. Inputs should be scaled to about unit size.

    Args:
        n_hidden: the number of tanh nodes.
        C: the inverse of the ridge penalty.
        direct_links: also feed the inputs straight to the output, as a random vector functional
            link network does. The model can then extrapolate.
        random_state: seeds the hidden layer.
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "n_hidden": [Interval(Integral, 1, None, closed="left")],
        "C": [Interval(Real, 0, None, closed="neither")],
        "direct_links": ["boolean"],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        n_hidden: int = 100,
        C: float = 100.0,
        direct_links: bool = False,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_hidden = n_hidden
        self.C = C
        self.direct_links = direct_links
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Solve for the output weights; `y` may have one column for each output."""
        self._validate_params()
        inputs, targets = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True
        )
        self._draw_hidden_layer(inputs.shape[1])
        hidden = self._hidden(inputs)
        hidden_mean, target_mean = hidden.mean(axis=0), targets.mean(axis=0)
        hidden -= hidden_mean
        if len(hidden) >= hidden.shape[1]:
            self.coef_ = self._solve(hidden.T @ hidden, hidden.T @ targets)
        else:
            self.coef_ = hidden.T @ self._solve(hidden @ hidden.T, targets - target_mean)
        self.intercept_ = target_mean - hidden_mean @ self.coef_
        return self

    def predict(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return self.outputs(validate_data(self, X, dtype=np.float64, reset=False))

    def outputs(self, inputs: Floats) -> Floats:
        """`predict` without scikit-learn's checks, which cost more than a single row does."""
        return np.asarray(self._hidden(inputs) @ self.coef_ + self.intercept_)

    def sample_weights(self, inputs: Floats, row: Floats) -> Floats:
        """What each sample's target would count for in the prediction at `row`, after a `fit`.

        For one prediction of many outputs, this is much less work than the fit.
        """
        self._draw_hidden_layer(inputs.shape[1])
        hidden, at_row = self._hidden(inputs), self._hidden(row[None])[0]
        hidden_mean = hidden.mean(axis=0)
        hidden -= hidden_mean
        weights = hidden @ self._solve(hidden.T @ hidden, at_row - hidden_mean)
        return np.asarray(weights + 1 / len(inputs))

    def _draw_hidden_layer(self, width: int) -> None:
        random = check_random_state(self.random_state)
        reach = np.sqrt(3 / width)  # unit inputs then give a node unit variance
        self.input_weights_ = random.uniform(-reach, reach, (width, self.n_hidden))
        self.biases_ = random.uniform(-1, 1, self.n_hidden)

    def _hidden(self, inputs: Floats) -> Floats:
        nodes: Floats = np.tanh(inputs @ self.input_weights_ + self.biases_)
        return np.hstack([nodes, inputs]) if self.direct_links else nodes

    def _solve(self, gram: Floats, right: Floats) -> Floats:
        gram[np.diag_indices_from(gram)] += 1 / self.C
        try:
            return np.asarray(linalg.cho_solve(linalg.cho_factor(gram), right))
        except linalg.LinAlgError:  # C so large that it no longer regularises: equation (12)
            return np.asarray(linalg.lstsq(gram, right)[0])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
