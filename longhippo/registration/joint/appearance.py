"""How a scan would look with another sharpness or contrast, to first order. White matter is at 1."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import along_axis

# The tone curve may bend at these intensities, over about this width.
_BENDS = (0.2, 0.4, 0.6, 0.8, 1.0)
_BEND_WIDTH = 0.06
_UPPER = np.triu_indices(3)
# Finite differences: the slope and half the curvature to fourth order, and the plain curvature.
_SLOPE = (1 / 12, -8 / 12, 0, 8 / 12, -1 / 12)
_HALF_CURVATURE = (-1 / 24, 16 / 24, -30 / 24, 16 / 24, -1 / 24)
_CURVATURE = (1, -2, 1)


def gradient(image: Array, spacing_mm: Array) -> Array:
    """Differentiate the image along each axis, per millimetre."""
    return np.stack([_filtered(image, _SLOPE, axis) / np.float32(spacing_mm[axis]) for axis in range(3)])


def blur_images(image: Array, spacing_mm: Array) -> Array:
    """Return what each of the six entries of a Gaussian blur's covariance adds to the image, per mm²."""
    slopes = [_filtered(image, _SLOPE, axis) for axis in range(2)]
    images = []
    for one, other in zip(*_UPPER, strict=True):
        if one == other:
            change = _filtered(image, _HALF_CURVATURE, one)
        else:
            change = _filtered(slopes[one], _SLOPE, other)
        images.append(change / np.float32(spacing_mm[one] * spacing_mm[other]))
    return np.stack(images)


def laplacian(image: Array, spacing_mm: Array) -> Array:
    """Sum the image's second derivatives, per mm²."""
    second = np.stack([_filtered(image, _CURVATURE, axis) for axis in range(3)])
    return np.tensordot((1 / spacing_mm**2).astype(np.float32), second, 1)


def blur_covariance_mm2(amplitudes: Array) -> Array:
    """Return the covariance for which these amplitudes of `blur_images` stand."""
    upper = np.zeros((3, 3))
    upper[_UPPER] = amplitudes
    return upper + np.triu(upper, 1).T


def tone_images(image: Array) -> Array:
    """Return an offset, a gain, and a smooth bend at each of several intensities."""
    return np.stack([0 * image + 1, image, *(_bend(image, level) for level in _BENDS)])


def tone_curve(image: Array, amplitudes: Array) -> Array:
    """Sum the `tone_images` with these amplitudes, without holding them all."""
    offset, gain, *bends = amplitudes.tolist()
    total = offset + gain * image
    for amplitude, level in zip(bends, _BENDS, strict=True):
        total += amplitude * _bend(image, level)
    return total


def _bend(image: Array, level: float) -> Array:
    excess = image - level
    return (excess + np.sqrt(excess * excess + 4 * _BEND_WIDTH**2)) / 2


def _filtered(image: Array, taps: tuple[float, ...], axis: int) -> Array:
    return along_axis(_matrix(taps, image.shape[axis]), image, axis)


@lru_cache(maxsize=256)
def _matrix(taps: tuple[float, ...], size: int) -> Array:
    return ndimage.correlate1d(np.eye(size, dtype=np.float32), taps, 0, mode="nearest")
