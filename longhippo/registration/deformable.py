"""Symmetric diffeomorphic registration by local correlation, in 2D and 3D.

Both images move towards a space half-way between them. Each iteration smooths the gradient of the summed
local correlation into a small step, and composes it onto one half-warp and its negative onto the other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.filters import gaussian_taps
from longhippo.core.interpolation import spline_coefficients
from longhippo.registration.device import device_for
from longhippo.registration.fields import box_taps, compose, invert, pull, resize

__all__ = ["RegistrationSettings", "Warp", "compose", "invert", "pull", "register"]

# As a fraction of the whole image's variance. It keeps flat windows from steering the warp.
_VARIANCE_FLOOR = 1e-3
# A force below this is rounding error, which scaling to a full step would turn into a warp.
_NO_FORCE = 1e-5
_SMALLEST_LEVEL_VOXELS = 4


@dataclass(frozen=True, eq=False)
class Warp:
    """Displacement fields in voxels, shaped (axis, *grid). `a_from_b` lies on b and points into a."""

    first_from_half: Array
    second_from_half: Array

    def second_from_first(self) -> Array:
        """Compose the whole displacement, with which `pull` makes the second image look like the first."""
        return compose(self.second_from_half, invert(self.first_from_half))

    def first_from_second(self) -> Array:
        """Compose the whole displacement, with which `pull` makes the first image look like the second."""
        return self.swapped().second_from_first()

    def swapped(self) -> Warp:
        """Give the same warp with the two images in each other's place."""
        return Warp(self.second_from_half, self.first_from_half)


def register(
    first: Array,
    second: Array,
    spacing_mm: ArrayLike,
    settings: RegistrationSettings,
    backend: Backend = "cpu",
) -> Warp:
    """Register two images on one grid. `spacing_mm` is one number, or one for each axis."""
    if first.shape != second.shape or first.ndim not in (2, 3):
        raise ValueError(f"images shaped {first.shape} and {second.shape} are not on one 2D or 3D grid")
    images = np.stack([standardised(first), standardised(second)])
    spacing = np.broadcast_to(np.asarray(spacing_mm, float), first.ndim)
    # The arithmetic is symmetric but for rounding; an order set by content removes that too.
    order = slice(None, None, 1 if images[0].tobytes() <= images[1].tobytes() else -1)
    if first.ndim == 3:
        return Warp(*_coarse_to_fine(images[order], spacing, settings, backend)[order])
    fields = _coarse_to_fine(images[order, None], np.r_[spacing.max(), spacing], settings, backend)
    return Warp(*fields[order, 1:, 0])


def standardised(image: Array) -> Array:
    """Scale an image to mean 0 and variance 1, which keeps float32 window sums precise."""
    values = np.ascontiguousarray(image, np.float64)
    if not np.isfinite(values).all():
        raise ValueError("an image to be registered holds NaN or infinity")
    return ((values - values.mean()) / (values.std() or 1.0)).astype(np.float32)


def _coarse_to_fine(
    images: Array, spacing_mm: Array, settings: RegistrationSettings, backend: Backend
) -> Array:
    """Both half-warps, shaped (2, 3, *grid)."""
    full = np.array(images.shape[1:])
    fields = np.zeros((2, 3, 1, 1, 1), np.float32)
    for level, iterations in reversed(list(enumerate(reversed(settings.iterations)))):
        # Thick slices stay as they are until the other axes have caught up with them.
        shrink = np.maximum(2**level * spacing_mm.min() / spacing_mm, 1)
        shape = np.maximum(np.rint(full / shrink).astype(int), np.minimum(full, _SMALLEST_LEVEL_VOXELS))
        growth = (shape / fields.shape[2:]).astype(np.float32).reshape(3, 1, 1, 1)
        fields = np.stack([resize(field * growth, tuple(shape)) for field in fields])
        level_spacing = spacing_mm * full / shape / 2**level
        fields = _descend(resize(images, tuple(shape)), fields, level_spacing, iterations, settings, backend)
    return fields


def _descend(
    images: Array,
    start: Array,
    spacing: Array,
    iterations: int,
    settings: RegistrationSettings,
    backend: Backend,
) -> Array:
    """One level. `spacing` is shrunk to the finest level's scale, where the settings' sizes hold."""
    shape = images.shape[1:]
    device = device_for(backend, shape)
    extended = np.array(shape) > 1
    window = [device.write(taps) for taps in box_taps(settings.radius_voxels * extended)]
    update_taps = [
        device.write(taps) for taps in gaussian_taps(settings.update_sigma_mm / spacing * extended)
    ]
    elastic = [device.write(taps) for taps in gaussian_taps(settings.field_sigma_mm / spacing * extended)]
    relative_spacing = spacing / spacing[extended].min()
    weights = device.write(relative_spacing**-2)
    pair = [device.write((spline_coefficients(image) if settings.cubic else image)[None]) for image in images]
    fields = [device.write(field) for field in start]
    moments, means, terms, scratch, update = (device.zeros(channels) for channels in (5, 5, 5, 3, 3))
    earlier = []
    for remaining in range(iterations, 0, -1):
        if remaining < settings.averaged:
            earlier.append(np.stack([device.read(field) for field in fields]))
        device.moments(pair, fields, settings.cubic, moments)
        device.convolve(moments, window, means)
        device.window_terms(means, _VARIANCE_FLOOR)
        device.convolve(means, window, terms)
        device.force(moments, terms, weights, scratch)
        device.convolve(scratch, update_taps, update)
        longest = device.longest(update, relative_spacing)
        if longest < _NO_FORCE:
            break
        for field, sign in zip(fields, (-1, 1), strict=True):
            device.compose(field, update, sign * settings.step / longest, scratch)
            device.convolve(scratch, elastic, field)
    return sum(earlier, np.stack([device.read(field) for field in fields])) / (len(earlier) + 1)
