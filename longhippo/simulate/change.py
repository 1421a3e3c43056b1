"""Shrink or grow labelled regions of a T1 scan, with the fluid nearby making up the difference."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError, UsageError
from longhippo.core.image import Image, resample, transform_points, translation
from longhippo.simulate.flow import TAPER_MM, carry, potential_flow, volume_ratio

CHANGE_RANGE_PCT = (-40.0, 20.0)
_FLUID_REACH_MM = 4.0
_MAX_FLUID_LOG_RATIO = 1.0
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
    scan: Image, labels: Array, change_pct: Mapping[int, float], spread_mm: float = 0.0
) -> Changed:
    """Change each label's volume by its percentage; loss is negative.

    Tissue within `spread_mm` of a region changes with it. Other tissue is moved but keeps its volume.
    """
    _check(labels, change_pct)
    spacing_mm = scan.grid.spacing_mm
    margin_mm = spread_mm + 2 * _FLUID_REACH_MM + TAPER_MM
    block = _bounds(np.isin(labels, list(change_pct)), np.ceil(margin_mm / spacing_mm).astype(int))
    voxels = scan.data[block].astype(np.float32)
    regions = [labels[block] == label for label in change_pct]
    wanted = np.log1p(np.array(list(change_pct.values())) / 100)
    velocity = _calibrated_flow(_sources(voxels, regions, spacing_mm, spread_mm), regions, wanted, spacing_mm)

    data = scan.data.astype(np.float32)
    ratio = np.ones(scan.data.shape, np.float32)
    origins = carry(np.indices(voxels.shape, float), -velocity)
    # Quintic, because a cubic spline moves fine detail less far than it is asked to.
    moved = ndimage.map_coordinates(voxels, origins, order=5, mode="mirror")
    data[block] = np.maximum(moved, voxels.min())
    ratio[block] = volume_ratio(velocity, tuple(slice(0, n) for n in voxels.shape))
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


def _sources(
    voxels: Array, regions: list[Array], spacing_mm: Array, spread_mm: float
) -> list[tuple[Array, Array]]:
    """Map, for each region, the tissue that changes and the CSF that makes up for it, of equal sum."""
    anywhere = np.any(regions, axis=0)
    darkness = 0.8 - ndimage.gaussian_filter(voxels, 0.5 / spacing_mm) / np.median(voxels[anywhere])
    fluid_share = np.clip(darkness / 0.35, 0, 1) * ~anywhere
    distances_mm = [ndimage.distance_transform_edt(~region, sampling=spacing_mm) for region in regions]
    nearest = np.argmin(distances_mm, axis=0)
    sources = []
    for index, distance_mm in enumerate(distances_mm):
        tissue = ((distance_mm <= spread_mm) & (nearest == index)) * (1 - fluid_share)
        fluid = fluid_share * np.exp(-0.5 * (np.maximum(distance_mm - spread_mm, 0) / _FLUID_REACH_MM) ** 2)
        fluid *= tissue.sum() / max(fluid.sum(), 1.0)
        sources.append((tissue.astype(np.float32), fluid.astype(np.float32)))
    return sources


def _calibrated_flow(
    sources: list[tuple[Array, Array]], regions: list[Array], wanted: Array, spacing_mm: Array
) -> Array:
    """Adjust each source's strength until the measured log volume ratios are the wanted ones."""
    extents = [_bounds(region, np.zeros(3, int)) for region in regions]
    strengths = wanted.copy()
    for _ in range(_MAX_ROUNDS):
        tissue, fluid = (sum(s * part[n] for s, part in zip(strengths, sources, strict=True)) for n in (0, 1))
        # What scarce fluid cannot take up is spread thinly over the rim of the block.
        divergence = tissue - np.clip(fluid, -_MAX_FLUID_LOG_RATIO, _MAX_FLUID_LOG_RATIO)
        velocity = potential_flow(divergence.astype(np.float32), spacing_mm)
        ratios = [
            volume_ratio(velocity, e)[r[e]].mean(dtype=float) for r, e in zip(regions, extents, strict=True)
        ]
        reached = np.log(ratios)
        if np.abs(wanted - reached).max() < _TOLERANCE:
            return velocity
        strengths += 1.1 * (wanted - reached)
    raise InputError(
        "The change cannot be reached: a region is too thin, or lies at the edge of the scan.\n"
        "Ask for a smaller change, or merge thin regions."
    )
