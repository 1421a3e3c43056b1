"""The segmentation of one scan, or of the mean of a person's visits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.image import Grid, Image, resample
from longhippo.segmentation.brain.grids import BLOCK_GRID, GRID, VENTRICLE_BLOCK
from longhippo.segmentation.brain.placement import Levels, Placement
from longhippo.segmentation.brain.structures import TISSUE, VENTRICLES

# A voxel is tissue from this fraction of grey matter on.
_TISSUE_FROM = 0.5
# A ventricle's wall lies this far from the intensity of CSF to that of the tissue beside it.
_WALL = 0.6
# How much brighter, of the range from CSF to white matter, a ventricle may be where the plexus fills it.
_PLEXUS = 0.2
_BESIDE_SIGMA_VOXELS = 1.5
# The margin of a voxel that is decided by its place, against its intensity.
_BY_PLACE = np.float32(0.1)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Margins of intensity, which are positive inside a structure and cross 0 at its border."""

    tissue: Array
    """On `GRID`."""
    ventricles: Array
    """On `VENTRICLE_BLOCK`, as is `is_left`."""
    is_left: Array

    def labels(self) -> Array:
        """Make the label map on `GRID`."""
        labels = np.uint8(TISSUE) * (self.tissue > 0)
        inside = self.ventricles > 0
        labels[VENTRICLE_BLOCK][inside] = np.where(self.is_left[inside], *VENTRICLES)
        return labels

    def labels_on(self, grid: Grid, scan_from_template: Array) -> Image:
        """Make the label map on a scan's grid, as far as the brain reaches."""
        whole = Image(np.zeros(grid.shape, np.uint8), grid.affine)
        labels = whole.cropped_to(GRID.moved(scan_from_template))
        labels.data[_is_positive(self.tissue, GRID.moved(scan_from_template), labels.grid)] = TISSUE
        around = BLOCK_GRID.moved(scan_from_template)
        block = labels.cropped_to(around)
        inside = _is_positive(self.ventricles, around, block.grid)
        is_left = _is_positive(self.is_left - np.float32(0.5), around, block.grid)
        block.data[inside] = np.where(is_left[inside], *VENTRICLES)
        return labels


def _is_positive(margins: Array, source: Grid, grid: Grid) -> Array:
    """Interpolate margins that lie on `source`. Beyond it, nothing is inside."""
    closed = np.pad(margins[1:-1, 1:-1, 1:-1], 1, constant_values=-_BY_PLACE)
    return resample(Image(closed, source.affine), grid, outside=None).data > 0


def segment(image: Array, placement: Placement) -> Segmentation:
    """Find the brain's tissue and the lateral ventricles in an image on `GRID`."""
    levels = placement.levels(image)
    tissue = _margins_within(image - np.float32(levels.between(_TISSUE_FROM)), placement.envelope)
    return Segmentation(tissue, _ventricles(image[VENTRICLE_BLOCK], placement, levels), placement.is_left)


def open_wall_pct(image: Array, segmentation: Segmentation, levels: Levels) -> float:
    """Measure how much of the layer around the ventricles is CSF, where it should be tissue."""
    inside = segmentation.ventricles > 0
    around = (gaussian(inside, 1.0) > 0.05) & ~inside
    return 100 * float(np.mean(image[VENTRICLE_BLOCK][around] < levels.between(0.35)))


def _margins_within(margins: Array, allowed: Array) -> Array:
    return np.where(allowed | (margins < 0), margins, -_BY_PLACE)


def _ventricles(image: Array, placement: Placement, levels: Levels) -> Array:
    """Take what is darker than the tissue beside it, and hangs together with the atlas's ventricles."""
    atlas = placement.atlas
    beside = (image > levels.between(0.75)) & (atlas.ventricles < 0.5)
    # Far from any tissue, grey matter stands in.
    faint = 1e-3
    tissue = gaussian(image * beside, _BESIDE_SIGMA_VOXELS) + faint * levels.grey
    tissue /= gaussian(beside, _BESIDE_SIGMA_VOXELS) + faint
    above_csf = _WALL * (tissue - levels.csf) + _PLEXUS * atlas.plexus * (1 - levels.csf)
    margins = levels.csf + atlas.zone * above_csf - image
    inside = _pieces_that_touch((margins > 0) & (atlas.zone > 0.4), atlas.ventricles > 0.5)
    # The plexus can be as bright as grey matter, but CSF surrounds it.
    surrounded = (gaussian(inside, 2.0) > 0.6) & (atlas.ventricles > 0.9) & ~inside
    return np.where(surrounded, _BY_PLACE, _margins_within(margins, inside))


def _pieces_that_touch(mask: Array, seeds: Array) -> Array:
    pieces, count = ndimage.label(mask)
    touches = np.bincount(pieces[seeds], minlength=count + 1) > 0
    touches[0] = False
    return touches[pieces]
