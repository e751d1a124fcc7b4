"""A small neural network that can be trained on any gradient, and is stored as plain arrays.

scikit-learn's networks take no custom loss, and the loss is what matters here.
"""

from collections.abc import Callable

import numpy as np

from feeders.arrays import Floats, Ints

Weights = dict[str, Floats]
"""Three layers, each with a leading axis over the members of an ensemble."""

_HIDDEN = 48
_BATCH = 256
_DECAY = 2.0
_WARM_UP_STEPS = 30


def new_weights(inputs: int, outputs: int, members: int, rng: np.random.Generator) -> Weights:
    """Random weights whose output is near zero."""
    weights, sizes = {}, (inputs, _HIDDEN, _HIDDEN, outputs)
    for layer, gain in enumerate((1.0, 1.0, 0.1)):
        shape = members, sizes[layer], sizes[layer + 1]
        weights[f"w{layer}"] = rng.normal(0, gain / np.sqrt(sizes[layer]), shape)
        weights[f"b{layer}"] = np.zeros((members, 1, sizes[layer + 1]))
    return {name: array.astype(np.float32) for name, array in weights.items()}


def predict(weights: Weights, inputs: Floats) -> Floats:
    """The members' mean output for each row of `inputs`."""
    if len(inputs) > 4096:  # in pieces that stay in the processor's cache
        pieces = np.array_split(inputs, -(-len(inputs) // 4096))
        return np.vstack([predict(weights, piece) for piece in pieces])
    outputs = _layers(weights, inputs)[-1]
    return np.asarray(outputs.sum(axis=0) / len(outputs))


def train(
    weights: Weights,
    inputs: Floats,
    gradient: Callable[[Floats, Ints], Floats],
    steps: int,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Improve `weights` in place, by Adam with decoupled weight decay.

    `gradient(outputs, rows)` is that of the loss at those rows, with respect to the outputs.
    """
    means = {name: np.zeros_like(array) for name, array in weights.items()}
    squares = {name: np.zeros_like(array) for name, array in weights.items()}
    for step, rows in enumerate(
        rng.integers(len(inputs), size=(steps, len(weights["w0"]), _BATCH))
    ):
        layers = _layers(weights, inputs.take(rows, axis=0))
        slopes = _back_propagate(weights, layers, gradient(layers[-1], rows) / _BATCH)
        pace = rate * min((step + 1) / _WARM_UP_STEPS, 1.0) * (1 - step / steps)
        unbiased = pace * (1 - 0.99 ** (step + 1)) ** 0.5
        for name, slope in slopes.items():
            means[name] += 0.1 * (slope - means[name])
            squares[name] += 0.01 * (slope * slope - squares[name])
            weights[name] -= unbiased * means[name] / (np.sqrt(squares[name]) + 1e-8)
            if name.startswith("w"):
                weights[name] *= 1 - pace * _DECAY


def _layers(weights: Weights, inputs: Floats) -> list[Floats]:
    layers = [inputs]
    for layer in range(3):
        sums = layers[-1] @ weights[f"w{layer}"]
        sums += weights[f"b{layer}"]
        layers.append(np.maximum(sums, 0, out=sums) if layer < 2 else sums)
    return layers


def _back_propagate(weights: Weights, layers: list[Floats], error: Floats) -> Weights:
    slopes = {}
    for layer in (2, 1, 0):
        slopes[f"w{layer}"] = layers[layer].swapaxes(1, 2) @ error
        slopes[f"b{layer}"] = error.sum(axis=1, keepdims=True)
        if layer:
            error = (error @ weights[f"w{layer}"].swapaxes(1, 2)) * (layers[layer] > 0)
    return slopes
