"""The type of our arrays, and copying between the memory orders of NIfTI (Fortran's) and kernels (C's)."""

from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def in_order(volume: Array, order: Literal["C", "F"], dtype: DTypeLike | None = None) -> Array:
    """Return the volume as a contiguous, writable array, copying it only if need be.

    NumPy's own transposing copy misses the cache at every voxel. One slice at a time stays within it.
    """
    steps = np.abs(volume.strides)
    if volume.ndim != 3 or (steps[0] < steps[2]) == (order == "F"):
        return np.require(volume, dtype, [order, "W"])
    result = np.empty(volume.shape, dtype or volume.dtype, order)
    for index in range(volume.shape[1]):
        result[:, index] = volume[:, index].copy(order="K")
    return result
