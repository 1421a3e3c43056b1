"""Smooth fields on a grid, as sums of cosines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from longhippo.image import Array


class Cosines:
    """The cosines down to `wavelength_mm`, scaled so that each one's squares sum to 1 over the grid."""

    def __init__(self, shape: Sequence[int], spacing_mm: Array, wavelength_mm: float) -> None:
        self._axes = []
        wavenumbers = []
        for size, step_mm in zip(shape, spacing_mm, strict=True):
            length_mm = size * step_mm
            orders = np.arange(min(int(2 * length_mm / wavelength_mm) + 1, size))
            waves = np.cos(np.pi * np.outer(np.arange(size) + 0.5, orders) / size)
            self._axes.append((waves / np.linalg.norm(waves, axis=0)).astype(np.float32))
            wavenumbers.append(np.pi * orders / length_mm)
        squares = [number**2 for number in np.meshgrid(*wavenumbers, indexing="ij")]
        self.roughness: Array = np.sum(squares, axis=0).astype(np.float32)
        """Each cosine's squared wavenumber, in mm⁻²."""

    def fields(self, amplitudes: Array) -> Array:
        """Turn amplitudes, shaped (field, *cosines), into fields on the grid."""
        x, y, z = self._axes
        count, _, _, depth = amplitudes.shape
        along_x = (x @ amplitudes.reshape(count, x.shape[1], -1)).reshape(count * len(x), -1, depth)
        along_y = (y @ along_x).reshape(-1, depth)
        return (along_y @ z.T).reshape(count, len(x), len(y), len(z))

    def amplitudes(self, fields: Array) -> Array:
        """Project fields on the cosines: the transpose of `fields`."""
        x, y, z = self._axes
        count = len(fields)
        along_z = (fields.reshape(-1, len(z)) @ z).reshape(count * len(x), len(y), -1)
        along_y = (y.T @ along_z).reshape(count, len(x), -1)
        return (x.T @ along_y).reshape(count, *self.roughness.shape)
