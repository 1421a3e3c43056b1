"""The band of detail in which two scans are compared, and where both can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, linalg, ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.device_array import placed_like
from longhippo.core.filters import along_axes, gaussian

# Below this fraction of white matter, a patch was stripped away or out of view.
_BLANK = 0.02


def shared_view(first: Array, second: Array) -> Array:
    """Weigh each voxel from 1 down to 0 at the grid's faces, and where either scan is blank.

    The edge of a brain mask differs between scans of an unchanged brain.
    """
    blank = ndimage.minimum_filter((first <= _BLANK) | (second <= _BLANK), 2)
    seen = ~ndimage.maximum_filter(blank, 4, origin=-1)
    seen[[0, -1]] = False
    seen[:, [0, -1]] = False
    seen[:, :, [0, -1]] = False
    return (2 * gaussian(seen, 1.0) - 1).clip(0, 1) * seen


def wavenumbers(shape: Sequence[int], spacing_mm: Array) -> list[Array]:
    """Return the radians per millimetre along each axis of a real Fourier transform."""
    cycles = [fft.fftfreq(shape[0]), fft.fftfreq(shape[1]), fft.rfftfreq(shape[2])]
    axes = [(2 * np.pi * line / mm).astype(np.float32) for line, mm in zip(cycles, spacing_mm, strict=True)]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


class Band:
    """A filter that keeps what lies between two Gaussian widths.

    Finer detail is mostly noise, and coarser is bias field. The band is the difference of two blurs, each of
    which is one small matrix for each axis: on a box that is several times as fast as a Fourier transform.
    It runs on the backend that holds `view`.
    """

    def __init__(self, view: Array, spacing_mm: Array, finest_mm: float, coarsest_mm: float) -> None:
        self._view = view
        self._spacing_mm = spacing_mm
        self._widths_mm = (finest_mm, float(np.hypot(finest_mm, coarsest_mm)))
        self._fine, self._coarse = (
            [
                placed_like(_blur_matrix(size, width_mm / mm), view)
                for size, mm in zip(view.shape, spacing_mm, strict=True)
            ]
            for width_mm in self._widths_mm
        )

    @property
    def noise_gain(self) -> float:
        """The fraction of white noise's variance that passes."""
        fine_mm, coarse_mm = self._widths_mm
        return (
            self._overlap(fine_mm, fine_mm)
            - 2 * self._overlap(fine_mm, coarse_mm)
            + self._overlap(coarse_mm, coarse_mm)
        )

    def __call__(self, images: Array) -> Array:
        """Filter one image, or a stack of them."""
        filtered = np.empty(images.shape, np.float32, like=self._view)
        for index in np.ndindex(images.shape[:-3]):
            seen = np.multiply(images[index], self._view, dtype=np.float32)
            np.subtract(along_axes(self._fine, seen), along_axes(self._coarse, seen), out=filtered[index])
        return filtered

    def _overlap(self, one_mm: float, other_mm: float) -> float:
        """Return the scalar product of two Gaussian kernels, which is the centre of their convolution."""
        sigmas = np.hypot(one_mm, other_mm) / self._spacing_mm
        pairs = zip(self._view.shape, sigmas, strict=True)
        return float(np.prod([_blur_kernel(size, sigma)[0] for size, sigma in pairs]))


def _blur_kernel(size: int, sigma_voxels: float) -> Array:
    """Make a periodic Gaussian in k-space, where it is exact even if narrower than a voxel."""
    period = fft.next_fast_len(size, real=True)
    return fft.irfft(np.exp(-((2 * np.pi * fft.rfftfreq(period) * sigma_voxels) ** 2) / 2), period)


@lru_cache(maxsize=256)
def _blur_matrix(size: int, sigma_voxels: float) -> Array:
    matrix = linalg.circulant(_blur_kernel(size, sigma_voxels))[:size, :size]
    # Left in, the far tails would become subnormal numbers, which are slow.
    return np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)
