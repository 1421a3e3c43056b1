"""Weighted least squares with a few regressors at many points."""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import kernel

# This many points of all regressors fit into the processor's nearest cache.
_BLOCK = 256


@kernel
def _add_products(design: Array, target: Array, weights: Array, sums: Array) -> None:
    """Fill the lower triangle of the normal matrix, and the right side as a last column.

    BLAS is several times slower on a matrix of this shape, and would need a weighted copy of it.
    """
    count, length = design.shape
    weighted = np.empty(_BLOCK, np.float32)
    for start in range(0, length, _BLOCK):
        stop = min(start + _BLOCK, length)
        block_weights = weights[start:stop]
        for row in range(count):
            values = design[row, start:stop]
            for n in range(values.size):
                weighted[n] = values[n] * block_weights[n]
            for column in range(-1, row + 1):
                other = target[start:stop] if column < 0 else design[column, start:stop]
                total = np.float32(0)
                for n in range(other.size):
                    total += weighted[n] * other[n]
                sums[row, column] += total


def least_squares(design: Array, target: Array, weights: Array) -> Array:
    """Fit `target` by the rows of `design`. A slight ridge holds what the data leave undetermined."""
    sums = np.zeros((len(design), len(design) + 1))
    _add_products(*(np.ascontiguousarray(array, np.float32) for array in (design, target, weights)), sums)
    lower = sums[:, :-1]
    normal = lower + lower.T
    np.fill_diagonal(normal, (1 + 1e-5) * lower.diagonal() + 1e-9)
    return np.linalg.solve(normal, sums[:, -1]).astype(np.float32)
