"""Displacement fields: shaped (axis, *grid), in voxels, so that x + field(x) is where x goes."""

import numpy as np
from numpy.typing import ArrayLike

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_range
from longhippo.registration import deformable_kernels as kernels

_INVERSE_TOLERANCE_VOXELS = 1e-3
_INVERSE_ITERATIONS = 40
# An undamped fixed-point iteration diverges where a length doubles; this one holds to almost threefold.
_INVERSE_DAMPING = 0.7


def pull(volume: Array, displacement: Array) -> Array:
    """Sample `volume` at x + displacement(x), linearly, with the edge's value outside.

    Channels come first.
    """
    shape = displacement.shape[1:]
    if volume.shape[-len(shape) :] != shape or len(displacement) != len(shape):
        raise ValueError(f"a field shaped {displacement.shape} does not fit a volume shaped {volume.shape}")
    if len(shape) == 2:
        displacement = np.concatenate([np.zeros((1, *shape), np.float32), displacement])[:, None]
    field = np.ascontiguousarray(displacement, np.float32)
    source = np.ascontiguousarray(volume, np.float32).reshape(-1, *field.shape[1:])
    out = np.empty_like(source)
    parallel_range(kernels.pull, field.shape[1], source, field, np.float32(1), False, out)
    return out.reshape(volume.shape)


def compose(outer: Array, inner: Array) -> Array:
    """Chain two displacements, `inner` first: compose(c_from_b, b_from_a) is c_from_a."""
    return inner + pull(outer, inner)


def invert(displacement: Array) -> Array:
    """Find the displacement that undoes this one, by damped fixed-point iteration."""
    inverse = -displacement
    for _ in range(_INVERSE_ITERATIONS):
        residual = compose(displacement, inverse)
        if max(residual.max(), -residual.min()) < _INVERSE_TOLERANCE_VOXELS:
            break
        inverse -= _INVERSE_DAMPING * residual
    return inverse


def jacobian_determinant(displacement: Array) -> Array:
    """Compute the local volume ratio of a 3D field, by central differences."""
    rows = [np.gradient(component) for component in displacement]
    for axis in range(3):
        rows[axis][axis][...] += 1
    (a, b, c), (d, e, f), (g, h, i) = rows
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def box_taps(radius_voxels: ArrayLike) -> list[Array]:
    """Give, for each axis, the weights of a moving average from its centre out."""
    return [np.full(radius + 1, 1 / (2 * radius + 1), np.float32) for radius in np.asarray(radius_voxels)]


def resize(channels: Array, shape: tuple[int, ...]) -> Array:
    """Resample the same field of view to `shape` voxels, through a tent as wide as the larger voxel."""
    for axis, (old, new) in enumerate(zip(channels.shape[1:], shape, strict=True), start=1):
        if old != new:
            centres = (np.arange(new) + 0.5) * old / new - 0.5
            weights = np.maximum(1 - np.abs(centres[:, None] - np.arange(old)) / max(old / new, 1), 0)
            weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
            channels = np.moveaxis(np.tensordot(weights, channels, (1, axis)), 0, axis)
    return np.ascontiguousarray(channels, np.float32)
