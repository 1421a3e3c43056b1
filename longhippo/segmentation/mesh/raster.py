"""Visiting the voxels of each tetrahedron, row by row. Points are in voxels of the working grid."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import helper_kernel, kernel, parallel_range
from longhippo.segmentation.mesh.vectors import Triple, Vector, dots, plus, shape_of

# Voxel centres are sampled a hair off, so that none lies exactly on a face of a regular mesh.
NUDGE = (3.1415e-7, 1.4142e-7, 0.5772e-7)


class Voxels:
    """The voxels that count. `rows` numbers them, and `sums` tells in one step if a block holds any."""

    def __init__(self, mask: Array) -> None:
        self.mask = mask
        self.count = int(mask.sum())
        self.rows = np.full(mask.shape, -1, np.int32)
        self.rows[mask] = np.arange(self.count)
        self.sums = np.pad(mask, (1, 0)).astype(np.int32)
        for axis in range(3):
            np.cumsum(self.sums, axis, out=self.sums)

    @cached_property
    def centres(self) -> Array:
        """The index of each voxel, shaped (voxel, 3)."""
        return np.ascontiguousarray(np.argwhere(self.mask), np.float32)


@helper_kernel
def _extent(corner: Vector, edges: Triple, axis: int, size: int) -> tuple[int, int]:
    a = edges[0][axis]
    b = edges[1][axis]
    c = edges[2][axis]
    low = corner[axis] + min(min(a, b), min(c, 0.0))
    high = corner[axis] + max(max(a, b), max(c, 0.0))
    return int(min(max(np.ceil(low), 0.0), size)), int(min(max(np.floor(high) + 1, 0.0), size))


@helper_kernel
def _holds_any(s: Array, i0: int, i1: int, j0: int, j1: int, k0: int, k1: int) -> bool:
    upper = s[i1, j1, k1] - s[i0, j1, k1] - s[i1, j0, k1] + s[i0, j0, k1]
    return upper > s[i1, j1, k0] - s[i0, j1, k0] - s[i1, j0, k0] + s[i0, j0, k0]


@helper_kernel
def _reaches(along: Vector) -> tuple[float, float, float, float]:
    """Count, for each corner, the steps along a row for each unit of its weight."""
    a, b, c = along
    d = -(a + b + c)
    return -1 / (a + 1e-30), -1 / (b + 1e-30), -1 / (c + 1e-30), -1 / (d + 1e-30)


@helper_kernel
def _span(weights: Vector, reaches: tuple[float, float, float, float], length: int) -> tuple[int, int]:
    """Find the part of a row in which all four weights are positive."""
    low = 0.0
    high = length - 1.0
    four = weights[0], weights[1], weights[2], 1 - weights[0] - weights[1] - weights[2]
    for n in range(4):
        zero = four[n] * reaches[n]
        low = zero if (reaches[n] < 0) & (zero > low) else low
        high = zero if (reaches[n] > 0) & (zero < high) else high
    return int(np.ceil(min(low, length))), int(np.floor(max(high, -1.0))) + 1


@kernel
def _locate(
    start: int,
    stop: int,
    points: Array,
    tetrahedra: Array,
    rows: Array,
    sums: Array,
    owners: Array,
    out: Array,
) -> None:
    for t in range(start, stop):
        corner, edges, duals, _ = shape_of(points, tetrahedra, t)
        corner = plus(corner, -1.0, NUDGE)
        i0, i1 = _extent(corner, edges, 0, rows.shape[0])
        j0, j1 = _extent(corner, edges, 1, rows.shape[1])
        k0, k1 = _extent(corner, edges, 2, rows.shape[2])
        if not _holds_any(sums, i0, i1, j0, j1, k0, k1):
            continue
        along = duals[0][2], duals[1][2], duals[2][2]
        reaches = _reaches(along)
        for i in range(i0, i1):
            for j in range(j0, j1):
                first = dots((i - corner[0], j - corner[1], k0 - corner[2]), duals)
                low, high = _span(first, reaches, k1 - k0)
                for k in range(low, high):
                    row = rows[i, j, k0 + k]
                    if row >= 0:
                        owners[row] = t
                        a, b, c = plus(first, float(k), along)
                        for n, weight in enumerate((1 - a - b - c, a, b, c)):
                            out[row, n] = max(weight, 0.0)


def locate(points: Array, tetrahedra: Array, voxels: Voxels) -> tuple[Array, Array]:
    """Find each voxel's tetrahedron and the weights of its corners. Outside the mesh they are -1 and 0."""
    owners = np.full(voxels.count, -1, np.int32)
    weights = np.zeros((voxels.count, 4), np.float32)
    parallel_range(_locate, len(tetrahedra), points, tetrahedra, voxels.rows, voxels.sums, owners, weights)
    return owners, weights


def interpolation(points: Array, tetrahedra: Array, voxels: Voxels) -> sparse.csr_array:
    """Return the basis functions, as a matrix from nodes to voxels. Outside the mesh a row is zero."""
    owners, weights = locate(points, tetrahedra, voxels)
    starts = np.arange(0, weights.size + 1, 4, dtype=np.int32)
    nodes = tetrahedra.take(owners, axis=0)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (voxels.count, len(points)))
