"""How well a mesh position explains an image: −Σ log Σ likelihood · prior (Iglesias 2016, eq 4).

One step of the optimiser moves few voxels into another tetrahedron. So each voxel remembers its
tetrahedron and the evidence of that one's four corners, and only a voxel that has left walks to its new one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import helper_kernel, kernel
from longhippo.segmentation.mesh.raster import NUDGE, Voxels, locate
from longhippo.segmentation.mesh.vectors import (
    Vector,
    add_at,
    add_to,
    combined,
    dot,
    dots,
    plus,
    scaled,
    shape_of,
    vector_at,
)

_LEAST_EVIDENCE = 1e-15
# A voxel on a face lies in both tetrahedra, whichever way its weights are rounded.
_ROUNDING = -1e-11
_LONGEST_WALK = 10_000
# A tetrahedron's row of sums: three duals and the weights at the origin, then the moments of the slopes.
_ORIGIN = 9
_MOMENTS = 12
_COLUMNS = 24


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an image says about the mesh: float32 `alphas` (node, class) and `likelihoods` (voxel, class)."""

    voxels: Voxels
    alphas: Array
    likelihoods: Array


class DataTerm:
    """The data term of one image, for one thread. The mesh must be convex, as a box is."""

    def __init__(self, tetrahedra: Array, evidence: Evidence, points: Array) -> None:
        owners = locate(points, tetrahedra, evidence.voxels)[0]
        order = np.argsort(owners.astype(np.min_scalar_type(len(tetrahedra))), stable=True)
        self._tetrahedra = tetrahedra
        self._neighbours = _neighbours(tetrahedra, len(points))
        self._alphas = evidence.alphas
        self._likelihoods = evidence.likelihoods.take(order, axis=0)
        self._centres = evidence.voxels.centres.take(order, axis=0)
        self._owners = np.maximum(owners[order], 0)
        self._corners = np.full((len(order), 4), -1, np.float32)
        self._sums = np.empty((len(tetrahedra), _COLUMNS))

    def add(self, points: Array, gradient: Array) -> float:
        """Return the data term of an unfolded position, and add its gradient to `gradient`."""
        mesh = points, self._tetrahedra, self._neighbours, self._alphas
        voxels = self._centres, self._likelihoods, self._owners, self._corners
        return add_data_term(*mesh, *voxels, self._sums, gradient)


@kernel
def _neighbours(tetrahedra: Array, nodes: int) -> Array:
    """Find the tetrahedron across the face opposite each corner, or -1 at the mesh's surface."""
    across = np.full(tetrahedra.size, -1, np.int32)
    # Unmatched faces wait in one linked list for each lowest node.
    first = np.full(nodes, -1, np.int32)
    following = np.empty(tetrahedra.size, np.int32)
    keys = np.empty(tetrahedra.size, np.int64)
    for t in range(len(tetrahedra)):
        for n in range(4):
            a = tetrahedra[t, (n + 1) & 3]
            b = tetrahedra[t, (n + 2) & 3]
            c = tetrahedra[t, (n + 3) & 3]
            face = 4 * t + n
            lowest = min(a, b, c)
            keys[face] = (a + b + c) * nodes + max(a, b, c)
            other = first[lowest]
            while other >= 0 and keys[other] != keys[face]:
                other = following[other]
            if other >= 0:
                across[face] = other // 4
                across[other] = t
            else:
                following[face] = first[lowest]
                first[lowest] = face
    return across.reshape(-1, 4)


@helper_kernel
def _weights(sums: Array, t: int, centre: Vector) -> Vector:
    duals = vector_at(sums, t, 0), vector_at(sums, t, 3), vector_at(sums, t, 6)
    return plus(vector_at(sums, t, _ORIGIN), 1.0, dots(centre, duals))


@helper_kernel
def _is_inside(w: Vector) -> bool:
    return (w[0] > _ROUNDING) & (w[1] > _ROUNDING) & (w[2] > _ROUNDING) & (w[0] + w[1] + w[2] < 1 - _ROUNDING)


@helper_kernel
def _walk(sums: Array, neighbours: Array, t: int, centre: Vector) -> int:
    """Cross faces towards a point, until a tetrahedron holds it or the mesh ends."""
    for step in range(_LONGEST_WALK):
        a, b, c = _weights(sums, t, centre)
        weights = 1 - a - b - c, a, b, c
        # Trying the faces in an irregular order keeps the walk from going round in a circle.
        start = step * 2654435761 >> 13
        onward = -1
        for turn in range(4):
            face = (start + turn) & 3
            if weights[face] <= _ROUNDING and neighbours[t, face] >= 0:
                onward = neighbours[t, face]
        if onward < 0:
            break
        t = onward
    return t


@kernel
def add_data_term(
    points: Array,
    tetrahedra: Array,
    neighbours: Array,
    alphas: Array,
    centres: Array,
    likelihoods: Array,
    owners: Array,
    corners: Array,
    sums: Array,
    gradient: Array,
) -> float:
    """Return the data term and add its gradient, keeping each voxel's `owners` and `corners` up to date."""
    for t in range(len(tetrahedra)):
        corner, _, duals, _ = shape_of(points, tetrahedra, t)
        origin = dots(plus(NUDGE, -1.0, corner), duals)
        for axis in range(3):
            sums[t, axis] = duals[0][axis]
            sums[t, 3 + axis] = duals[1][axis]
            sums[t, 6 + axis] = duals[2][axis]
            sums[t, _ORIGIN + axis] = origin[axis]
        for column in range(_MOMENTS, _COLUMNS):
            sums[t, column] = 0.0
    cost = 0.0
    product = 1.0
    for v in range(len(owners)):
        owner = np.int64(owners[v])
        centre = np.float64(centres[v, 0]), np.float64(centres[v, 1]), np.float64(centres[v, 2])
        weights = _weights(sums, owner, centre)
        if not _is_inside(weights) or corners[v, 0] < 0:
            owner = _walk(sums, neighbours, owner, centre)
            owners[v] = owner
            for n in range(4):
                node = np.uint64(tetrahedra[owner, n])
                total = np.float32(0)
                for g in range(alphas.shape[1]):
                    total += likelihoods[v, g] * alphas[node, g]
                corners[v, n] = total
            weights = _weights(sums, owner, centre)
            if not _is_inside(weights):
                continue
        base = np.float64(corners[v, 0])
        slope = corners[v, 1] - base, corners[v, 2] - base, corners[v, 3] - base
        evidence = max(base + dot(weights, slope), 0.0) + _LEAST_EVIDENCE
        # One logarithm serves many voxels.
        product *= evidence
        if not 1e-200 < product < 1e200:
            cost -= np.log(product)
            product = 1.0
        slope = scaled(1 / evidence, slope)
        add_at(sums, owner, _MOMENTS, scaled(1 - weights[0] - weights[1] - weights[2], slope))
        add_at(sums, owner, _MOMENTS + 3, scaled(weights[0], slope))
        add_at(sums, owner, _MOMENTS + 6, scaled(weights[1], slope))
        add_at(sums, owner, _MOMENTS + 9, scaled(weights[2], slope))
    for t in range(len(tetrahedra)):
        duals = vector_at(sums, t, 0), vector_at(sums, t, 3), vector_at(sums, t, 6)
        for n in range(4):
            add_to(gradient, tetrahedra, t, n, combined(vector_at(sums, t, _MOMENTS + 3 * n), duals))
    return cost - np.log(product)
