"""A plane at which one visit's brain jumps against the others'.

A lost or doubled slice leaves such a jump even once the scan has been resampled, which hides the slice
itself. Distortion shifts the brain smoothly, and atrophy does not shift a whole plane.
"""

from __future__ import annotations

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.findings import Measure
from longhippo.core.image import Grid, Image, smooth, transform_points
from longhippo.preprocess.faults.slices import plane_name

_SLAB_MM = 4.0
# Slabs on each side of a plane. The nearest is left out, since a rotation may have tilted the plane.
_OFFSETS = np.array([-6, -5, -4, -3, -2, 1, 2, 3, 4, 5])
# Gives the height of a step in those slabs, beside a steady stretch.
_STEP = np.linalg.pinv(np.column_stack([_OFFSETS > 0, _OFFSETS, np.ones(len(_OFFSETS))]))[0]
_TILES = 3
_LEAST_VOXELS = 25


def slice_shift(
    detail: Array, others: Image, overlap: Array, scan: Grid, scan_from_subject: Array
) -> Measure:
    """Measure the largest jump along any voxel axis of `scan`, in mm.

    `detail` and `others` hold the fine anatomy of the visit and of the other visits. They and `overlap`
    share a grid that is aligned with the axes of subject space.
    """
    voxels = np.flatnonzero(overlap)[::3]
    if len(voxels) < 100 * _LEAST_VOXELS:
        return Measure(None, "slice_shift_mm", 0.0)
    products = _products(detail, others, voxels)
    subject_from_voxel = np.linalg.inv(scan_from_subject) @ scan.affine
    index = np.column_stack(np.unravel_index(voxels, overlap.shape))
    along = transform_points(np.linalg.inv(subject_from_voxel) @ others.affine, index).T
    tiles = [np.digitize(row, np.linspace(row.min(), row.max(), _TILES + 1)[1:-1]) for row in along]
    jumps = []
    for axis, spacing_mm in enumerate(scan.spacing_mm):
        start = along[axis].min()
        slabs = ((along[axis] - start) * spacing_mm / _SLAB_MM).astype(int)
        shifts_mm = _shifts_mm(products, slabs, _TILES * tiles[axis - 1] + tiles[axis - 2])
        jump_mm, slab = _largest_jump(shifts_mm @ subject_from_voxel[:3, axis] / spacing_mm)
        jumps.append((jump_mm, axis, start + slab * _SLAB_MM / spacing_mm))
    jump_mm, axis, position = max(jumps)
    return Measure(None, "slice_shift_mm", jump_mm, f"Near: {plane_name(scan, axis, position)}.")


def _products(detail: Array, others: Image, voxels: Array) -> Array:
    """Give each voxel's part of the normal equations for a shift, a gain and a blur, shaped (5, 6, voxel)."""
    first, second = (values / (values.ravel()[voxels].std() + 1e-12) for values in (detail, others.data))
    mean = others.with_data((first + second) / 2)
    images = [
        *np.gradient(mean.data, *mean.grid.spacing_mm.tolist()),
        mean.data,
        smooth(mean, 2.0).data,
        second - first,
    ]
    rows = np.array([image.ravel()[voxels] for image in images], float)
    return rows[:-1, None] * rows


def _shifts_mm(products: Array, slabs: Array, tiles: Array) -> Array:
    """Fit a shift to each tile of each slab. It is NaN where too little of the brain lies."""
    shape = (slabs.max() + 1, _TILES**2)
    cells = slabs * shape[1] + tiles
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    sums = np.array([[np.bincount(cells, row, len(counts)) for row in rows] for rows in products])
    equations = np.moveaxis(sums, -1, 0)
    solved = np.linalg.solve(equations[..., :-1] + 1e-6 * np.eye(len(products)), equations[..., -1:])
    return np.where(counts[:, None] >= _LEAST_VOXELS, solved[:, :3, 0], np.nan).reshape(*shape, 3)


def _largest_jump(shifts_mm: Array) -> tuple[float, int]:
    """Give the largest step that three quarters of the tiles share, and the slab after it."""
    best = (0.0, 0)
    for slab in range(-_OFFSETS[0], len(shifts_mm) - _OFFSETS[-1]):
        steps_mm = _STEP @ shifts_mm[slab + _OFFSETS]
        steps_mm = np.sort(steps_mm[np.isfinite(steps_mm)])
        if len(steps_mm) > _TILES**2 / 2:
            quarter = len(steps_mm) // 4
            best = max(best, (float(max(steps_mm[quarter], -steps_mm[-1 - quarter])), slab))
    return best
