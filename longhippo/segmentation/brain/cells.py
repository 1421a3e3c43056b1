"""The points at which two scans are compared: every second voxel of `GRID`, grouped into cubic cells.

Within a cell, scans may differ freely by a small shift and a gain. Lengths are in voxels of `GRID`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import along_axes
from longhippo.registration.fields import resize
from longhippo.segmentation.brain.grids import HALVED_GRID

# Wide enough that noise is weak and that every second voxel holds all that is left.
SIGMA_VOXELS = 0.9
VOXELS_PER_POINT = 8

_SIDE = 4
# Of each point from the middle of its cell, shaped (point, axis).
OFFSETS = (np.indices((_SIDE,) * 3).reshape(3, -1).T - (_SIDE - 1) / 2).astype(np.float32)
_CELLS_SHAPE = tuple(size // _SIDE for size in HALVED_GRID.shape)
_LEAST_POINTS = 8
_POOLING_SIGMA_CELLS = 0.7


@cache
def _sampler(size: int, order: int, sigma: float) -> Array:
    """Make the matrix that blurs a line of voxels, differentiates it `order` times, and halves it."""
    offsets = (2 * np.arange(size // 2) + 0.5)[:, None] - np.arange(size)
    bell = np.exp(-0.5 * (offsets / sigma) ** 2) * (np.abs(offsets) < 5 * sigma)
    bell /= bell.sum(axis=1, keepdims=True)
    if order == 0:
        return bell.astype(np.float32)
    taps = bell * (-offsets / sigma**2 if order == 1 else (offsets**2 - sigma**2) / sigma**4)
    return (taps - bell * taps.sum(axis=1, keepdims=True)).astype(np.float32)


def sampled(image: Array, orders: Sequence[int] = (0, 0, 0), sigma: float = SIGMA_VOXELS) -> Array:
    """Blur an image, differentiate it so many times along each axis, and keep every second voxel."""
    samplers = [_sampler(size, order, sigma) for size, order in zip(image.shape, orders, strict=True)]
    return along_axes(samplers, np.asarray(image, np.float32))


class Cells:
    """The cells that hold some of `weights`. Values at their points are shaped (cell, point)."""

    def __init__(self, weights: Array) -> None:
        rows, columns, depth = _CELLS_SHAPE
        numbers = np.arange(weights.size).reshape(rows, _SIDE, columns, _SIDE, depth, _SIDE)
        points = numbers.transpose(0, 2, 4, 1, 3, 5).reshape(-1, _SIDE**3)
        self._kept = np.flatnonzero(weights.ravel()[points].sum(axis=1) > _LEAST_POINTS)
        self._points = points[self._kept]

    def of(self, halved: Array) -> Array:
        """Read a map that has one value for every second voxel."""
        return halved.ravel()[self._points]

    def sample(self, image: Array, orders: Sequence[int] = (0, 0, 0), sigma: float = SIGMA_VOXELS) -> Array:
        """Read an image on `GRID`, as `sampled` does."""
        return self.of(sampled(image, orders, sigma))

    def smooth_fit(self, terms: Array, values: Array, weights: Array) -> Array:
        """Fit `terms`, shaped (cell, point, term), with coefficients that vary smoothly. Map each of them."""
        weighted = (terms * weights[..., None]).transpose(0, 2, 1)
        normal = self._pooled(weighted @ terms)
        moments = self._pooled(weighted @ values[..., None])
        # Along a flat wall nothing shows a shift, and none is assumed.
        slopes = np.trace(normal[..., :3, :3], axis1=3, axis2=4)[..., None, None]
        normal += (1e-3 * slopes + 1e-6) * np.eye(terms.shape[2], dtype=np.float32)
        return resize(np.moveaxis(np.linalg.solve(normal, moments)[..., 0], 3, 0), HALVED_GRID.shape)

    def _pooled(self, sums: Array) -> Array:
        everywhere = np.zeros((np.prod(_CELLS_SHAPE), *sums.shape[1:]), np.float32)
        everywhere[self._kept] = sums
        cubes = everywhere.reshape(*_CELLS_SHAPE, *sums.shape[1:])
        return ndimage.gaussian_filter(cubes, _POOLING_SIGMA_CELLS, axes=(0, 1, 2))


def unexplained(columns: Array, terms: Array, weights: Array) -> Array:
    """Take from weighted `columns` all that `terms` explain in each cell. Both are (cell, point, any)."""
    roots = np.sqrt(weights)[..., None]
    columns = columns * roots
    terms = terms * roots
    transposed = terms.transpose(0, 2, 1)
    normal = transposed @ terms + 1e-5 * np.eye(terms.shape[2], dtype=np.float32)
    columns -= terms @ (np.linalg.inv(normal) @ (transposed @ columns))
    return columns
