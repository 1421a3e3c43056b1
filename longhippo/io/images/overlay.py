"""A label map for a scan, on the scan's grid or on another of the same world, as FreeSurfer's are."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError
from longhippo.core.image import Image, transform_points
from longhippo.io.images.nifti import load_labels, load_scan, stored_grid

# On its scan a hippocampus has 0.09 to 0.2 and a parcellation 0.25; on another person's, under 0.01.
MIN_EDGE_AGREEMENT = 0.06

_BORDER_POINTS = 2000
_ELSEWHERE_MM = 6.0


def labels_over(path: Path, scan_path: Path) -> Image:
    """Read the label map of a scan, as it lies. One on another grid must follow the scan's edges."""
    labels = load_labels(path)
    if labels.grid.matches(stored_grid(scan_path)) or not labels.data.any():
        return labels
    if edge_agreement(labels, load_scan(scan_path).image) < MIN_EDGE_AGREEMENT:
        raise InputError(
            f"{path} does not lie over {scan_path}: it is on another grid, and its borders do not follow "
            "that scan's edges.\nGive the labels of that scan, not those of another visit or of a template "
            "(in FreeSurfer, from its cross-sectional folder). If a viewer shows them in place, resample "
            "them onto the scan with nearest neighbours."
        )
    return labels


def edge_agreement(labels: Image, scan: Image) -> float:
    """Measure how much better the scan's gradient follows the labels' borders here than 6 mm away.

    It is the gain in the squared cosine between the gradient and the border's normal: 0 if unrelated.
    """
    points_mm, normals = _border(labels)
    voxel_from_mm = np.linalg.inv(scan.affine)

    def intensity(shift_mm: Array) -> Array:
        voxels = transform_points(voxel_from_mm, points_mm + shift_mm)
        return ndimage.map_coordinates(scan.data, voxels.T, np.float64, order=1)

    def agreement(shift_mm: Array) -> float:
        gradient = np.stack(
            [intensity(shift_mm + step) - intensity(shift_mm - step) for step in np.eye(3)], 1
        )
        across = np.sum(gradient * normals, axis=1) ** 2
        total = np.sum(gradient**2, axis=1)
        # A gradient of any direction has a third across, and a weak one says little.
        return float(np.mean((across - total / 3) / (total + np.median(total) / 4 + 1e-30)))

    shifts_mm = np.array(list(itertools.product((-1, 1), repeat=3))) * _ELSEWHERE_MM / np.sqrt(3)
    return agreement(np.zeros(3)) - max(float(np.median([agreement(shift) for shift in shifts_mm])), 0.0)


def _border(labels: Image) -> tuple[Array, Array]:
    """Sample points on the borders of the labels, with their unit normals."""
    block = ndimage.find_objects((labels.data != 0).astype(np.uint8))[0]
    data = np.pad(labels.data[block], 3)
    corner = np.array([axis.start - 3 for axis in block])
    rims = [(data != np.roll(data, step, axis)) & (data != 0) for axis in range(3) for step in (-1, 1)]
    voxels = np.random.default_rng(0).permutation(np.argwhere(np.any(rims, axis=0)))[:_BORDER_POINTS]
    offsets = np.array(
        [step for step in itertools.product(range(-2, 3), repeat=3) if np.dot(step, step) <= 6]
    )
    outside = data[tuple((voxels[:, None] + offsets).T)] != data[tuple(voxels.T)]
    outwards = outside.T @ offsets.astype(float)
    outwards /= np.maximum(np.linalg.norm(outwards, axis=1, keepdims=True), 1e-9)
    normals = outwards @ np.linalg.inv(labels.affine[:3, :3])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    return transform_points(labels.affine, voxels + corner + outwards / 2), normals
