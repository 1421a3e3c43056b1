"""Level sets as signed distances in voxels, negative inside."""

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import kernel

REACH_VOXELS = 5


@kernel
def _seed(level: Array, distance: Array) -> None:
    """Give voxels beside the zero level their distance to the plane through its crossings of the axes."""
    ni, nj, nk = level.shape
    for i in range(1, ni - 1):
        for j in range(1, nj - 1):
            for k in range(1, nk - 1):
                here = level[i, j, k]
                total = 0.0
                for di, dj, dk in ((1, 0, 0), (0, 1, 0), (0, 0, 1)):
                    steepest = 0.0
                    for other in (level[i - di, j - dj, k - dk], level[i + di, j + dj, k + dk]):
                        if (other < 0) != (here < 0):
                            steepest = max(steepest, abs(here - other) / max(abs(here), 1e-6))
                    total += steepest * steepest
                if total > 0:
                    distance[i, j, k] = total**-0.5


@kernel
def _spread(distance: Array, seeded: Array, out: Array) -> None:
    """Take one upwind step of the eikonal equation."""
    ni, nj, nk = distance.shape
    for i in range(1, ni - 1):
        for j in range(1, nj - 1):
            for k in range(1, nk - 1):
                x = min(distance[i - 1, j, k], distance[i + 1, j, k])
                y = min(distance[i, j - 1, k], distance[i, j + 1, k])
                z = min(distance[i, j, k - 1], distance[i, j, k + 1])
                a = min(x, y, z)
                c = max(x, y, z)
                if seeded[i, j, k] or a >= REACH_VOXELS:
                    continue
                b = x + y + z - a - c
                d = a + 1.0
                if d > b:
                    d = (a + b + np.sqrt(2 - (a - b) ** 2)) / 2
                if d > c:
                    d = (a + b + c + np.sqrt(max(3 - (a - b) ** 2 - (b - c) ** 2 - (a - c) ** 2, 0.0))) / 3
                out[i, j, k] = min(d, distance[i, j, k])


def signed_distance(level: Array, steps: int = REACH_VOXELS + 1) -> Array:
    """Compute the distance to the zero level of `level`, between voxels too, up to `REACH_VOXELS`."""
    padded = np.pad(level.astype(np.float32), 1, "edge")
    distance = np.full(padded.shape, REACH_VOXELS, np.float32)
    _seed(padded, distance)
    seeded = distance < REACH_VOXELS
    for _ in range(steps):
        _spread(distance.copy(), seeded, distance)
    return np.where(padded < 0, -distance, distance)[1:-1, 1:-1, 1:-1]


def partial_volume_inside(level: Array) -> Array:
    """Find each voxel's partial volume inside the zero level's largest piece, with its holes filled."""
    pieces, count = ndimage.label(level < 0)
    if count == 0:
        return np.zeros(level.shape, np.float32)
    solid = ndimage.binary_fill_holes(pieces == 1 + np.argmax(np.bincount(pieces.ravel())[1:]))
    distance = signed_distance(np.where(solid == (level < 0), level, -level), steps=0)
    return np.clip(0.5 - distance, 0, 1)
