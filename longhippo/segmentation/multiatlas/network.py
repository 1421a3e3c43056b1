"""A small perceptron on plain arrays, with soft targets, which scikit-learn's does not take."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from longhippo.core.arrays import Array

# Weights and biases in turn.
Network = list[Array]

_MOMENTUM = 0.9
_SCALE_MOMENTUM = 0.995
_WEIGHT_DECAY = 0.05


def new_network(sizes: Sequence[int], random: np.random.Generator) -> Network:
    """Draw the weights of layers of these sizes, scaled by their number of inputs, with zero biases."""
    network = []
    for inputs, outputs in pairwise(sizes):
        network += [random.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)]
    return [array.astype(np.float32) for array in network]


def _activations(network: Network, features: Array) -> list[Array]:
    layers = [features]
    for index in range(0, len(network), 2):
        layer = layers[-1] @ network[index]
        layer += network[index + 1]
        layers.append(layer if index == len(network) - 2 else np.maximum(layer, 0, out=layer))
    return layers


def logits(network: Network, features: Array) -> Array:
    """Run the network forwards, and give the log odds for each row of features."""
    return _activations(network, features)[-1][:, 0]


def gradients(network: Network, features: Array, targets: Array) -> Network:
    """Compute the gradient of the mean cross-entropy by every weight, by backpropagation."""
    layers = _activations(network, features)
    error = (expit(layers[-1]) - targets[:, None]) / len(targets)
    result: Network = []
    for depth in reversed(range(len(layers) - 1)):
        result = [layers[depth].T @ error, error.sum(axis=0), *result]
        if depth:
            error = (error @ network[2 * depth].T) * (layers[depth] > 0)
    return result


class Adam:
    """Adam with decoupled weight decay. It changes `network` in place."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.means = [np.zeros_like(array) for array in network]
        self.squares = [np.zeros_like(array) for array in network]
        self.steps = 0

    def step(self, features: Array, targets: Array, rate: float) -> None:
        """Update the network in place from one batch, with weight decay apart from the gradient."""
        self.steps += 1
        size = rate * (1 - _SCALE_MOMENTUM**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        slopes = gradients(self.network, features, targets)
        for array, slope, mean, square in zip(self.network, slopes, self.means, self.squares, strict=True):
            # The constant keeps a dead unit's moments from decaying into slow denormal numbers.
            slope += 1e-12
            mean += (1 - _MOMENTUM) * (slope - mean)
            square += (1 - _SCALE_MOMENTUM) * (slope * slope - square)
            array *= 1 - rate * _WEIGHT_DECAY
            array -= size * mean / (np.sqrt(square) + 1e-8)
