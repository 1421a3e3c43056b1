"""The deformations that atrophy is expected to be: a tissue shrinks evenly, and pulls in what is around it.

Smoothness alone would round off the kink at a region's border, and carry its loss across every border
that shows no contrast. These flows let the fit explain such a loss at little cost.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from longhippo.core.arrays import Array
from longhippo.registration.joint.band import wavenumbers

_PAD_VOXELS = 16
_BORDER_SIGMA_MM = 0.55
_NEIGHBOURS_SIGMA_MM = 3.0
# A voxel is all tissue above the first share of the regions' intensity, and all fluid below the second.
_TISSUE_ABOVE = 0.8
_FLUID_BELOW = 0.45
# How much further than a region its neighbours are expected to change, right at its border.
_FLUID_SCALE = 15.0
_TISSUE_SCALE = 3.0
# How far a part is expected to differ from the whole, as a share of the whole's change.
_PART_SCALE = 0.5


def expected_flows(image: Array, whole: Array, parts: Sequence[Array], spacing_mm: Array) -> Array:
    """Build one flow, in mm, for the whole, the fluid and the tissue near it, and each part.

    `whole` and `parts` hold each voxel's share inside.
    """
    smoothed = ndimage.gaussian_filter(image, 0.5 / spacing_mm)
    level = max(np.average(smoothed, weights=whole), 1e-6)
    fluid = np.clip((_TISSUE_ABOVE - smoothed / level) / (_TISSUE_ABOVE - _FLUID_BELOW), 0, 1)
    near = ndimage.gaussian_filter(whole, _NEIGHBOURS_SIGMA_MM / spacing_mm) * (1 - whole)
    sources = [whole, _FLUID_SCALE * near * fluid, _TISSUE_SCALE * near * (1 - fluid)]
    sources += [_PART_SCALE * part for part in parts]
    return np.stack([flow_of(source, spacing_mm) for source in sources])


def flow_of(divergence: Array, spacing_mm: Array, border_sigma_mm: float = _BORDER_SIGMA_MM) -> Array:
    """Solve for the curl-free displacement that has this divergence."""
    shape = [fft.next_fast_len(size + _PAD_VOXELS, real=True) for size in divergence.shape]
    numbers = wavenumbers(shape, spacing_mm)
    squared = numbers[0] ** 2 + numbers[1] ** 2 + numbers[2] ** 2
    softened = np.exp(-squared * np.float32(border_sigma_mm**2 / 2))
    potential = (
        fft.rfftn(divergence.astype(np.float32), shape) * softened / np.where(squared, squared, np.inf)
    )
    block = tuple(slice(size) for size in divergence.shape)
    slopes = [np.sin(number * mm) / mm for number, mm in zip(numbers, spacing_mm.tolist(), strict=True)]
    return np.stack([fft.irfftn(-1j * slope * potential, shape)[block] for slope in slopes]).astype(
        np.float32
    )
