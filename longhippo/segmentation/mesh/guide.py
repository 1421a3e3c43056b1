"""Where registration expects each visit's mesh.

Gaussian classes see no border between two grey tissues, and the stiffness resists any change, so the
paper's model misses much of a loss. The scans' texture does show such borders move.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from longhippo.configs.mesh import GuideSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image
from longhippo.dbm.halfway import details
from longhippo.registration import deformable
from longhippo.segmentation.mesh.elements import basis_gradients
from longhippo.segmentation.mesh.start import around, in_voxels

# The shifts fall to zero over the outermost part of the margin.
_FADE_MM = 3.0
_LEAST_VOLUME_FRACTION = 0.3


def expected_shifts_mm(
    images: Sequence[Image], region: Image, nodes_mm: Array, settings: GuideSettings, backend: Backend
) -> list[Array]:
    """Register each visit to the mean of the others, and return how far that moves each node.

    A visit is left out of its own target, since its noise would hold it still.
    """
    grid = around(region, settings.margin_mm, settings.spacing_mm)
    count = len(images)
    sampled = details(
        images,
        grid,
        settings.shading_sigma_mm,
        cubic=settings.registration.cubic,
        blank_edges=settings.blank_edges,
    )
    total = np.sum(sampled, axis=0, dtype=float)
    index = in_voxels(nodes_mm, grid)
    depth_mm = np.minimum(index, np.array(grid.shape) - 1 - index).min(axis=1) * settings.spacing_mm
    fade = np.clip(depth_mm / _FADE_MM, 0, 1)

    def shifts(image: Array) -> Array:
        others = (total - image) / (count - 1)
        warp = deformable.register(others, image, settings.spacing_mm, settings.registration, backend)
        field_mm = (warp.second_from_half - warp.first_from_half) * settings.spacing_mm
        at_nodes = [ndimage.map_coordinates(axis, index.T, order=1, mode="nearest") for axis in field_mm]
        return np.transpose(at_nodes) * fade[:, None] * (count - 1) / count

    if count == 2:
        # The registration is symmetric.
        first = shifts(sampled[0])
        return [first, -first]
    return parallel_map(shifts, sampled)


def shifted(points: Array, shifts: Array, tetrahedra: Array) -> Array:
    """Move the nodes by `shifts`, or by less of them wherever a tetrahedron would be crushed."""
    least = _LEAST_VOLUME_FRACTION * basis_gradients(points, tetrahedra)[1]
    shifts = shifts.copy()
    while (crushed := basis_gradients(points + shifts, tetrahedra)[1] < least).any():
        shifts[np.unique(tetrahedra[crushed])] *= 0.7
    return points + shifts
