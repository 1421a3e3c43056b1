"""Agreement between two outlines of one thing, and between two measurements of many."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from longhippo.core.arrays import Array


def dice(first: Array, second: Array) -> float:
    """Compute the Dice overlap of two masks, which is 0 if both are empty."""
    return 2 * int(np.count_nonzero(first & second)) / max(int(first.sum()) + int(second.sum()), 1)


def surface_distances_mm(first: Array, second: Array, spacing_mm: Array) -> tuple[float, float]:
    """Measure the mean and the largest (Hausdorff) distance between two masks' border voxels, both ways."""
    if not (first.any() and second.any()):
        return np.nan, np.nan
    block = ndimage.find_objects((first | second).astype(np.uint8))[0]
    a, b = (mask[block] & ~ndimage.binary_erosion(mask[block]) for mask in (first, second))
    to_a, to_b = (ndimage.distance_transform_edt(~border, spacing_mm) for border in (a, b))
    distances = np.concatenate([to_b[a], to_a[b]])
    return float(distances.mean()), float(distances.max())


def icc(first: ArrayLike, second: ArrayLike) -> float:
    """Compute ICC(2,1), the absolute agreement of single measurements. Fewer than two pairs give NaN."""
    table = np.column_stack([first, second]).astype(float)
    count = len(table)
    if count < 2 or np.ptp(table) == 0:
        return np.nan
    between_rows = 2 * table.mean(axis=1).var(ddof=1)
    between_columns = count * table.mean(axis=0).var(ddof=1)
    error = np.diff(table).var(ddof=1) / 2
    return float((between_rows - error) / (between_rows + error + 2 * (between_columns - error) / count))
