"""How a scan would look with another sharpness or contrast, to first order. White matter is at 1."""

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array

# The tone curve may bend at these intensities, over about this width.
_BENDS = (0.2, 0.4, 0.6, 0.8, 1.0)
_BEND_WIDTH = 0.06
_UPPER = np.triu_indices(3)


def gradient(image: Array, spacing_mm: Array) -> Array:
    """Differentiate the image along each axis, per millimetre."""
    return np.stack([_derivative(image, axis) / np.float32(spacing_mm[axis]) for axis in range(3)])


def blur_images(image: Array, spacing_mm: Array) -> Array:
    """Return what each of the six entries of a Gaussian blur's covariance adds to the image, per mm²."""
    slopes = [_derivative(image, axis) for axis in range(2)]
    images = []
    for one, other in zip(*_UPPER, strict=True):
        if one == other:
            change = ndimage.correlate1d(image, np.array([-1, 16, -30, 16, -1]) / 24, one, mode="nearest")
        else:
            change = _derivative(slopes[one], other)
        images.append(change / np.float32(spacing_mm[one] * spacing_mm[other]))
    return np.stack(images)


def laplacian(image: Array, spacing_mm: Array) -> Array:
    """Sum the image's second derivatives, per mm²."""
    second = [ndimage.correlate1d(image, [1, -2, 1], axis, mode="nearest") for axis in range(3)]
    return np.tensordot((1 / spacing_mm**2).astype(np.float32), second, 1)


def blur_covariance_mm2(amplitudes: Array) -> Array:
    """Return the covariance for which these amplitudes of `blur_images` stand."""
    upper = np.zeros((3, 3))
    upper[_UPPER] = amplitudes
    return upper + np.triu(upper, 1).T


def tone_images(image: Array) -> Array:
    """Return an offset, a gain, and a smooth bend at each of several intensities."""
    return np.stack([np.ones_like(image), image, *(_bend(image, level) for level in _BENDS)])


def tone_curve(image: Array, amplitudes: Array) -> Array:
    """Sum the `tone_images` with these amplitudes, without holding them all."""
    offset, gain, *bends = amplitudes.tolist()
    total = offset + gain * image
    for amplitude, level in zip(bends, _BENDS, strict=True):
        total += amplitude * _bend(image, level)
    return total


def _bend(image: Array, level: float) -> Array:
    excess = image - level
    return (excess + np.sqrt(excess**2 + 4 * _BEND_WIDTH**2)) / 2


def _derivative(image: Array, axis: int) -> Array:
    return ndimage.correlate1d(image, np.array([1, -8, 0, 8, -1]) / 12, axis, mode="nearest")
