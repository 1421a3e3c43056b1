"""How a scan appears beside the others of its series, and how to undo that on its own voxels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from longhippo.core.arrays import Array
from longhippo.core.image import Image
from longhippo.registration.joint.appearance import blur_covariance_mm2, tone_curve
from longhippo.registration.joint.band import wavenumbers

BLUR_TERMS = 6
BIAS_TERMS = 3
_PAD_VOXELS = 6
_SLABS = 16
# The norm that stands in for the largest of several covariances.
_NORM = 8
# Tissue stays above the level at which a voxel counts as stripped away.
_DARKEST = 0.025
_GREY_MATTER = 0.6


@dataclass(frozen=True, eq=False)
class Appearance:
    """Amplitudes of blur, bias field about `centre_mm`, and tone, against the mean of the visits."""

    amplitudes: Array
    centre_mm: Array

    @property
    def blur_mm2(self) -> Array:
        """The covariance of the point spread, less that of the mean visit."""
        return blur_covariance_mm2(self.amplitudes[:BLUR_TERMS])

    @property
    def bias_per_mm(self) -> Array:
        """The gradient of the log of the remaining bias field."""
        return self.amplitudes[BLUR_TERMS : BLUR_TERMS + BIAS_TERMS]

    def excess_tone(self, intensities: Array) -> Array:
        """Return how much brighter than the mean visit the scan is, at each of these intensities."""
        return tone_curve(intensities, self.amplitudes[BLUR_TERMS + BIAS_TERMS :])

    @property
    def grey_shift(self) -> float:
        """How much brighter grey matter is, as a fraction of white matter, than a change of gain explains."""
        grey, white = self.excess_tone(np.array([_GREY_MATTER, 1.0]))
        return float(grey - _GREY_MATTER * white)


def missing_blurs_mm2(appearances: Sequence[Appearance]) -> list[Array]:
    """Find the covariance that brings each visit to a point spread as wide as any, in every direction."""
    powers = [_with_eigenvalues(visit.blur_mm2, _NORM) for visit in appearances]
    softest = _with_eigenvalues(np.sum(powers, axis=0), 1 / _NORM)
    return [_with_eigenvalues(softest - visit.blur_mm2, 1) for visit in appearances]


def _with_eigenvalues(covariance: Array, power: float) -> Array:
    """Raise the positive eigenvalues to `power`, and drop the others."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, 0) ** power) @ vectors.T


def evened(scan: Image, appearance: Appearance, blur_mm2: Array) -> Image:
    """Undo the scan's tone and bias field, and blur it. What was stripped away stays empty."""
    data = np.ascontiguousarray(scan.data, np.float32)
    per_voxel = appearance.bias_per_mm @ scan.affine[:3, :3]
    at_corner = appearance.bias_per_mm @ (scan.affine[:3, 3] - appearance.centre_mm)
    i, j, k = np.indices(data.shape, sparse=True)
    log_bias = at_corner + per_voxel[0] * i + per_voxel[1] * j + per_voxel[2] * k
    plain = data / np.exp(log_bias, dtype=np.float32)
    # A few planes at a time stay in the processor's cache.
    toned = np.concatenate([_without_tone(planes, appearance) for planes in np.array_split(plain, _SLABS)])
    blurred = _blurred(scan.with_data(toned), data > 0, blur_mm2)
    return scan.with_data(np.where(data > 0, np.maximum(blurred, np.minimum(data, _DARKEST)), data))


def _without_tone(intensities: Array, appearance: Appearance) -> Array:
    """Undo the curve in two steps, since it is a function of the visits' mean intensity."""
    return intensities - appearance.excess_tone(intensities - appearance.excess_tone(intensities))


def _largest_neighbour(data: Array) -> Array:
    """Take the maximum over 3 × 3 × 3 voxels, several times as fast as SciPy's general filter."""
    largest = np.pad(data, 1, mode="edge")
    largest = np.maximum(np.maximum(largest[:-2], largest[1:-1]), largest[2:])
    largest = np.maximum(np.maximum(largest[:, :-2], largest[:, 1:-1]), largest[:, 2:])
    return np.maximum(np.maximum(largest[..., :-2], largest[..., 1:-1]), largest[..., 2:])


def _blurred(scan: Image, seen: Array, covariance_mm2: Array) -> Array:
    """Blur in k-space, where a Gaussian narrower than a voxel is still exact."""
    voxels_from_mm = np.linalg.inv(scan.affine[:3, :3])
    covariance = (voxels_from_mm @ covariance_mm2 @ voxels_from_mm.T).astype(np.float32)
    # The nearest tissue stands in beyond a brain mask, whose sharp edge would ring.
    filled = np.where(seen, scan.data, _largest_neighbour(scan.data * seen))
    padded = np.pad(filled, _PAD_VOXELS, mode="edge")
    shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
    numbers = wavenumbers(shape, np.ones(3))
    exponent = sum(covariance[a, b] * numbers[a] * numbers[b] for a in range(3) for b in range(3))
    result = fft.irfftn(fft.rfftn(padded, shape) * np.exp(-exponent / 2), shape)
    return result[tuple(slice(_PAD_VOXELS, _PAD_VOXELS + size) for size in scan.data.shape)]
