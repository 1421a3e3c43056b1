"""How a real visit's scan differs from another's: sharpness, motion, contrast, noise and geometry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Image, transform_points, translation
from longhippo.simulate import kspace
from longhippo.simulate.scanner import smooth_field, tissue_level

# Lengths shrink by this fraction at 100 mm from the isocentre, as in a short-bore magnet left uncorrected.
_NONLINEARITY = 0.02
_NONLINEARITY_AT_MM = 100.0
# T1w intensities of CSF, grey and white matter, as fractions of white matter.
_TISSUES = (0.0, 0.25, 0.65, 1.0, 10.0)
# The log SD of uneven noise over the head, as with parallel imaging.
_UNEVENNESS = 0.35

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Differences:
    """How a scan differs; by default not at all. Triples run over the voxel axes, or for geometry RAS."""

    stretch_pct: Triple = (0.0, 0.0, 0.0)
    bore_shift_mm: Triple = (0.0, 0.0, 0.0)
    """How far the head lies from its usual place in the magnet, whose gradients are not linear."""
    contrast: float = 0.0
    """Added to grey matter, as a fraction of white matter."""
    nod_degrees: float = 0.0
    blur_mm: Triple = (0.0, 0.0, 0.0)
    kspace_share: float = 1.0
    noise: float = 0.0
    """The SD of Rician noise, as a fraction of white matter."""
    uneven_noise: float = 0.0
    resample_voxels: float = 0.0
    """One linear interpolation by this shift along each axis."""

    @property
    def distort(self) -> bool:
        """Whether the geometry differs."""
        return any(self.stretch_pct) or any(self.bore_shift_mm)


def with_differences(scan: Image, differences: Differences, random: np.random.Generator) -> Image:
    """Apply them in the order in which they arise. Only a distortion moves anatomy in the world."""
    scan = scan.with_data(scan.data.astype(np.float32))
    if differences.distort:
        scan = distorted(scan, differences)
    if differences.contrast:
        scan = _recontrasted(scan, differences.contrast)
    if differences.nod_degrees:
        scan = kspace.nodded(scan, differences.nod_degrees, random)
    if any(differences.blur_mm):
        scan = kspace.blurred(scan, differences.blur_mm)
    if differences.kspace_share < 1:
        scan = kspace.truncated(scan, differences.kspace_share)
    if differences.noise:
        scan = _noisy(scan, differences.noise, random)
    if differences.uneven_noise:
        unevenness = np.exp(_UNEVENNESS * smooth_field(scan.grid, random).clip(-2, 2))
        scan = _noisy(scan, differences.uneven_noise * unevenness, random)
    if differences.resample_voxels:
        scan = _interpolated(scan, differences.resample_voxels)
    return scan


def true_place_mm(points_mm: Array, centre_mm: Array, differences: Differences) -> Array:
    """Find where in the undistorted scan lies what the distorted one shows at these points."""
    offsets_mm = (points_mm - centre_mm) / (1 + np.array(differences.stretch_pct) / 100)
    shift_mm = np.array(differences.bore_shift_mm)
    error_mm = _gradient_error_mm(offsets_mm + shift_mm) - _gradient_error_mm(offsets_mm)
    return centre_mm + offsets_mm - error_mm + _gradient_error_mm(shift_mm)


def _gradient_error_mm(from_isocentre_mm: Array) -> Array:
    """Sum the third-order solid harmonics, which dominate the error of each gradient coil."""
    x, y, z = np.moveaxis(from_isocentre_mm, -1, 0)
    across = x * x + y * y
    transverse = z * z - across / 4
    harmonics = np.stack([x * transverse, y * transverse, z * (z * z - 1.5 * across)], axis=-1)
    return -_NONLINEARITY / _NONLINEARITY_AT_MM**2 * harmonics


def distorted(scan: Image, differences: Differences, order: int = 3) -> Image:
    """Apply the geometry alone. `order` is 0 for a label map."""
    centre_mm = scan.grid.corners_mm().mean(axis=0)
    coefficients = ndimage.spline_filter(scan.data, order, np.float32) if order > 1 else scan.data
    data = np.empty_like(scan.data)
    plane = np.moveaxis(np.indices((1, *data.shape[1:]))[:, 0], 0, -1)
    for row in range(len(data)):
        points_mm = transform_points(scan.affine, plane + np.array([row, 0, 0]))
        index = transform_points(np.linalg.inv(scan.affine), true_place_mm(points_mm, centre_mm, differences))
        data[row] = ndimage.map_coordinates(
            coefficients, np.moveaxis(index, -1, 0), order=order, prefilter=False
        )
    return scan.with_data(np.maximum(data, 0))


def _recontrasted(scan: Image, grey_shift: float) -> Image:
    before = tissue_level(scan.data) * np.array(_TISSUES)
    after = before + before[3] * grey_shift * np.array([0, 0.2, 1, 0, 0])
    return scan.with_data(np.interp(scan.data, before, after).astype(np.float32))


def _noisy(scan: Image, fraction: float | Array, random: np.random.Generator) -> Image:
    sigma = fraction * tissue_level(scan.data)
    real, imaginary = sigma * random.standard_normal((2, *scan.data.shape), np.float32)
    return scan.with_data((np.hypot(scan.data + real, imaginary) * (scan.data > 0)).astype(np.float32))


def _interpolated(scan: Image, shift_voxels: float) -> Image:
    data = scan.data
    for axis in range(3):
        data = ndimage.correlate1d(data, [0, 1 - shift_voxels, shift_voxels], axis, mode="nearest")
    return Image(data, scan.affine @ translation([shift_voxels] * 3))
