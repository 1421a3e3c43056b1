"""Dimming what a contrast agent made bright, so that the segmentation sees about what it would without one.

The enhanced choroid plexus lies on the hippocampus, and its signal spills over the border. Left bright, it
passes for white matter.
"""

import numpy as np
from scipy import ndimage

from longhippo.core.box import BOX_GRID
from longhippo.core.image import Image, resample
from longhippo.models.template import template_box
from longhippo.preprocess.locate import core_mask

# Without an agent only a few arteries are that bright, and fill less than this fraction of the surroundings.
MOST_BRIGHT_FRACTION = 0.005
_BRIGHT_BY = 0.2
_BRIGHT_BY_SDS = 4.0
# Once an agent is certain, fainter voxels count too.
_DIMMED_FROM_SDS = 3.0
# Dimming is whole up to the first distance from a bright voxel, and ends at the second. A wider halo evens
# the volumes further, but by adding plexus: the overlap with the scan before the injection falls.
_HALO_MM = (1.0, 2.0)


def bright_above(noise: float, sds: float = _BRIGHT_BY_SDS) -> float:
    """Give the intensity above which a voxel is a vessel or enhances. Both are relative to white matter."""
    return 1 + max(_BRIGHT_BY, sds * noise)


def dimmed(crop: Image) -> Image:
    """Bring enhancing voxels down to grey matter. A crop that shows no contrast agent is left as it is."""
    box = resample(crop, BOX_GRID, order=0).data
    near = core_mask(2.0)
    white = box[(template_box("wm").data > 0.9) & (box > 0)]
    grey = box[(template_box("gm").data > 0.8) & near & (box > 0)]
    if not white.size or not grey.size:
        return crop
    level = np.median(white)
    # The bright half of the histogram is free of partial volume with grey matter.
    noise = 1.4826 * np.median(white[white >= level] - level) / level
    if np.mean(box[near] > level * bright_above(noise)) <= MOST_BRIGHT_FRACTION:
        return crop
    limit = level * bright_above(noise, _DIMMED_FROM_SDS)
    return dimmed_above(crop, limit, float(np.median(grey)))


def dimmed_above(image: Image, limit: float, grey: float) -> Image:
    """Bring the voxels above `limit`, and those beside them, down to `grey`."""
    distance_mm = ndimage.distance_transform_edt(image.data <= limit, image.grid.spacing_mm)
    dimming = np.interp(distance_mm, _HALO_MM, (1, 0))
    excess = np.maximum(image.data - grey, 0)
    return image.with_data((image.data - dimming * excess).astype(np.float32))
