"""Segment the neighbours: the atlas says whose a voxel's tissue is, and the scan how much of it there is."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.segmentation.neighbours.atlas import Atlas
from longhippo.segmentation.neighbours.structures import HORN, NAMES

# Each pair is a ramp from none to all. Intensities are in standard contrast: grey matter 0.6, white 1.
_NOT_CSF_RAMP = (0.32, 0.52)
_NOT_WHITE_RAMP = (0.88, 0.68)
_CSF_IN_GREY_RAMP = (0.56, 0.3)
_CSF_IN_WHITE_RAMP = (0.82, 0.3)
# The same for probabilities.
_ZONE_RAMP = (0.35, 0.75)
_NEAR_HORN_RAMP = (0.1, 0.4)
# Several levels, so that one noisy voxel does not join or part two pools of CSF outright.
_CONNECTING_CSF_FRACTIONS = (0.35, 0.5, 0.65)
_NEAR_HIPPOCAMPUS_RAMP = (0.02, 0.08)
_NEAR_SIGMA_VOXELS = 2.0
_DENOISING_SIGMA_VOXELS = 0.45
_HORN_SEED_REACH_VOXELS = 3


def ramp(values: Array, ends: tuple[float | Array, float | Array]) -> Array:
    """Rise linearly from 0 at the first end to 1 at the second."""
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def csf_partial_volume(image: Array) -> Array:
    """Estimate the partial volume of CSF beside grey matter, in an image in standard contrast."""
    return ramp(gaussian(image, _DENOISING_SIGMA_VOXELS), _CSF_IN_GREY_RAMP)


def segment(image: Array, atlas: Atlas, hippocampus: Array) -> Array:
    """Give each region's partial volume in every voxel, shaped (region, *grid).

    `image` is in standard contrast, and `atlas` is registered to it. What `hippocampus` takes of a voxel
    is left to it.
    """
    denoised = gaussian(image, _DENOISING_SIGMA_VOXELS)
    free = 1 - hippocampus
    zones = ramp(atlas.zones, _ZONE_RAMP)
    regions = zones * free * ramp(denoised, _NOT_CSF_RAMP) * ramp(denoised, _NOT_WHITE_RAMP)
    horn = NAMES.index(HORN)

    # A thin horn between white walls is no darker than grey matter.
    grey_walls = np.minimum(hippocampus + zones.sum(axis=0) - zones[horn], 1)
    wall = grey_walls * _CSF_IN_GREY_RAMP[0] + (1 - grey_walls) * _CSF_IN_WHITE_RAMP[0]
    csf = np.minimum(ramp(denoised, (wall, _CSF_IN_WHITE_RAMP[1])), free)
    surely_csf = np.minimum(ramp(denoised, _CSF_IN_GREY_RAMP), free)
    regions[horn] = zones[horn] * csf * _in_horn(zones[horn] * surely_csf, atlas.horn, hippocampus)
    return (regions * np.minimum(free / (regions.sum(axis=0) + 1e-6), 1)).astype(np.float32)


def _in_horn(csf: Array, probability: Array, hippocampus: Array) -> Array:
    """Weigh each voxel by whether it lies where the atlas expects the horn, or in CSF that reaches there.

    A registration falls short of a very wide horn. Following the CSF finds the rest, and white matter
    keeps the sulci out.
    """
    expected = ramp(probability, _NEAR_HORN_RAMP)
    beside = ndimage.maximum_filter(hippocampus > 0.5, 2 * _HORN_SEED_REACH_VOXELS + 1)
    seeds = beside & (expected == 1)
    pools = [_touching(csf > least, seeds) for least in _CONNECTING_CSF_FRACTIONS]
    # The rim of partial volume belongs to what it surrounds.
    with_rims = [ndimage.binary_dilation(pool) for pool in pools]
    return np.maximum(expected * _near(hippocampus), np.mean(with_rims, axis=0, dtype=np.float32))


def _near(hippocampus: Array) -> Array:
    """Weigh the voxels where a thin horn can be, which is right beside the hippocampus."""
    return ramp(gaussian(hippocampus, _NEAR_SIGMA_VOXELS), _NEAR_HIPPOCAMPUS_RAMP)


def _touching(mask: Array, seeds: Array) -> Array:
    """Keep the connected components of `mask` that hold a seed."""
    components, count = ndimage.label(mask)
    kept = np.zeros(count + 1, bool)
    kept[components[seeds & mask]] = True
    return kept[components]
