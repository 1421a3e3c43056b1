"""The ways in which atrophy is expected to move a brain's borders, and what each does to scans and volumes.

Lengths are in voxels of `GRID`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import kernel, parallel_range
from longhippo.core.filters import gaussian
from longhippo.segmentation.brain.cells import Cells
from longhippo.segmentation.brain.grids import VENTRICLE_BLOCK, padded
from longhippo.segmentation.brain.placement import Levels

# How deep the tissue moves with its surface: the cortex alone, or the whole gyrus.
_TISSUE_DEPTHS = (1.0, 2.5)
_VENTRICLE_DEPTH = 2.0


@dataclass(frozen=True, eq=False)
class Motions:
    """For one unit of each motion: the change of the scan at the cells' points, and of each structure."""

    differences: Array
    """Shaped (cell, point, motion)."""
    volume_changes: Array
    """In voxels, shaped (motion, structure)."""


@kernel
def _slope_products(start: int, stop: int, first: Array, second: Array, out: Array) -> None:
    ni, nj, nk = first.shape
    quarter = np.float32(0.25)
    for i in range(max(start, 1), min(stop, ni - 1)):
        for j in range(1, nj - 1):
            for k in range(1, nk - 1):
                # Unsigned, so that no test for a negative index is compiled in.
                n = np.uint64(k)
                below = np.uint64(k - 1)
                above = np.uint64(k + 1)
                x = (first[i + 1, j, n] - first[i - 1, j, n]) * (second[i + 1, j, n] - second[i - 1, j, n])
                y = (first[i, j + 1, n] - first[i, j - 1, n]) * (second[i, j + 1, n] - second[i, j - 1, n])
                z = (first[i, j, above] - first[i, j, below]) * (second[i, j, above] - second[i, j, below])
                out[i, j, n] = quarter * (x + y + z)


def slope_products(first: Array, second: Array) -> Array:
    """Compute the scalar product of two images' gradients. It is 0 on the faces."""
    out = np.zeros(first.shape, np.float32)
    contiguous = (np.ascontiguousarray(image, np.float32) for image in (first, second))
    parallel_range(_slope_products, len(out), *contiguous, out)
    return out


def expected_motions(
    image: Array, tissue: Array, ventricles: list[Array], seen: Array, levels: Levels, cells: Cells
) -> Motions:
    """Let the tissue shrink, each ventricle widen, and CSF take the place of the tissue's outermost layer.

    `tissue` holds partial volumes on `GRID`, and `ventricles` on `VENTRICLE_BLOCK`. The tissue counts where
    it is `seen`.
    """
    counted = tissue * seen
    differences = []
    volume_changes = []
    # A displacement u = ∇p changes the image by −u·∇I, and a region R by ∫ R div u = −∫ u·∇R.
    for depth in _TISSUE_DEPTHS:
        potential = gaussian(tissue, depth)
        differences.append(cells.sample(slope_products(potential, image)))
        in_ventricles = [slope_products(potential[VENTRICLE_BLOCK], side).sum() for side in ventricles]
        volume_changes.append([slope_products(potential, counted).sum(), *in_ventricles])
    for ventricle in ventricles:
        potential = gaussian(ventricle, _VENTRICLE_DEPTH)
        differences.append(cells.sample(padded(slope_products(potential, image[VENTRICLE_BLOCK]))))
        regions = [counted[VENTRICLE_BLOCK], *ventricles]
        volume_changes.append([slope_products(potential, region).sum() for region in regions])
    # A sulcus that is too narrow to show its CSF grows darker as it opens, and no border is seen to move.
    surface = np.sqrt(slope_products(tissue, tissue))
    differences.append(cells.sample(surface) * np.float32(levels.grey - levels.csf))
    walls = [np.sqrt(slope_products(side, side)).sum() for side in ventricles]
    volume_changes.append([(surface * seen).sum(), *np.negative(walls)])
    return Motions(np.stack(differences, axis=2), np.array(volume_changes, float))
