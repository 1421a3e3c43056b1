"""One hemisphere's neighbours at every visit. The atlas is registered once, to the mean of the visits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.filters import gaussian
from longhippo.core.image import Image, antialiased, coverage, mean_image, resample_cubic, transform_points
from longhippo.registration.fields import pull
from longhippo.segmentation.frame import standard_contrast
from longhippo.segmentation.neighbours.atlas import Atlas
from longhippo.segmentation.neighbours.change import measure_change
from longhippo.segmentation.neighbours.placement import GRID, place_template
from longhippo.segmentation.neighbours.segment import csf_partial_volume, segment
from longhippo.segmentation.neighbours.structures import HORN, LEAST_COVERAGE, LEAST_FIT, NAMES

_RIM_VOXELS = 2
# Of white matter's intensity.
_STRIPPED_BELOW = 0.05


@dataclass(frozen=True, eq=False)
class Neighbours:
    """What was measured. The two tables are shaped (visit, region), with NaN for what could not be.

    `shares` holds each visit's partial volumes, with one channel for each region. `volumes_mm3` are those
    of the mean anatomy under the deformation to each visit, and `errors_pct` their standard errors.
    `coverage` is the fraction of each region, with a rim, that all visits have in view.
    """

    shares: list[Image]
    volumes_mm3: Array
    errors_pct: Array
    fit: float
    coverage: Array


def hippocampus_partial_volume(outlines: Sequence[Image], subfields: Image | None = None) -> Array:
    """Give, on `GRID`, the partial volume that the mean of `outlines` or the label map `subfields` takes."""
    outlined = mean_image(outlines, GRID).data
    if subfields is None:
        return outlined
    index = transform_points(np.linalg.inv(GRID.affine) @ subfields.affine, np.argwhere(subfields.data))
    counts = np.histogramdd(index, [np.arange(size + 1) - 0.5 for size in GRID.shape])[0]
    # Voxels of two lattices beat against each other, which the blur removes.
    labelled = gaussian(counts * subfields.grid.voxel_mm3 / GRID.voxel_mm3, 0.4)
    return np.maximum(outlined, np.minimum(labelled, 1)).astype(np.float32)


def measure_neighbours(
    crops: Sequence[Image], hippocampus: Array, atlas: Atlas, backend: Backend = "cpu"
) -> Neighbours:
    """Segment the neighbours in the mean of the visits, and carry them to each visit by DBM.

    `crops` lie in box space, in order of time. `hippocampus` is the mean anatomy's partial volume on `GRID`.
    """
    images = parallel_map(lambda crop: resample_cubic(antialiased(crop, 1.0), GRID).data, crops)
    images = _stripped_alike(images)
    seen = np.logical_and.reduce([coverage(crop.grid, GRID) for crop in crops])
    mean = np.mean(images, axis=0)
    placement = place_template(mean, seen, hippocampus, atlas.hippocampus, backend)
    placed = atlas.pulled(placement.template_from_person)
    # What is out of view must not pass for CSF.
    levelled = np.where(seen, standard_contrast(mean, placement.grey, placement.white), np.float32(1))
    found = segment(levelled, placed, hippocampus)
    in_view = _coverage(found, placed, seen)
    usable = (in_view >= LEAST_COVERAGE) & (placement.fit >= LEAST_FIT)
    found *= usable[:, None, None, None]

    at_visits = [found] * len(crops)
    errors_pct = np.full((len(crops), len(NAMES)), np.nan)
    ratios = np.ones((1, len(NAMES))) if len(crops) == 1 else errors_pct
    if len(crops) > 1 and found.max() > 0.5:
        change = measure_change(images, found, hippocampus, csf_partial_volume(levelled), backend)
        at_visits = [pull(found, field) for field in change.mean_from_visit]
        errors_pct = change.errors_pct
        ratios = np.exp(change.log_ratios)
    mean_mm3 = found.sum(axis=(1, 2, 3), dtype=float) * GRID.voxel_mm3
    return Neighbours(
        shares=[Image(np.moveaxis(regions, 0, 3), GRID.affine) for regions in at_visits],
        volumes_mm3=np.where(usable, mean_mm3 * ratios, np.nan),
        errors_pct=np.where(usable, errors_pct, np.nan),
        fit=placement.fit,
        coverage=in_view,
    )


def _stripped_alike(images: Sequence[Array]) -> list[Array]:
    """Take from every visit what skull stripping took from any, or the masks' difference would be change."""
    darkest = np.min(images, axis=0)
    # A block, as noise leaves single voxels of CSF this dark too.
    stripped = ndimage.maximum_filter(ndimage.minimum_filter(darkest < _STRIPPED_BELOW, 3), 5)
    return [np.where(stripped, darkest, image) for image in images]


def _coverage(found: Array, atlas: Atlas, seen: Array) -> Array:
    """Measure how much of each region, as found or as expected, is in view. The grid's faces are not."""
    expected = atlas.zones.copy()
    expected[NAMES.index(HORN)] = atlas.horn
    inner = ndimage.minimum_filter(seen, 2 * _RIM_VOXELS + 1, mode="constant")
    regions = np.maximum(found, expected) > 0.5
    return (regions & inner).sum(axis=(1, 2, 3)) / np.maximum(regions.sum(axis=(1, 2, 3)), 1)
