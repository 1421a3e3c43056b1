"""Where registration expects each visit's mesh.

Gaussian classes see no border between two grey tissues, so the paper's model spreads a hippocampus's loss
over the grey matter around it. The scans' texture does show such borders move.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from longhippo.backends import Backend
from longhippo.backends.cpu import parallel_map
from longhippo.configs.dbm import DbmSettings
from longhippo.dbm.halfway import details
from longhippo.image import Array, Image
from longhippo.mesh.optimiser import basis_gradients
from longhippo.mesh.start import around, in_voxels
from longhippo.registration import deformable

_MARGIN_MM, _FADE_VOXELS = 8.0, 3
_LEAST_VOLUME_SHARE = 0.3
_AS_IN_DBM = DbmSettings()


def expected_shifts_mm(
    images: Sequence[Image], outline: Image, nodes_mm: Array, backend: Backend
) -> list[Array]:
    """Each visit is registered to the mean of the others, since its own noise would hold it still."""
    grid, count = around(outline, _MARGIN_MM, 1.0), len(images)
    sampled = details(images, grid, _AS_IN_DBM.shading_sigma_mm)
    total, index = np.sum(sampled, axis=0, dtype=float), in_voxels(nodes_mm, grid)
    fade = np.clip(np.minimum(index, np.array(grid.shape) - 1 - index).min(axis=1) / _FADE_VOXELS, 0, 1)

    def shifts(own: Array) -> Array:
        warp = deformable.register((total - own) / (count - 1), own, 1.0, _AS_IN_DBM.registration, backend)
        field = warp.second_from_half - warp.first_from_half
        at_nodes = np.transpose(
            [ndimage.map_coordinates(axis, index.T, order=1, mode="nearest") for axis in field]
        )
        return at_nodes * fade[:, None] * (count - 1) / count

    return parallel_map(shifts, sampled)


def shifted(points: Array, shifts: Array, tetrahedra: Array) -> Array:
    """The nodes moved by `shifts`, or by less of them wherever a tetrahedron would be crushed."""
    least, shifts = _LEAST_VOLUME_SHARE * basis_gradients(points, tetrahedra)[1], shifts.copy()
    while (crushed := basis_gradients(points + shifts, tetrahedra)[1] < least).any():
        shifts[np.unique(tetrahedra[crushed])] *= 0.7
    return points + shifts
