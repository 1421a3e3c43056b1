"""Change in volume from a moved mesh, whose vertices are the voxel centres (Das 2012)."""

import numpy as np

from longhippo.image import Array


def cell_sizes(field: Array) -> Array:
    """Measure the volume, or in 2D the area, of each cell once its corners have moved. Unmoved, it is 1."""
    moved = np.moveaxis(np.indices(field.shape[1:], np.float32) + field, 0, -1)
    if len(field) == 2:
        one = moved[1:, 1:] - moved[:-1, :-1]
        other = moved[:-1, 1:] - moved[1:, :-1]
        return (one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]) / 2
    ends = slice(None, -1), slice(1, None)
    x = [moved[ends[n & 1], ends[n >> 1 & 1], ends[n >> 2]] for n in range(8)]

    def triple(a: Array, b: Array, c: Array) -> Array:
        return np.einsum("...i,...i", a, np.cross(b, c))

    # Exact for a trilinear hexahedron (Grandy 1997).
    total = triple(x[7] - x[1] + x[6] - x[0], x[7] - x[2], x[3] - x[0])
    total += triple(x[6] - x[0], x[7] - x[2] + x[5] - x[0], x[7] - x[4])
    total += triple(x[7] - x[1], x[5] - x[0], x[7] - x[4] + x[3] - x[0])
    return total / 12
