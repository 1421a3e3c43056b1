"""Which columns of a design say something that the others do not."""

from __future__ import annotations

import numpy as np

from longhippo.core.arrays import Array

# Of a column's SD. A copy of a column in other units, rounded in a table, leaves less than this.
_LEAST_LEFT_OVER = 0.02


def independent_columns(columns: Array, given: Array | None = None) -> Array:
    """Mark the columns that a constant, `given` and the marked columns before them do not determine."""
    candidates = (columns if given is None else np.column_stack([given, columns])).astype(float)
    kept = np.zeros(candidates.shape[1], bool)
    if len(candidates):
        centred = candidates - candidates[0]
        centred -= centred.mean(axis=0)
        products = centred.T @ centred
        least = _LEAST_LEFT_OVER**2 * products.diagonal()
        # Gaussian elimination leaves on the diagonal what the earlier columns do not explain.
        for index in range(len(kept)):
            kept[index] = products[index, index] > least[index]
            if kept[index]:
                products -= np.outer(products[index], products[index] / products[index, index])
    return kept[len(kept) - columns.shape[1] :]
