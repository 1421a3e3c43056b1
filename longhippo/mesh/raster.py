"""Visiting the voxels of each tetrahedron, row by row. Points are in voxels of the working grid."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from longhippo.backends.cpu import helper_kernel, kernel, parallel_range
from longhippo.image import Array
from longhippo.mesh.vectors import Triple, Vector, add_to, combined, dot, dots, plus, shape_of

# Voxel centres are sampled a hair off, so that none lies exactly on a face of a regular mesh.
NUDGE = (3.1415e-7, 1.4142e-7, 0.5772e-7)
TINY = 1e-15


class Voxels:
    """The voxels that count. `rows` numbers them, and `sums` tells in one step if a block holds any."""

    def __init__(self, mask: Array) -> None:
        self.mask, self.count = mask, int(mask.sum())
        self.rows = np.full(mask.shape, -1, np.int32)
        self.rows[mask] = np.arange(self.count)
        self.sums = np.pad(mask, (1, 0)).astype(np.int32)
        for axis in range(3):
            np.cumsum(self.sums, axis, out=self.sums)


@helper_kernel
def _extent(corner: Vector, edges: Triple, axis: int, size: int) -> tuple[int, int]:
    a, b, c = edges[0][axis], edges[1][axis], edges[2][axis]
    low, high = corner[axis] + min(min(a, b), min(c, 0.0)), corner[axis] + max(max(a, b), max(c, 0.0))
    return int(min(max(np.ceil(low), 0.0), size)), int(min(max(np.floor(high) + 1, 0.0), size))


@helper_kernel
def _holds_any(s: Array, i0: int, i1: int, j0: int, j1: int, k0: int, k1: int) -> bool:
    upper = s[i1, j1, k1] - s[i0, j1, k1] - s[i1, j0, k1] + s[i0, j0, k1]
    return upper > s[i1, j1, k0] - s[i0, j1, k0] - s[i1, j0, k0] + s[i0, j0, k0]


@helper_kernel
def _reaches(along: Vector) -> tuple[float, float, float, float]:
    """For each corner, the steps along a row for each unit of its weight."""
    a, b, c, d = along[0], along[1], along[2], -(along[0] + along[1] + along[2])
    return -1 / (a + 1e-30), -1 / (b + 1e-30), -1 / (c + 1e-30), -1 / (d + 1e-30)


@helper_kernel
def _span(weights: Vector, reaches: tuple[float, float, float, float], length: int) -> tuple[int, int]:
    """The part of a row in which all four weights are positive."""
    low, high = 0.0, length - 1.0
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
    nodes: Array,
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
                    row, (a, b, c) = rows[i, j, k0 + k], plus(first, float(k), along)
                    if row >= 0:
                        for n, weight in enumerate((1 - a - b - c, a, b, c)):
                            nodes[row, n], out[row, n] = tetrahedra[t, n], weight


def interpolation(points: Array, tetrahedra: Array, voxels: Voxels) -> sparse.csr_array:
    """The basis functions, as a matrix from nodes to voxels. A voxel outside the mesh has a row of zeros."""
    nodes, weights = np.zeros((voxels.count, 4), np.int32), np.zeros((voxels.count, 4), np.float32)
    parallel_range(_locate, len(tetrahedra), points, tetrahedra, voxels.rows, voxels.sums, nodes, weights)
    starts = np.arange(0, nodes.size + 1, 4, dtype=np.int32)
    return sparse.csr_array(
        (np.maximum(weights, 0).ravel(), nodes.ravel(), starts), (voxels.count, len(points))
    )


@kernel
def add_data_term(
    start: int,
    stop: int,
    points: Array,
    tetrahedra: Array,
    alphas: Array,
    rows: Array,
    sums: Array,
    likelihoods: Array,
    gradient: Array,
) -> float:
    """Return −Σ log Σ likelihood · prior over these tetrahedra (eq 4), and add its gradient."""
    classes = alphas.shape[1]
    rise = np.empty((classes, 4))
    flat, (_, nj, nk) = rows.reshape(-1), rows.shape
    cost, product = 0.0, 1.0
    for t in range(start, stop):
        corner, edges, duals, _ = shape_of(points, tetrahedra, t)
        corner = plus(corner, -1.0, NUDGE)
        i0, i1 = _extent(corner, edges, 0, rows.shape[0])
        j0, j1 = _extent(corner, edges, 1, nj)
        k0, k1 = _extent(corner, edges, 2, nk)
        if not _holds_any(sums, i0, i1, j0, j1, k0, k1):
            continue
        for g in range(classes):
            rise[g, 0] = alphas[tetrahedra[t, 0], g]
            for n in range(1, 4):
                rise[g, n] = alphas[tetrahedra[t, n], g] - rise[g, 0]
        along = duals[0][2], duals[1][2], duals[2][2]
        reaches = _reaches(along)
        total = by_a = by_b = by_c = (0.0, 0.0, 0.0)
        for i in range(i0, i1):
            for j in range(j0, j1):
                first = dots((i - corner[0], j - corner[1], k0 - corner[2]), duals)
                low, high = _span(first, reaches, k1 - k0)
                for k in range(low, high):
                    row = flat[np.uint64((i * nj + j) * nk + k0 + k)]
                    if row < 0:
                        continue
                    weights, base, slope = plus(first, float(k), along), TINY, (0.0, 0.0, 0.0)
                    for g in range(classes):
                        likelihood = np.float64(likelihoods[np.uint64(row), g])
                        base += likelihood * rise[g, 0]
                        slope = plus(slope, likelihood, (rise[g, 1], rise[g, 2], rise[g, 3]))
                    evidence = max(base + dot(weights, slope), TINY)
                    product *= evidence
                    if not 1e-200 < product < 1e200:
                        cost, product = cost - np.log(product), 1.0
                    inverse = 1 / evidence
                    total, by_a = plus(total, inverse, slope), plus(by_a, inverse * weights[0], slope)
                    by_b, by_c = (
                        plus(by_b, inverse * weights[1], slope),
                        plus(by_c, inverse * weights[2], slope),
                    )
        by_first = plus(plus(plus(total, -1.0, by_a), -1.0, by_b), -1.0, by_c)
        for n, moments in enumerate((by_first, by_a, by_b, by_c)):
            add_to(gradient, tetrahedra[t, n], combined(moments, duals))
    return cost - np.log(product)
