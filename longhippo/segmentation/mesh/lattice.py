"""A tetrahedral mesh of a box, made finer where asked by bisecting longest edges.

It starts from six tetrahedra to a cube. Their halves fall into three shapes, so none becomes a sliver.
"""

from __future__ import annotations

import itertools

import numpy as np

from longhippo.core.arrays import Array

_EDGES = np.array(list(itertools.combinations(range(4), 2)))


def cube_mesh(cubes: tuple[int, ...]) -> tuple[Array, Array]:
    """Fill a box of unit cubes with tetrahedra. Neighbouring cubes are mirrored, so that faces match."""
    shape = tuple(n + 1 for n in cubes)
    origins = np.indices(cubes).reshape(3, -1).T
    steps = [
        np.cumsum([np.zeros(3, int), *order], axis=0)
        for order in itertools.permutations(np.eye(3, dtype=int))
    ]
    corners = origins[:, None, None] + (np.array(steps) ^ (origins[:, None, None] % 2))
    tetrahedra = np.ravel_multi_index(tuple(corners.reshape(-1, 3).T), shape).reshape(-1, 4)
    return np.indices(shape, float).reshape(3, -1).T, tetrahedra


def longest_edges(points: Array, tetrahedra: Array) -> tuple[Array, Array]:
    """Find each tetrahedron's longest edge, as two of its four corners, and its length."""
    lengths = np.linalg.norm(np.diff(points[tetrahedra[:, _EDGES]], axis=2)[:, :, 0], axis=2)
    return _EDGES[lengths.argmax(axis=1)], lengths.max(axis=1)


def bisect(points: Array, tetrahedra: Array, chosen: Array) -> tuple[Array, Array]:
    """Halve the `chosen` tetrahedra, and as many others as keep faces meeting faces."""

    def keys(ends: Array) -> Array:
        return ends.min(axis=-1).astype(np.int64) << 32 | ends.max(axis=-1)

    middle_of: dict[int, int] = {}
    while chosen.any():
        halved = tetrahedra[chosen]
        rows = np.arange(chosen.sum())
        corners = longest_edges(points, halved)[0]
        edges = keys(np.take_along_axis(halved, corners, axis=1)).tolist()
        new = np.array([edge for edge in dict.fromkeys(edges) if edge not in middle_of], np.int64)
        middle_of |= zip(new.tolist(), itertools.count(len(points)))
        points = np.vstack([points, (points[new >> 32] + points[new & 0xFFFFFFFF]) / 2])
        halves = [halved.copy(), halved.copy()]
        for half, corner in zip(halves, corners.T, strict=True):
            half[rows, corner] = [middle_of[edge] for edge in edges]
        tetrahedra = np.vstack([tetrahedra[~chosen], *halves])
        chosen = np.isin(keys(tetrahedra[:, _EDGES]), list(middle_of)).sum(axis=1) > 0
    return points, tetrahedra
