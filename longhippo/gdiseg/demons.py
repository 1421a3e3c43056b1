"""Diffeomorphic demons (Vercauteren 2009), for images of one contrast on one 1 mm grid."""

import numpy as np

from longhippo.configs.gdiseg import GdisegSettings
from longhippo.filters import gaussian_taps
from longhippo.image import Array
from longhippo.registration.device import CpuDevice
from longhippo.registration.fields import compose, pull, resize

# In standard contrast: a difference below this is noise.
_NOISE = 0.03


def demons(fixed: Array, moving: Array, settings: GdisegSettings) -> Array:
    """Find the displacement with which ``pull(moving, ...)`` looks like `fixed`."""
    field = np.zeros((3, 1, 1, 1), np.float32)
    for level, iterations in reversed(list(enumerate(reversed(settings.iterations)))):
        shape = tuple(max(round(size / 2**level), 4) for size in fixed.shape)
        growth = (np.array(shape) / field.shape[1:]).astype(np.float32).reshape(3, 1, 1, 1)
        field = resize(field * growth, shape)
        target, source = resize(np.stack([fixed, moving]), shape)
        slope = np.stack(np.gradient(target))
        device = CpuDevice(shape)
        floor = np.square(slope).sum(axis=0) + _NOISE**2
        taps = gaussian_taps([settings.field_sigma_mm] * 3)
        for _ in range(iterations):
            difference = target - pull(source, field)
            # Thirion's step is under half a voxel, so it is its own exponential.
            device.convolve(compose(field, slope * (difference / (floor + difference**2))), taps, field)
    return field
