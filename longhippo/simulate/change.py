"""Shrink or grow labelled regions of a T1w scan by a known amount, in one of several ways."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError, UsageError
from longhippo.core.image import Image, resample, transform_points, translation
from longhippo.simulate.flow import TAPER_MM, carry, potential_flow, volume_ratio
from longhippo.simulate.mechanisms import CSF_REACH_MM, MECHANISMS, Anatomy, Growth, csf_nearby
from longhippo.simulate.tissue import CSF_LEVEL

CHANGE_RANGE_PCT = (-40.0, 20.0)
_MAX_CSF_LOG_RATIO = 1.0
_TOLERANCE = 1e-5
_MAX_ROUNDS = 25


@dataclass(frozen=True)
class Changed:
    """A scan after a simulated change, with the truth of that change."""

    image: Image
    ratio: Image
    """The volume after over the volume before, for each voxel of the unchanged scan."""
    to_origin_mm: Image
    """The displacement from each voxel of the changed block to where its tissue was."""

    def carried(self, image: Image, order: int) -> Image:
        """Deform another image of the unchanged anatomy in the same way, on its own voxels."""
        result = image.with_data(image.data.astype(np.float32))
        block = result.cropped_to(self.to_origin_mm.grid)
        origins_mm = block.grid.points_mm() + resample(self.to_origin_mm, block.grid).data
        index = np.moveaxis(transform_points(np.linalg.inv(block.affine), origins_mm), -1, 0)
        block.data[...] = ndimage.map_coordinates(block.data, index, order=order, mode="mirror")
        return result

    def change_pct(self, region: Array) -> float:
        """Give the true change of a region of the unchanged scan: a mask, or partial volumes."""
        return float(100 * (np.average(self.ratio.data, weights=region.astype(float)) - 1))


def apply_change(
    scan: Image,
    labels: Array,
    change_pct: Mapping[int, float],
    spread_mm: float = 0.0,
    mechanism: str = "even",
    csf_growth_pct: float = 0.0,
) -> Changed:
    """Change each label's volume by its percentage; loss is negative.

    `mechanism` is one of `MECHANISMS`. In an even change, tissue within `spread_mm` of a region changes with
    it. Besides, the CSF near the regions grows by about `csf_growth_pct`, which only pushes them aside.
    """
    _check(labels, change_pct)
    spacing_mm = scan.grid.spacing_mm
    margin_mm = spread_mm + 2 * CSF_REACH_MM + TAPER_MM
    block = _bounds(np.isin(labels, list(change_pct)), np.ceil(margin_mm / spacing_mm).astype(int))
    voxels = scan.data[block].astype(np.float32)
    regions = [labels[block] == label for label in change_pct]
    wanted = np.log1p(np.array(list(change_pct.values())) / 100)
    anatomies = region_anatomies(voxels, regions, spacing_mm, spread_mm)
    growths = [MECHANISMS[mechanism](anatomy) for anatomy in anatomies]
    widening = np.log1p(csf_growth_pct / 100) * np.max([csf_nearby(anatomy) for anatomy in anatomies], axis=0)
    velocity, filled = _calibrated(growths, widening, regions, wanted, spacing_mm)
    csf_level = CSF_LEVEL * np.median(voxels[np.any(regions, axis=0)])
    voxels += filled * np.maximum(voxels - csf_level, 0)

    data = scan.data.astype(np.float32)
    ratio = np.ones(scan.data.shape, np.float32)
    origins = carry(np.indices(voxels.shape, float), -velocity)
    # Quintic, because a cubic spline moves fine detail less far than it is asked to.
    moved = ndimage.map_coordinates(voxels, origins, order=5, mode="mirror")
    data[block] = np.maximum(moved, voxels.min())
    ratio[block] = volume_ratio(velocity, tuple(slice(0, n) for n in voxels.shape)) * (1 + filled)
    shifts_mm = np.moveaxis(origins - np.indices(voxels.shape), 0, -1) @ scan.affine[:3, :3].T
    to_origin_mm = Image(shifts_mm.astype(np.float32), scan.affine @ translation([s.start for s in block]))
    return Changed(scan.with_data(data), scan.with_data(ratio), to_origin_mm)


def _check(labels: Array, change_pct: Mapping[int, float]) -> None:
    low, high = CHANGE_RANGE_PCT
    for label, change in change_pct.items():
        if not low <= change <= high:
            raise UsageError(
                f"Label {label} would change by {change:g}%, which cannot be simulated.\n"
                f"Keep the change between {low:g} and +{high:g}%."
            )
        if label == 0 or not (labels == label).any():
            raise InputError(
                f"The label map has no region {label}.\nName a label that it holds, other than 0."
            )


def _bounds(mask: Array, margin_voxels: Array) -> tuple[slice, ...]:
    tight = ndimage.find_objects(mask.astype(np.uint8))[0]
    return tuple(
        slice(max(s.start - margin, 0), min(s.stop + margin, size))
        for s, margin, size in zip(tight, margin_voxels, mask.shape, strict=True)
    )


def region_anatomies(
    voxels: Array, regions: list[Array], spacing_mm: Array, spread_mm: float
) -> list[Anatomy]:
    """Find the CSF around the regions, and the tissue that changes with each."""
    anywhere = np.any(regions, axis=0)
    darkness = 0.8 - ndimage.gaussian_filter(voxels, 0.5 / spacing_mm) / np.median(voxels[anywhere])
    csf = np.clip(darkness / 0.35, 0, 1) * ~anywhere
    distances_mm = [ndimage.distance_transform_edt(~region, sampling=spacing_mm) for region in regions]
    nearest = np.argmin(distances_mm, axis=0)
    return [
        Anatomy(region, (distance_mm <= spread_mm) & (nearest == index), csf, spacing_mm)
        for index, (region, distance_mm) in enumerate(zip(regions, distances_mm, strict=True))
    ]


def _calibrated(
    growths: list[Growth], widening: Array, regions: list[Array], wanted: Array, spacing_mm: Array
) -> tuple[Array, Array]:
    """Adjust each growth's strength until the log volume ratios are the wanted ones.

    Return the velocity, and the fraction of each voxel that turns from CSF to tissue.
    """
    extents = [_bounds(region, np.zeros(3, int)) for region in regions]
    strengths = wanted.copy()

    def summed(part: str) -> Array:
        terms = [
            strength * getattr(growth, part) for strength, growth in zip(strengths, growths, strict=True)
        ]
        return sum(terms, np.zeros(widening.shape))

    for _ in range(_MAX_ROUNDS):
        # What scarce CSF cannot take up is spread thinly over the rim of the block.
        divergence = (
            summed("tissue") - np.clip(summed("csf"), -_MAX_CSF_LOG_RATIO, _MAX_CSF_LOG_RATIO) + widening
        )
        velocity = potential_flow(divergence.astype(np.float32), spacing_mm)
        velocity += summed("velocity")
        filled = np.maximum(summed("filled"), -1).astype(np.float32)
        ratios = [
            (volume_ratio(velocity, extent) * (1 + filled[extent]))[region[extent]].mean(dtype=float)
            for region, extent in zip(regions, extents, strict=True)
        ]
        missing = wanted - np.log(ratios)
        if np.abs(missing).max() < _TOLERANCE:
            return velocity, filled
        strengths += 1.1 * missing
    raise InputError(
        "The change cannot be reached: a region is too thin, or lies at the edge of the scan.\n"
        "Ask for a smaller change, or merge thin regions."
    )
