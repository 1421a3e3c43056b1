"""The ways in which a region is expected to change, and what else may happen around it.

Smoothness alone would round off the kink at a region's border, carry its loss across every border that shows
no contrast, and miss a surface that recedes beside a still neighbour. These patterns let the fit explain
each at little cost. The data choose among them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.registration.joint.band import wavenumbers
from longhippo.registration.joint.fit import Patterns

_PAD_VOXELS = 16
_BORDER_SIGMA_MM = 0.55
_NEAR_SIGMA_MM = 3.0
# A voxel is all tissue above the first fraction of the region's intensity, and all CSF below the second.
_TISSUE_ABOVE = 0.8
_CSF_BELOW = 0.45
# Of the smoothed partial volume of CSF.
_POOL_ABOVE = 0.33
_LINE_ABOVE = 0.05
_WHITE_RAMP = (1.1, 1.45)
# How far each pattern is expected to go, against an even change of the region.
_CSF_SCALE = 15.0
_TISSUE_SCALE = 3.0
_PART_SCALE = 0.5
_RECEDING_SCALE_MM = 10.0
_CSF_RECEDING_SCALE_MM = 10.0
_FILLING_SCALE = 4.0
_DARKENING_SCALE = 1.0
# How deep a receding surface reaches, and how far it draws its neighbours in.
_DEPTH_MM = 2.2
_DRAWN_IN_MM = 6.0
_RIM_MM = 1.3


@dataclass(frozen=True, eq=False)
class Expected:
    """The patterns of a fit. `fillings` is the fraction of a voxel's tissue that each tint stands for."""

    patterns: Patterns
    fillings: Array

    @classmethod
    def of_flows(cls, flows: Array) -> Expected:
        """Expect deformations alone."""
        no_tints = Patterns.none(flows.shape[2:]).tints
        return cls(Patterns(flows, no_tints), no_tints)


def expected_changes(image: Array, whole: Array, parts: Sequence[Array], spacing_mm: Array) -> Expected:
    """List what may happen to a region and its parts, which are given as partial volumes."""
    smoothed = gaussian(image, 0.5 / spacing_mm)
    level = max(float(np.average(smoothed, weights=whole)), 1e-6)
    csf = np.clip((_TISSUE_ABOVE - smoothed / level) / (_TISSUE_ABOVE - _CSF_BELOW), 0, 1)
    near = gaussian(whole, _NEAR_SIGMA_MM / spacing_mm) * (1 - whole)
    sources = [whole, _CSF_SCALE * near * csf, _TISSUE_SCALE * near * (1 - csf)]
    sources += [_PART_SCALE * part for part in parts]
    even = [flow_of(source, spacing_mm) for source in sources]

    depth_mm = _depth_mm(whole > whole.max() / 2, spacing_mm)
    outwards = -np.stack(np.gradient(depth_mm, *spacing_mm))
    receding = (
        _RECEDING_SCALE_MM * outwards * _falling(depth_mm, _DEPTH_MM) * _falling(-depth_mm, _DRAWN_IN_MM)
    )
    # The surface that faces a pool of CSF, and that which faces only a thin line of it.
    nearby_csf = gaussian(csf * (1 - whole), 1 / spacing_mm)
    at_pool = np.minimum(nearby_csf / _POOL_ABOVE, 1)
    contacts = [at_pool, np.minimum(nearby_csf / _LINE_ABOVE, 1) - at_pool]
    skin = _CSF_RECEDING_SCALE_MM * outwards * _falling(np.abs(depth_mm), _DEPTH_MM)
    flows = np.stack([*even, receding, *(skin * contact for contact in contacts)], dtype=np.float32)

    rims = [_FILLING_SCALE * _falling(np.abs(depth_mm - 0.5), _RIM_MM) * contact for contact in contacts]
    turning_to_csf = [rim * np.maximum(image - _CSF_BELOW * level, 0) for rim in rims]
    white_matter = np.clip((smoothed / level - _WHITE_RAMP[0]) / np.ptp(_WHITE_RAMP), 0, 1)
    darkenings = [_DARKENING_SCALE * whole * image, _DARKENING_SCALE * white_matter * (1 - whole)]
    tints = np.stack([*turning_to_csf, *darkenings], dtype=np.float32)
    fillings = np.stack([*rims, *np.zeros_like(darkenings)], dtype=np.float32)
    return Expected(Patterns(flows, tints), fillings)


def _depth_mm(region: Array, spacing_mm: Array) -> Array:
    """Map the signed distance from a region's surface, which is positive inside."""
    inside = ndimage.distance_transform_edt(region, spacing_mm)
    outside = ndimage.distance_transform_edt(~region, spacing_mm)
    signed = np.where(region, inside - spacing_mm.min() / 2, spacing_mm.min() / 2 - outside)
    return gaussian(signed.astype(np.float32), 0.8 / spacing_mm)


def _falling(distance_mm: Array, reach_mm: float) -> Array:
    """Fall smoothly from 1 at no distance to 0 at `reach_mm`."""
    return np.cos(np.pi / 2 * np.clip(distance_mm / reach_mm, 0, 1)) ** 2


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
