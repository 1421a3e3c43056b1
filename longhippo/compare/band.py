"""The band of detail in which two scans are compared, and where both can be trusted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from longhippo.image import Array

# Below this share of white matter, a patch was stripped away or out of view.
_BLANK = 0.02
_AXES = (-3, -2, -1)


def shared_view(first: Array, second: Array) -> Array:
    """Weigh each voxel from 1 down to 0 at the grid's faces, and where either scan is blank.

    The edge of a brain mask differs between scans of an unchanged brain.
    """
    blank = ndimage.minimum_filter((first <= _BLANK) | (second <= _BLANK), 2)
    seen = ~ndimage.maximum_filter(blank, 4, origin=-1)
    seen[[0, -1]] = False
    seen[:, [0, -1]] = False
    seen[:, :, [0, -1]] = False
    return (2 * ndimage.gaussian_filter(seen.astype(np.float32), 1.0) - 1).clip(0, 1) * seen


def wavenumbers(shape: Sequence[int], spacing_mm: Array) -> list[Array]:
    """Radians per millimetre along each axis of a real Fourier transform."""
    cycles = [fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])]
    axes = [(2 * np.pi * own / mm).astype(np.float32) for own, mm in zip(cycles, spacing_mm, strict=True)]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


class Band:
    """Keeps what lies between two Gaussian widths: finer detail is mostly noise, and coarser is shading."""

    def __init__(self, view: Array, spacing_mm: Array, finest_mm: float, coarsest_mm: float) -> None:
        self._view = view
        self._shape = [fft.next_fast_len(size, real=True) for size in view.shape]
        squared = sum(number**2 for number in wavenumbers(self._shape, spacing_mm))
        self._gain = np.exp(-squared * finest_mm**2 / 2) * (1 - np.exp(-squared * coarsest_mm**2 / 2))

    @property
    def noise_gain(self) -> float:
        """The share of white noise's variance that passes."""
        return float(np.sum(fft.irfftn(self._gain, self._shape) ** 2))

    def __call__(self, images: Array) -> Array:
        """Filter one image, or a stack of them."""
        spectrum = fft.rfftn(images * self._view, self._shape, axes=_AXES)
        filtered = fft.irfftn(spectrum * self._gain, self._shape, axes=_AXES)
        rows, columns, depth = self._view.shape
        return np.ascontiguousarray(filtered[..., :rows, :columns, :depth], np.float32)
